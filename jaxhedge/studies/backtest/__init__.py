"""Hedges made from past rows alone, scored on what happened next."""

from jaxhedge.studies.backtest.result import Backtest
from jaxhedge.studies.backtest.run import backtest

__all__ = ["Backtest", "backtest"]
