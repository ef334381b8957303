"""A calibration, and the bands that its uncertainty puts on a hedge."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from jaxhedge.calibration.bands import Bands
from jaxhedge.calibration.optimiser.estimate import Fit
from jaxhedge.calibration.result import Calibration
from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Cell, Column, Description, Section
from jaxhedge.presentation.formats import counted, number


class OfCalibration(Description[Calibration]):
    def title(self) -> str:
        return f"Fit of the {self.result.kind} model"

    def summary(self) -> str:
        return " ".join(map(_sentence, self.result.fits))

    def sections(self) -> list[Section]:
        fit = self.result
        sections = [Section("", functools.partial(_table, fit.parameters, fit.standard_errors, fit.sources))]
        if fit.pricing:
            errors = fit.pricing_standard_errors
            sources = {key: "chain" if key in errors else "stated" for key in fit.pricing}
            table = functools.partial(_table, fit.pricing, errors, sources)
            sections.append(Section("Under the pricing measure", table))
        return sections

    def data(self) -> Document:
        fit = self.result
        return {
            "kind": fit.kind,
            "parameters": fit.parameters,
            "standard_errors": fit.standard_errors,
            "sources": dict(fit.sources),
            "pricing": {name: np.asarray(value).tolist() for name, value in (fit.pricing or {}).items()},
            "pricing_standard_errors": fit.pricing_standard_errors,
            "fits": [dataclasses.asdict(one) for one in fit.fits],
        }


def _sentence(fit: Fit) -> str:
    quality = ", ".join(f"{key.replace('_', ' ')} {number(value)}" for key, value in fit.quality.items())
    effort = f"{counted(fit.observations, 'observation')}, {counted(fit.iterations, 'iteration')}"
    return f"Fit to the {fit.source}, by {fit.method}: {effort}; {quality}."


def _table(values: Document, errors: Document, sources: Mapping[str, str], rows: int) -> Body:
    entries: list[tuple[str, Cell, Cell, str]] = []
    for key, value in values.items():
        spread = np.broadcast_to(np.array(errors.get(key), dtype=float), np.shape(value))
        for index, entry in np.ndenumerate(value):
            error: Cell = "unknown" if np.isnan(spread[index]) else spread.item(index)
            entries.append(
                (
                    key + "".join(f"[{i}]" for i in index),
                    entry,
                    error if key in errors else "",
                    sources.get(key, ""),
                )
            )
    names, numbers, deviations, origins = zip(*entries, strict=True)
    columns = [
        Column("Key", names, "text"),
        Column("Value", numbers, "figure"),
        Column("Standard error", deviations, "figure", digits=3),
        Column("Source", origins, "text"),
    ]
    return Body(columns=columns)


class OfBands(Description[Bands]):
    def title(self) -> str:
        return "The uncertainty of a hedge on a fitted model"

    def sections(self) -> list[Section]:
        return [Section(f"{100 * self.result.level:g}% bands, from the uncertainty of the fit", self._table)]

    def data(self) -> Document:
        return {key: np.asarray(v).tolist() for key, v in vars(self.result).items() if key != "warnings"}

    def _table(self, rows: int) -> Body:
        bands, figures = self.result, ("cost", "rmse", "bond", "forward")
        held = np.flatnonzero(bands.weights)
        shown = np.sort(held[np.argsort(-np.abs(bands.weights[held]), kind="stable")[:rows]])
        columns = [Column("", [*figures, *(f"weight at {number(k)}" for k in bands.strikes[shown])], "text")]
        for title, part in (("Value", ""), ("Low", "_low"), ("High", "_high")):
            cells = [
                *(getattr(bands, key + part) for key in figures),
                *getattr(bands, f"weights{part}")[shown],
            ]
            columns.append(Column(title, cells, "figure"))
        notes = [f"These are the {rows:,} largest of {len(held):,} weights."] * (len(held) > rows)
        return Body(draw=bands.plot, columns=columns, notes=notes, wide=True)
