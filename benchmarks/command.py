"""The `hedge` command as a whole process, on a generated chain the size of a Cboe download of SPX."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row, seconds, slowdown
from jaxhedge.app.starters.generated import Market

DEMO = Path(__file__).parents[1] / "examples" / "demo" / "demo.toml"
STRIKES = range(1600, 7025, 25)


def run(rounds: int = 7) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        shutil.copy(DEMO, folder)
        (folder / "chain.csv").write_text(Market().chain_csv(STRIKES))
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(folder / "cache")}

        def timed(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            return seconds(
                lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True),
                repeats=1,
                warm=False,
            )

        hedge, imports = ("-m", "jaxhedge", "hedge", DEMO.name), ("-c", "import jax, equinox, pandas")
        cold = timed(*hedge)
        # In turns, so that a busy spell falls on both.
        turns = [(timed(*hedge), timed(*imports)) for _ in range(rounds)]
    warm, baseline = (sorted(times)[rounds // 2] for times in zip(*turns, strict=True))
    name = (
        f"`hedge` on a chain of {len(STRIKES)} strikes, whole process, over importing JAX, Equinox and pandas"
    )
    yield slowdown(f"{name}, cache warm", ours=warm, baseline=baseline, at_most=2)
    yield slowdown(f"{name}, cache cold", ours=cold, baseline=baseline, at_most=None)
