"""Self-contained HTML pages for a hedge, a sweep and a backtest."""

from jaxhedge.presentation.page.render import render_report, write_report

__all__ = ["render_report", "write_report"]
