"""How the studies whose result is a table print, in a terminal, in a notebook and as JSON."""

import abc
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.params import is_traced
from jaxhedge.results import display
from jaxhedge.results.base import HedgeResult

if TYPE_CHECKING:
    import pandas as pd


class Tabular(abc.ABC):
    warnings: Any

    @abc.abstractmethod
    def _display(self) -> tuple[str, "pd.DataFrame"]:
        """A title, and the table."""

    def __repr__(self) -> str:
        title, table = self._display()
        return display.as_text(title, {}, table, display.remarks(None, self.warnings))

    def _repr_html_(self) -> str:
        title, table = self._display()
        return display.as_html(title, {}, table, display.remarks(None, self.warnings))


def json_ready(values: Any) -> Any:
    """Nested lists of floats, with None in place of what is not finite."""
    values = np.asarray(values) + 0.0
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def require_one_hedge(study: str, result: Any) -> None:
    if not isinstance(result, HedgeResult):
        raise InputError(f"{study} takes the result of hedge(), not a {type(result).__name__}.")
    if is_traced(result):
        raise InputError(f"{study} cannot run under jit, vmap or grad. Transform hedge itself there.")
    if np.ndim(result.status):
        raise InputError(f"{study} needs one hedge, and this is a batch. Pick one, as in result[0].")
    result.raise_if_failed()
