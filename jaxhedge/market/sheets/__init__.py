"""From bytes to grids of text, and the tables, titles and columns in them."""
