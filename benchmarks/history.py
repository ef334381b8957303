"""Heston's fit to a chain against QuantLib's, and a backtest against one hedge. All data are generated."""

import datetime
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jaxhedge as jh
from benchmarks.harness import Row, seconds, slowdown, speedup
from jaxhedge.market.chains.chain import Chain, Quotes

SPOT, RATE, DIVIDEND, DAYS = 6700.0, 0.04, 0.01, 260

_SPEC = """
maturity = 0.25
[model]
kind = "historical"
history = "index.csv"
spot = 1.0
[claim]
payoff = "call"
strike = 1.0
on = { kind = "letf", leverage = 3, spot = 1.0, history = "fund.csv" }
[instruments]
strikes = [0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.2]
"""


def run(windows: int = 130) -> Iterator[Row]:
    yield from chain_rows(_chain())
    yield _backtest_row(windows)


def _chain() -> Chain:
    """The chain named by JAXHEDGE_BENCHMARK_CHAIN, as FILE@EXPIRY, or else an index-like one from Bates's
    model."""
    if named := os.environ.get("JAXHEDGE_BENCHMARK_CHAIN"):
        path, _, expiry = named.rpartition("@")
        return jh.read_chain(path, expiry=expiry)
    from jaxhedge.calibration.vanillas import CONTOUR, Options

    years, strikes = DAYS / 365, np.arange(3000.0, 8500.0, 25.0)
    dynamics = {"v0": 0.02, "kappa": 2.0, "theta": 0.04, "xi": 0.6, "rho": -0.7}
    jumps = {"jump_rate": 0.15, "jump_mean": -0.2, "jump_vol": 0.2}
    model = jh.Bates(spot=SPOT, rate=RATE, dividend=DIVIDEND, **dynamics, **jumps)
    forward, discount = float(model.forward_price(years)), float(model.discount(years))
    options = Options(strikes, strikes >= forward, forward, years, 0.15)
    mids = discount * np.asarray(CONTOUR.means(model, options._replace(plan=CONTOUR.prepare(model, options))))
    half, unknown = 0.15 + 0.003 * mids, np.full(len(strikes), np.nan)
    quotes = Quotes(
        options.is_call, strikes, mids - half, mids + half, unknown, unknown, ("",) * len(strikes)
    )
    return Chain(quotes, maturity=years, spot=SPOT, forward=forward, discount=discount)


def chain_rows(chain: Chain) -> Iterator[Row]:
    fit = jh.calibrate("heston", chain=chain)
    calibrate, miss = _quantlib(fit, round(365 * chain.maturity))
    baseline = seconds(calibrate, repeats=1, warm=False)
    ours, theirs = (
        miss([fit.parameters[name] for name in ("theta", "kappa", "xi", "rho", "v0")]),
        miss(calibrate()),
    )
    detail = (
        f"{ours:.4g} against {theirs:.4g} half spreads on {fit.fits[0].observations} quotes, both priced by "
        "QuantLib"
    )
    yield Row("Heston fit to a chain: error over QuantLib's", ours / theirs, detail, at_most=1.001)
    elapsed = seconds(lambda: jh.calibrate("heston", chain=chain))
    yield speedup("Heston fit to a chain, against QuantLib", ours=elapsed, baseline=baseline, at_least=5)


def _quantlib(
    fit: jh.Calibration, days: int
) -> tuple[Callable[[], list[float]], Callable[[list[float]], float]]:
    """Its Levenberg–Marquardt on the same objective from a like start, and the objective at any values."""
    import QuantLib as ql

    today, quotes, spot = ql.Settings.instance().evaluationDate, fit.quotes, fit.parameters["spot"]
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, fit.parameters[name], ql.Actual365Fixed()))
        for name in ("rate", "dividend")
    )
    years = days / 365
    forward, discount = float(fit.model.forward_price(years)), float(fit.model.discount(years))
    mids, halves = (quotes["asks"] + quotes["bids"]) / 2, (quotes["asks"] - quotes["bids"]) / 2
    helpers, vols = [], []
    for strike, is_call, mid in zip(quotes["strikes"], quotes["is_call"], mids, strict=True):
        side = ql.Option.Call if is_call else ql.Option.Put
        vols.append(
            ql.blackFormulaImpliedStdDev(side, strike, forward, mid, discount, 0, 0.2, 1e-12) / years**0.5
        )
        quote, period = ql.QuoteHandle(ql.SimpleQuote(vols[-1])), ql.Period(days, ql.Days)
        error = ql.BlackCalibrationHelper.PriceError
        helpers.append(
            ql.HestonModelHelper(period, ql.NullCalendar(), spot, strike, quote, rate, dividend, error)
        )
    vol = vols[np.argmin(np.abs(quotes["strikes"] - forward))]
    start = [vol**2, 2.0, 3 * vol, -0.5, vol**2]
    model = ql.HestonModel(
        ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(spot)), 0.04, 2, 0.04, 0.5, 0)
    )
    engine = ql.AnalyticHestonEngine(model)
    for helper in helpers:
        helper.setPricingEngine(engine)

    def calibrate() -> list[float]:
        model.setParams(start)
        stop = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
        model.calibrate(helpers, ql.LevenbergMarquardt(), stop, ql.NoConstraint(), (halves**-2).tolist())
        return list(model.params())

    def miss(values: list[float]) -> float:
        model.setParams(values)
        return float(np.sqrt(np.mean((([helper.modelValue() for helper in helpers] - mids) / halves) ** 2)))

    return calibrate, miss


def _backtest_row(windows: int) -> Row:
    rows, variance, returns = 756 + 21 * (windows - 1) + 64, 1.2e-4, []
    for shock in np.random.default_rng(0).standard_t(8, rows - 1) * np.sqrt(6 / 8):
        returns.append(np.sqrt(variance) * shock)
        variance = 3e-6 + (0.03 + 0.11 * (shock < 0)) * returns[-1] ** 2 + 0.89 * variance
    dates = np.busday_offset(datetime.date(2005, 1, 3), np.arange(rows))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, leverage in (("index.csv", 1), ("fund.csv", 3)):
            closes = 100 * np.cumprod([1, *(1 + leverage * (np.array(returns) + 3e-4))])
            lines = [f"{date},{close:.6f}" for date, close in zip(dates, closes, strict=True)]
            (folder / file).write_text("\n".join(["date,close", *lines]))
        (folder / "spec.toml").write_text(_SPEC)

        def command(verb: str) -> float:
            arguments = [sys.executable, "-m", "jaxhedge", verb, str(folder / "spec.toml"), "--json"]
            return seconds(lambda: subprocess.run(arguments, check=True, capture_output=True), repeats=1)

        name = f"A backtest of {windows} windows, against one hedge command"
        note = "historical model, both with a warm compilation cache"
        return slowdown(name, ours=command("backtest"), baseline=command("hedge"), at_most=15, note=note)
