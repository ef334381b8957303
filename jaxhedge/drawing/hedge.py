"""The names that released examples import from here."""

from jaxhedge.presentation.plots.hedge_plots import plot_errors, plot_hedge, plot_weights

__all__ = ["plot_errors", "plot_hedge", "plot_weights"]
