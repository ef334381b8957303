"""Reading a chain, against pandas on a clean table of the same quotes. The quotes are generated."""

import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from benchmarks.harness import Row, in_turns, slowdown
from jaxhedge.market import read_chain

AS_OF = date(2026, 1, 2)
EXPIRY = AS_OF + timedelta(days=70)
STRIKES = np.arange(3000.0, 8000.0, 10.0)


def clean_table(rows: int) -> pd.DataFrame:
    """Black-Scholes quotes on 500 strikes, a row for each option, over as many expiries as it takes."""
    grid = np.meshgrid(7 * np.arange(1, rows // 1000 + 1), STRIKES, [1, -1], indexing="ij")
    days, strikes, signs = (values.ravel() for values in grid)
    width = 0.2 * np.sqrt(days / 365)
    d1 = np.log(5500 / strikes) / width + width / 2
    values = signs * (5500 * ndtr(signs * d1) - strikes * ndtr(signs * (d1 - width)))
    expiries = pd.Series(pd.Timestamp(AS_OF) + pd.to_timedelta(days, "D"))
    letters = np.where(signs > 0, "C", "P")
    digits = [f"{strike * 1000:08.0f}" for strike in strikes]
    return pd.DataFrame(
        {
            "symbol": "SPX" + expiries.dt.strftime("%y%m%d") + letters + digits,
            "quote_date": AS_OF,
            "expiration": expiries.dt.date,
            "type": letters,
            "strike": strikes,
            "bid": np.maximum(values - 0.3, 0).round(2),
            "ask": (values + 0.3).round(2),
        }
    )


def write_awkward(table: pd.DataFrame, path: Path) -> None:
    """The same rows under a title, in UTF-16, with semicolons, decimal commas and a footer."""
    body = table.to_csv(index=False, sep=";", decimal=",")
    path.write_text(f"Option quotes\n\n{body}Generated data\n", encoding="utf-16")


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def run(rows: int = 20_000) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        clean, awkward, large = (Path(folder, f"{name}.csv") for name in ("clean", "awkward", "large"))
        table = clean_table(rows)
        table.to_csv(clean, index=False)
        write_awkward(table, awkward)
        clean_table(10 * rows).to_csv(large, index=False)
        read = {path: partial(read_chain, path, expiry=EXPIRY) for path in (clean, awkward, large)}
        baseline, ours, harder, longer = in_turns(partial(pd.read_csv, clean), *read.values())
        name = f"A chain of {rows:,} rows, against pandas.read_csv"
        yield slowdown(name, ours=ours, baseline=baseline, at_most=10)
        yield slowdown(
            "The same in UTF-16 with a title and decimal commas",
            ours=harder,
            baseline=baseline,
            at_most=10,
        )
        yield slowdown("Ten times the rows: time", ours=longer, baseline=ours, at_most=12)
        small, big = peak_bytes(read[clean]), peak_bytes(read[large])
        detail = f"{big / 1e6:.0f} MB against {small / 1e6:.1f} MB"
        yield Row("Ten times the rows: memory", big / small, detail, at_most=12)
