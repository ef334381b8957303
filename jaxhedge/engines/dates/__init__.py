"""Engines across dates: what every contract is worth at the horizon, as one dense table of second moments."""
