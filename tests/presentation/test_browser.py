import pytest

import jaxhedge as jh
from tests.browser import DESKTOP, OVERFLOW, PHONE, needs_chromium, tab

pytestmark = needs_chromium
MEASURE = """() => {
  const all = query => [...document.querySelectorAll(query)];
  const outside = (text, a = text.getBoundingClientRect(), b = text.closest("svg").getBoundingClientRect()) =>
    a.left < b.left - 2 || a.right > b.right + 2 || a.top < b.top - 2 || a.bottom > b.bottom + 2;
  return {
    charts: all("figure > svg").map(svg => svg.getBoundingClientRect().width),
    clipped: all("figure text").filter(text => outside(text)).map(text => text.textContent),
    orders: all("#orders .scroll, #if-the-market-jumps .scroll").map(box => box.scrollWidth - box.clientWidth),
  };
}"""


@pytest.fixture(scope="module")
def reports(hedge_html, swept, backtested):
    """Each page, with its count of charts."""
    return [(hedge_html, 5), (jh.render_report(swept), 2), (jh.render_report(backtested), 2)]


@pytest.mark.parametrize("width", [PHONE, DESKTOP])
def test_reports_fit_the_screen_and_load_nothing(reports, width, tmp_path):
    with tab(width) as (page, faults):
        for number, (text, charts) in enumerate(reports):
            (path := tmp_path / f"{number}.html").write_text(text, "utf-8")
            page.goto(path.as_uri())
            view = page.evaluate(MEASURE)
            assert page.evaluate(OVERFLOW) == 0 and view["clipped"] == [] and not any(view["orders"]), view
            assert [300 < size < min(width, 600) for size in view["charts"]] == [True] * charts, view
    assert not faults


def test_the_browser_sees_overflow_errors_and_requests(tmp_path):
    picture = "https://pictures.invalid/a.png"
    bad = f'<div style="width: 900px">.</div><img src="{picture}"><script>missing()</script>'
    (path := tmp_path / "bad.html").write_text(bad)
    with tab(PHONE) as (page, faults):
        page.route(
            picture, lambda route: route.fulfill(body="")
        )  # Answered here, so it never leaves the browser.
        page.goto(path.as_uri())
        assert page.evaluate(OVERFLOW) > 0
    assert picture in faults and "missing is not defined" in faults
