"""What a user waits for: whole processes, as multiples of one that imports JAX, Equinox and pandas."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, slowdown
from jaxhedge.app.starters.generated import Market

ROOT = Path(__file__).parents[1]
STRIKES = range(1600, 7025, 25)  # As many as in a Cboe download of SPX
FIRST_HEDGE = """
import jax
import jaxhedge as jh

jax.config.update("jax_enable_x64", True)
model = jh.Heston(spot=1.0, drift=0.1, v0=0.04, kappa=1.0, theta=0.04, xi=0.1, rho=0.0)
claim, ladder = jh.Call(1.0, on=jh.LETF(leverage=3, spot=1.0)), jh.Ladder([0.9, 1.0, 1.1])
print(jh.hedge(model, claim, ladder, maturity=0.25, limits=jh.Limits(budget=0.1)).rmse)
"""
PUT = (
    "print(jh.hedge(model, jh.Put(1.0, on=claim.on), jh.Ladder([0.8, 0.9, 1, 1.1, 1.2]), maturity=0.25).rmse)"
)
GRADIENT = "print(jax.grad(lambda m: jh.hedge(m, claim, ladder, maturity=0.25).rmse)(model).xi)"


def command(line: str) -> list[str]:
    return ["-m", "jaxhedge", *line.split()]


# A name, a target and Python's arguments. The rows of a group share a cache, which starts empty.
GROUPS = [
    [
        ("`hedge` on the `letf` starter, cold", 4, command("hedge letf.toml")),
        ("The same again", 1.5, command("hedge letf.toml")),
        ("A put for the call", 1.5, command("hedge letf.toml --set claim.payoff=put")),
        ("Its first report", 8, command("hedge letf.toml --report page.html")),
        ("The report again", 3, command("hedge letf.toml --report page.html")),
    ],
    [
        (f"`hedge` under Heston on {len(STRIKES)} strikes, cold", 4.5, command("hedge demo.toml")),
        ("Heston again", 1.5, command("hedge demo.toml")),
    ],
    [("Python: the README's hedge", 4, ["-c", FIRST_HEDGE])],
    [("Python: that, and a put on other strikes", 5, ["-c", FIRST_HEDGE + PUT])],
    [("Python: that hedge, and its gradient", 8, ["-c", FIRST_HEDGE + GRADIENT])],
]


def timed(arguments: list[str], folder: str, home: str) -> float:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX", "XLA"))}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def run(rounds: int = 3) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        timed(command("init letf"), folder, folder)
        shutil.copy(ROOT / "examples" / "demo" / "demo.toml", folder)
        Path(folder, "chain.csv").write_text(Market().chain_csv(STRIKES))
        for group in GROUPS:
            homes = [tempfile.mkdtemp(dir=folder) for _ in range(rounds)]
            for name, target, arguments in group:
                # In turns, so that a busy spell falls on both.
                turns = [
                    [timed(each, folder, home) for each in (arguments, ["-c", "import jax, equinox, pandas"])]
                    for home in homes
                ]
                ours, baseline = map(statistics.median, zip(*turns, strict=True))
                yield slowdown(name, ours=ours, baseline=baseline, at_most=target)
