"""From tables to an option chain, and from a chain to the quotes that a hedge may use."""
