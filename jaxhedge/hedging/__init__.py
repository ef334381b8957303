"""The entry points: `hedge`, `price` and `distribution`."""
