"""How a backtest grows with a chain's quote dates, and what rebalancing adds to it. All data are generated."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

import jaxhedge as jh
from benchmarks.harness import Row, in_turns, slowdown

WARMUP = 756


def run(dates: int = 30, windows: int = 130) -> Iterator[Row]:
    yield _quotes_row(dates)
    yield _rebalanced_row(windows)


def generated_closes(rows: int) -> tuple[pd.Series, pd.Series]:
    """An index whose volatility clusters, and a +3 fund on it with a little tracking error."""
    random, variance, returns = np.random.default_rng(0), 1.2e-4, np.zeros(rows)
    for row, shock in enumerate(random.standard_normal(rows)):
        returns[row] = 3e-4 + np.sqrt(variance) * shock
        variance *= 0.89 + (0.03 + 0.11 * (shock < 0)) * shock**2 + 3e-6 / variance
    dates, fund = pd.bdate_range("2005-01-03", periods=rows), 3 * returns + random.normal(0, 5e-4, rows)
    return pd.Series(100 * np.cumprod(1 + returns), dates), pd.Series(50 * np.cumprod(1 + fund), dates)


def generated_chains(
    closes: pd.Series, rows: np.ndarray, *, rate: float = 0.03, dividend: float = 0.01, step: float = 0.02
) -> pd.DataFrame:
    """Black–Scholes quotes on those rows' dates, for the next three third Fridays, at strikes `step` apart."""
    tables = []
    for day, spot in closes.iloc[rows].items():
        for expiry in pd.date_range(day + pd.Timedelta(days=1), periods=3, freq="WOM-3FRI"):
            years = (expiry - day).days / 365
            forward, std = spot * np.exp((rate - dividend) * years), 0.2 * np.sqrt(years)
            reach = int(2.5 * std / step) + 2
            strikes = (spot * (1.003 + step * np.arange(-reach, reach + 1))).round(2)
            for kind, side in (("call", 1), ("put", -1)):
                score = side * (np.log(forward / strikes) / std + std / 2)
                mids = (
                    side
                    * np.exp(-rate * years)
                    * (forward * ndtr(score) - strikes * ndtr(score - side * std))
                )
                table = {"quote_date": day, "expiration": expiry, "type": kind, "strike": strikes}
                table |= {"bid": (mids - 1e-4 * spot).clip(0).round(4), "ask": (mids + 1e-4 * spot).round(4)}
                tables.append(pd.DataFrame(table | {"underlying_price": spot, "multiplier": 100}))
    return pd.concat(tables, ignore_index=True)


def _quotes_row(dates: int) -> Row:
    index, fund = generated_closes(WARMUP + 50 * dates + 64)
    claim, options = jh.Call(1.0, on=jh.LETF(3)), {"history": index, "claim_history": fund, "days": 60}
    with tempfile.TemporaryDirectory() as folder:
        few, many = Path(folder, "few.csv"), Path(folder, "many.csv")
        for file, step in ((few, 50), (many, 5)):
            rows = np.arange(WARMUP, WARMUP + 50 * dates, step)
            generated_chains(index, rows, step=0.01).to_csv(file, index=False)
        ours, baseline = in_turns(
            lambda: jh.backtest("historical", claim, many, **options),
            lambda: jh.backtest("historical", claim, few, **options),
            rounds=1,
        )
    name = f"A backtest on {10 * dates} quote dates, against {dates}"
    return slowdown(name, ours=ours, baseline=baseline, at_most=12, note="warm, reading the file included")


def _rebalanced_row(windows: int) -> Row:
    index, fund = generated_closes(WARMUP + 21 * (windows - 1) + 64)
    claim, ladder = jh.Call(1.0, on=jh.LETF(3)), jh.Ladder(np.linspace(0.8, 1.2, 9))
    options = {"history": index, "claim_history": fund, "maturity": 0.25}
    ours, baseline = in_turns(
        lambda: jh.backtest("historical", claim, ladder, rebalance=jh.Rebalance(trade="fund"), **options),
        lambda: jh.backtest("historical", claim, ladder, **options),
        rounds=1,
    )
    name = f"A rebalanced backtest of {windows} windows, against a static one"
    return slowdown(name, ours=ours, baseline=baseline, at_most=4, note="historical model, warm")
