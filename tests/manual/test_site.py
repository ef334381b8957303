"""The site, built strictly and opened from its folder."""

import re
import sys

import pytest

import jaxhedge as jh
from tests.browser import DESKTOP, OVERFLOW, PHONE, needs_chromium, tab
from tests.manual.pages import DOCS, ROOT, together

NO_INDEX = 'var __index = {config: {lang: ["en"], separator: " ", pipeline: [], fields: {}}, docs: []}'


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    together([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT)
    return folder


def test_the_api_has_every_public_name_with_its_arguments(site):
    text = "".join(path.read_text("utf-8") for path in site.glob("reference/api/*.html"))
    assert set(re.findall(r'id="jaxhedge\.(\w+)"', text)) == set(jh.__all__)
    plain = re.sub(r"<.*?>|\s", "", text)
    assert "Heston(*,spot,drift=None,rate=0.0," in plain and 'id="jaxhedge.Hedge.plot"' in text


def test_every_formula_is_typeset(site):
    counts = {}
    for page in DOCS.rglob("*.md"):
        source = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text("utf-8"))
        built = (site / page.relative_to(DOCS).with_suffix(".html")).read_text("utf-8")
        counts[page.name] = len(formulas := re.findall(r"(?s)<math.*?</math>", built))
        assert 2 * len(formulas) == len(re.findall(r"\$+", source)), page
        assert "\\" not in "".join(formulas), page  # An unknown command is left as it is.
    assert counts["problem.md"] > 3


@needs_chromium
def test_every_page_fits_a_phone_and_a_desktop_with_no_error_and_no_network(site):
    pages = sorted(set(site.rglob("*.html")) - {site / "404.html"})  # That one needs a server.
    with tab(DESKTOP) as (page, faults):
        # Each page would build the search's index again. The next test has the real one.
        page.route(
            "**/search_index.js", lambda route: route.fulfill(body=NO_INDEX, content_type="text/javascript")
        )
        for path in pages:
            page.goto(path.as_uri())
            for width in (PHONE, DESKTOP):
                page.set_viewport_size({"width": width, "height": 900})
                assert (page.evaluate(OVERFLOW), faults) == (0, []), (path, width)
    assert len(pages) > len(list(DOCS.rglob("*.md")))


@needs_chromium
def test_search_works_from_a_folder(site):
    with tab(DESKTOP) as (page, faults):
        page.goto((site / "guides/barrier.html").as_uri())
        page.get_by_placeholder("Search").press_sequentially("crowded")
        page.locator(".md-search-result__link[href*='reference/warnings.html']").first.click()
        page.wait_for_url("**/reference/warnings.html*")
    assert not faults
