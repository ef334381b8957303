"""The hedge across dates, on a dense table of second moments."""
