"""A hedge's sensitivities."""

import numpy as np

from jaxhedge.core.plain import Document, json_ready
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.formats import number
from jaxhedge.studies.sensitivities import Sensitivities


class OfSensitivities(Description[Sensitivities]):
    def title(self) -> str:
        return "Derivatives of the best hedge"

    def sections(self) -> list[Section]:
        return [Section("Sensitivities", self.table)]

    def data(self) -> Document:
        table = self.result
        return {name: {key: json_ready(v) for key, v in table[name]._asdict().items()} for name in table}

    def table(self, rows: int) -> Body:
        table = self.result
        slopes = np.array([table.rmse, table.cost, np.abs(table.weights).max(axis=1, initial=0)])
        # Rounding error is shown as the zero that it stands for.
        effects = np.abs(slopes) * np.fmax(np.abs(table.values), 1.0)
        money, weights = (np.nanmax(part, initial=0) for part in (effects[:2], effects[2]))
        error, cost, weight = np.where(effects < 1e-10 * np.c_[[money, money, weights]], 0.0, slopes).tolist()
        columns = [
            Column("Input", table.names, "text"),
            Column("Error", error, "figure"),
            Column("Cost", cost, "figure"),
            Column("Largest on a weight", weight, "figure", minor=True),
            Column("Input's value", [number(value) for value in table.values]),
        ]
        caption = (
            "How the best hedge changes with each input, the others held fixed. The weights move with it: "
            "these are not the Greeks of a position already held."
        )
        notes = ["Each is the change for one more unit of the input."]
        return Body(caption, table.plot, columns, notes, wide=True)
