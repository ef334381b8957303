"""Running a spec: one method for each command."""

import copy
import functools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxhedge
from jaxhedge.app.spec import filling, source
from jaxhedge.app.spec.reading import Stated
from jaxhedge.app.spec.tables import Table
from jaxhedge.errors import InputError, Notice
from jaxhedge.params import require_x64

if TYPE_CHECKING:
    from jaxhedge.results.price import Price
    from jaxhedge.studies.backtest import Backtest
    from jaxhedge.studies.calibration import Calibration, ThroughHedge
    from jaxhedge.studies.sweep import Sweep


def read_spec(
    spec: str | os.PathLike[str] | Mapping[str, Any], *, overrides: Mapping[str, Any] | None = None
) -> "Spec":
    """Read a spec file, or a dict of the same shape, and the files that it names.

    `overrides` maps keys such as "model.rho" to new values, as `--set` does; None removes a key.
    """
    require_x64()
    if isinstance(spec, Mapping):
        document, folder = source.normalise(spec), Path()
    elif isinstance(spec, str | os.PathLike):
        document, folder = source.read_document(spec), Path(spec).parent
    else:
        raise InputError(f"spec must be the path of a TOML file, or a dict, not {spec!r}.")
    for key, value in (overrides or {}).items():
        source.override(document, key, value)
    return Spec(Stated(document, folder))


class Spec:
    """A checked spec. Each command is a method, and returns what the function of that name does."""

    def __init__(self, stated: Stated) -> None:
        self._stated = stated
        self._filled: filling.Filled | None = None
        self._fill = functools.cache(functools.partial(filling.fill, stated))

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `jaxhedge.hedge`, with what the spec leaves out filled in."""
        stated = self._stated
        stated.require_claims()
        stated.require_instruments()
        maturity = stated.require_maturity()
        quoted = stated.chain is not None and all("price" in item.table for item in stated.extras)
        self._filled = filled = self._fill(needs_pricing=not quoted)
        return {
            "model": filled.model,
            "claim": filled.claims,
            "instruments": filling.instruments_of(stated, filled),
            "maturity": maturity,
            "limits": stated.limits,
            "engine": stated.engine,
            "pricing": filled.pricing,
        }

    def hedge(self) -> Any:
        """A `Hedge`, or a `StripHedge` on a strip."""
        return jaxhedge.hedge(**self.arguments())

    def price(self) -> "Price":
        stated = self._stated
        stated.require_claims()
        maturity = stated.require_maturity()
        self._filled = filled = self._fill(needs_pricing=True)
        return jaxhedge.price(
            filled.model, filled.claims, maturity=maturity, engine=stated.engine, pricing=filled.pricing
        )

    def sweep(self, vary: Mapping[str, Sequence[float]], **options: Any) -> "Sweep":
        """What the spec leaves out is filled in once, at its own values. `options` go to `jaxhedge.sweep`."""
        arguments = self.arguments()
        follows = self.sources.get("model.drift") == "default"
        return jaxhedge.sweep(vary=vary, drift_follows_rate=follows, **arguments, **options)

    def calibrate(self) -> "Calibration":
        stated = self._stated
        calibration = jaxhedge.calibrate(
            stated.model_class.kind,
            history=stated.histories or None,
            chain=stated.chain,
            maturity=stated.maturity,
            fixed=stated.fixed,
            pricing=stated.pricing,
            free=stated.calibrate.get("free"),
            drift_prior=stated.calibrate.get("drift_prior"),
            through=self._through() if stated.calibrate["through"] else None,
        )
        self._filled = filling.from_calibration(stated, calibration)
        return calibration

    def _through(self) -> "ThroughHedge":
        from jaxhedge.studies.calibration import ThroughHedge

        stated, arguments = self._stated, self.arguments()
        options = {key: stated.calibrate[key] for key in ("weights", "every") if key in stated.calibrate}
        if "scenarios" in stated.calibrate:
            options["scenarios"] = _read_scenarios(stated.calibrate["scenarios"])
        return ThroughHedge(
            arguments["claim"],
            arguments["instruments"],
            claim_history=stated.fund_histories[: len(stated.claims)],
            **{key: arguments[key] for key in ("maturity", "limits", "engine")},
            **options,
        )

    def backtest(self, **options: Any) -> "Backtest":
        """`options` go to `jaxhedge.backtest`."""
        stated = self._stated
        stated.require_claims()
        stated.require_instruments()
        if not stated.histories:
            raise stated.root.table("model").missing("history", "A backtest needs the underlying's prices.")
        if stated.unquoted is None:
            raise InputError(
                "A backtest cannot use instruments.chain, which holds one day's quotes. "
                "Give instruments.strikes as multiples of the spot, such as [0.9, 1.0, 1.1]."
            )
        self._filled = None
        return jaxhedge.backtest(
            stated.model_class.kind,
            [item.claim for item in stated.claims],
            stated.unquoted,
            history=stated.histories,
            maturity=stated.require_maturity(),
            claim_history=stated.fund_histories[: len(stated.claims)],
            fixed=stated.fixed,
            free=stated.calibrate.get("free"),
            limits=stated.limits,
            engine=stated.engine,
            pricing=stated.pricing,
            drift_prior=stated.calibrate.get("drift_prior"),
            fit_fee=not any("fee" in item.on for item in stated.claims),
            **stated.backtest | options,
        )

    @property
    def sources(self) -> dict[str, str]:
        """Where the last run took each key that the spec leaves out: chain, history, hedge or default."""
        if self._filled is None:
            return {}
        from_chain = self._stated.maturity is None and self._stated.chain and self._stated.chain.maturity
        return ({"maturity": "chain"} if from_chain else {}) | self._filled.sources

    @property
    def fit(self) -> "Calibration | None":
        """The fit behind the last run, if anything was estimated."""
        calibration = self._filled and self._filled.calibration
        return calibration if calibration is not None and calibration.fitted else None

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Those of the files, and of the last run's fit. A result holds its own."""
        return tuple(dict.fromkeys(self._stated.warnings + (self._filled.warnings if self._filled else ())))

    def to_dict(self) -> dict[str, Any]:
        """The spec with all that the last run filled in. Files are full `Path`s."""
        document = copy.deepcopy(self._stated.root.values)
        if self._filled is not None:
            filling.record(self._stated, self._filled, Table(document))
        if "maturity" in self.sources:
            document = {"maturity": self._stated.chain.maturity} | document  # type: ignore[union-attr]
        return document


def _read_scenarios(path: Path) -> tuple[np.ndarray, np.ndarray]:
    columns = jaxhedge.market.read_table(path)
    return columns["underlying"], columns["claim"]
