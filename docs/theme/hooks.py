"""What the site adds to the Markdown: the API's pages, files from outside docs/, formulas and offline search."""

import base64
import html
import json
import posixpath
import re
from importlib import resources
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import jaxhedge

ROOT = Path(__file__).parents[2]
# Each page of the API has the public names of these packages.
API = {
    "Hedging and pricing": ("hedging",),
    "Results": ("results",),
    "Models": ("models",),
    "Claims": ("claims",),
    "Instruments": ("instruments",),
    "Engines": ("engines",),
    "Studies": ("studies",),
    "Fits": ("calibration",),
    "Files and reports": ("market", "app", "presentation"),
    "Runtime and errors": ("runtime", "errors"),
}
_FENCE = r"^```.*?^```"


def on_config(config: MkDocsConfig) -> None:
    (reference,) = (tab["Reference"] for tab in config.nav if "Reference" in tab)
    (section,) = (section for section in reference if "API" in section)
    section["API"] = list(map(_api_path, API))


def on_files(files: Files, config: MkDocsConfig) -> Files:
    worker = resources.files("material") / "templates/assets/javascripts/workers"
    (search,) = (path.read_text("utf-8") for path in worker.iterdir() if path.name.endswith(".min.js"))
    contents = {
        **_api_pages(),
        **{name: (ROOT / name).read_text("utf-8") for name in ("CHANGELOG.md", "CONTRIBUTING.md")},
        **{f"examples/{path.stem}.md": _script(path) for path in (ROOT / "examples").glob("*.py")},
        **_notebook(ROOT / "examples/tour.ipynb"),
        # A page that is opened from a folder may not start a worker from a file, but it may from a string.
        config.extra["polyfills"][0]: (
            "if (location.protocol == 'file:') window.Worker = class extends Worker {"
            f"constructor() {{ super(URL.createObjectURL(new Blob([{json.dumps(search)}]))) }} }}"
        ),
    }
    for path, content in contents.items():
        files.append(File.generated(config, path, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Links follow their files into the site, and a public class or a `jh.` name leads to the API."""
    folder = posixpath.dirname(page.file.src_uri)
    in_checkout = folder if page.file.generated_by else posixpath.join("docs", folder)

    def mend(match: re.Match[str]) -> str:
        if match["target"]:
            path = posixpath.normpath(posixpath.join(in_checkout, match["target"])).removeprefix("docs/")
            path = posixpath.relpath(re.sub(r"\.(py|ipynb)$", ".md", path), folder or ".")
            return match[0].replace(f"]({match['target']}", f"]({path}")
        name = (match["code"] or "").removeprefix("jh.")
        is_plain = name[:1].isupper() or name != match["code"] or page.file.name == "python"
        return f"[{match[0]}][jaxhedge.{name}]" if name in jaxhedge.__all__ and is_plain else match[0]

    parts = rf"{_FENCE}|^#[^\n]*|\[[^\[\]]*\]\((?P<target>[\w./-]*)[#)]|`(?P<code>[^`]*)`"
    return re.sub(parts, mend, markdown, flags=re.MULTILINE | re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    """Browsers set MathML themselves, so a formula needs no script and no font."""

    def mathml(match: re.Match[str]) -> str:
        formula = convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")
        return f'<{match[1]} class="formula">{formula}</{match[1]}>'

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content)


def _api_path(title: str) -> str:
    return f"reference/api/{title.split()[0].lower()}.md"


def _api_pages() -> dict[str, str]:
    titles = {package: title for title, packages in API.items() for package in packages}
    pages = {title: f"# {title}\n" for title in API}
    manual = (page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md") if page.stem != "extending")
    called = set(re.findall(r"[.`](\w+)\(", "".join(manual)))
    for name in sorted(jaxhedge.__all__, key=lambda name: (name[0].isupper(), name)):
        thing = getattr(jaxhedge, name)
        # A result is used through its methods. Those of what a user builds are mostly for the engines.
        is_built = "Args:" in (thing.__doc__ or "") or name == "Spot"
        shown = (
            {"members": sorted(called & set(vars(thing))) or False}
            if is_built
            else {"inherited_members": True}
        )
        options = f"    options: {json.dumps(shown)}"
        pages[titles[thing.__module__.split(".")[1]]] += f"\n::: jaxhedge.{name}\n{options}\n"
    return {_api_path(title): page for title, page in pages.items()}


def _script(path: Path) -> str:
    return f"# `examples/{path.name}`\n\n```python\n{path.read_text('utf-8')}```\n"


def _notebook(path: Path) -> dict[str, str | bytes]:
    """Its page, with the outputs that are saved in it, and its pictures."""
    parts, pictures = [], {}
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", ()):
            data = {kind: "".join(lines) for kind, lines in output.get("data", {}).items()}
            if "image/png" in data:
                name = f"{path.stem}-{len(pictures)}.png"
                pictures[f"examples/{name}"] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that this cell draws]({name})")
            elif "text/html" in data:
                parts.append(f'<div class="output">{data["text/html"]}</div>')
            else:
                parts.append(f"```text\n{(data.get('text/plain') or ''.join(output['text'])).rstrip()}\n```")
    return {f"examples/{path.stem}.md": "\n\n".join(parts), **pictures}
