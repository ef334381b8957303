"""Draw every picture of the manual again: `python examples/gallery.py docs/pictures`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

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
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        python("-m", "jaxhedge", "init", "daily", folder=folder)
        python("-m", "jaxhedge", "hedge", "daily.toml", "--report", "daily.html", folder=folder)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 900}, device_scale_factor=1.5)
        page.goto(Path(folder, "daily.html").as_uri())
        orders = page.locator("#orders").bounding_box()
        page.screenshot(
            path=picture, clip={"x": 0, "y": 0, "width": 1100, "height": orders["y"] + orders["height"]}
        )


def main(folder: str, *only: str) -> None:
    for name in only or (*SCRIPTS, "report"):
        picture = Path(folder, f"{name}.png")
        if name == "report":
            photograph_a_report(picture)
        else:
            script, *arguments = SCRIPTS[name]
            python(HERE / script, *arguments, picture)
        Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
            picture, optimize=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
