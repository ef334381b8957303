"""Run the benchmarks and print a Markdown table: `python -m benchmarks [AREA ...]`."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

AREAS = sorted(
    path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef run(" in path.read_text("utf-8")
)


def run_area(area: str) -> int:
    os.environ["JAX_ENABLE_X64"] = "1"
    missed = 0
    for row in importlib.import_module(f"benchmarks.{area}").run():
        verdict = "" if row.met else " **missed**"
        print(f"| {row.name} | {row.value:.3g}{verdict} | {row.target} | {row.detail} |", flush=True)
        missed += not row.met
    return 1 if missed else 0


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["--alone"]:
        return run_area(arguments[1])
    if unknown := [area for area in arguments if area not in AREAS]:
        print(f"No benchmark is called {unknown[0]}. Choose from: {', '.join(AREAS)}.", file=sys.stderr)
        return 2
    print("| benchmark | ratio | target | times |\n|---|---|---|---|", flush=True)
    # A process for each area, because JAX's device count is fixed at its first use.
    command = [sys.executable, "-m", "benchmarks", "--alone"]
    return max(subprocess.run([*command, area]).returncode != 0 for area in arguments or AREAS)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
