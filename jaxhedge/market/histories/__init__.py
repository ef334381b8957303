"""From tables to a price history."""
