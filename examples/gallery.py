"""Draw every picture of the manual again, and run the notebook: `python examples/gallery.py docs/pictures`."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image
from playwright.sync_api import sync_playwright

HERE = Path(__file__).parent
# Each picture's script and arguments. The file's name comes last.
SCRIPTS = {
    **{f"figure_{number}": [f"figure_{number}.py"] for number in (1, 2, 3, 4)},
    **{name: [f"{name}.py"] for name in ("classic_hedges", "backtest", "surface")},
    **{
        name: ["starter.py", name]
        for name in ("letf", "correlated", "asian-dates", "barrier", "variance", "annuity")
    },
}


def python(*arguments: str | Path, folder: str | None = None) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True)


def photograph_a_report(picture: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        python("-m", "jaxhedge", "init", "daily", folder=folder)
        python("-m", "jaxhedge", "hedge", "daily.toml", "--report", "daily.html", folder=folder)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1120, "height": 900}, device_scale_factor=1.5)
        page.goto(Path(folder, "daily.html").as_uri())
        box = page.locator("#orders tbody").bounding_box()
        page.screenshot(
            path=picture, clip={"x": 0, "y": 25, "width": 1120, "height": box["y"] + box["height"] - 25}
        )


def draw(picture: Path) -> None:
    if picture.stem == "report":
        photograph_a_report(picture)
    else:
        script, *arguments = SCRIPTS[picture.stem]
        python(HERE / script, *arguments, picture)
    # A palette makes the file a third of the size.
    Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
        picture, optimize=True
    )


def run_the_notebook(path: Path) -> None:
    os.environ["COLUMNS"] = "100"  # Its tables are also saved as text, which fits the terminal.
    nbformat.write(nbclient.execute(nbformat.read(path, as_version=4), record_timing=False), path)


if __name__ == "__main__":
    for name in (*SCRIPTS, "report"):
        draw(Path(sys.argv[1], f"{name}.png"))
    run_the_notebook(HERE / "tour.ipynb")
