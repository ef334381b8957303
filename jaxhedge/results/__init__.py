"""What `hedge` and `price` return."""
