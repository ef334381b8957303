"""The Greeks of a hedge that is held, and its stress table."""

import numpy as np

from jaxhedge.core.plain import Document
from jaxhedge.presentation.description import Body, Column, Description, Section
from jaxhedge.presentation.descriptions.crashes import CRASH, stress_table, without_rounding
from jaxhedge.presentation.formats import rounded
from jaxhedge.studies.risk.result import SIDES, Greeks, Risk

_UNITS = (
    "today, under Q",
    "in units of the underlying",
    "the change in delta for 1 more in the spot",
    "for 1.0 of volatility; divide by 100 for a point",
    "for a year; divide by 365 for a day",
)


class OfRisk(Description[Risk]):
    def title(self) -> str:
        return "Risk of the hedge as it is held"

    def sections(self) -> list[Section]:
        risk = self.result
        sections = [
            Section(CRASH, lambda rows: stress_table(risk.stress, risk.vega_moves), early=True),
            Section("Greeks", self._greeks, early=True),
        ]
        return sections + [Section("Net Greeks by asset", self._by_asset, early=True)] * bool(risk.by_asset)

    def data(self) -> Document:
        risk, stress = self.result, self.result.stress
        body: Document = {side: getattr(risk, side)._asdict() for side in SIDES}
        cells = {side: getattr(stress, side) for side in SIDES}
        if stress.standard_errors is not None:
            cells["standard_error"] = stress.standard_errors
        body["stress"] = [
            {"spot_move": spot, "vol_move": vol} | {name: table[row, column] for name, table in cells.items()}
            for row, spot in enumerate(stress.spot_moves)
            for column, vol in enumerate(stress.vol_moves)
        ]
        body["vega_moves"] = risk.vega_moves
        if risk.by_asset:
            body["by_asset"] = [one._asdict() for one in risk.by_asset]
        if risk.standard_errors is not None:
            body["standard_errors"] = {side: one._asdict() for side, one in risk.standard_errors.items()}
        return body | ({} if risk.model_less_mid is None else {"model_less_mid": risk.model_less_mid})

    def _greeks(self, rows: int) -> Body:
        risk = self.result
        columns = [
            Column("", Greeks._fields, "text"),
            Column("Claims", risk.claims, "figure"),
            Column("Hedge", risk.hedge, "figure"),
            Column("Net", without_rounding(np.array(risk.net), np.abs(risk.claims)).tolist(), "figure"),
        ]
        if risk.standard_errors is not None:
            errors = without_rounding(np.array(risk.standard_errors["net"]), np.abs(risk.claims))
            columns.append(Column("Net's error", errors.tolist(), "figure", digits=2))
        notes = [f"Net is the hedge less the claims that are owed. Vega moves {risk.vega_moves}."]
        if risk.model_less_mid is not None:
            side = "above" if risk.model_less_mid > 0 else "below"
            notes.append(
                f"The model values the quoted options {rounded(abs(risk.model_less_mid))} {side} their mids."
            )
        columns.append(Column("", _UNITS, "prose", minor=True))
        return Body(
            "The weights and the forwards' strikes stay fixed.", columns=columns, notes=notes, wide=True
        )

    def _by_asset(self, rows: int) -> Body:
        assets, *figures = zip(*self.result.by_asset[:rows], strict=True)
        columns = [Column("Asset", [str(asset) for asset in assets], "text")]
        titles = ("Beta", "Delta", "Gamma", "Vega")
        columns += [Column(title, cells, "figure") for title, cells in zip(titles, figures, strict=True)]
        note = (
            "Each is in that asset's own price, with the others fixed. In the tables above, an asset moves by its "
            "beta times the underlying's return."
        )
        return Body(columns=columns, notes=[note], wide=True)
