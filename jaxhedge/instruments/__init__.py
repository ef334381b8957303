"""What may be bought, and the limits on buying it."""
