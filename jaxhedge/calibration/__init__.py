"""Parameters from price histories, from quotes, and through the hedge."""
