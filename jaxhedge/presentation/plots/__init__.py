"""The pictures behind each result's `plot`."""
