"""A released import path. The page is in `jaxhedge.presentation`."""
