"""A released import path. The plots are in `jaxhedge.presentation.plots`."""
