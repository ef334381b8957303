import html
import json
import os
import re
import shutil
import subprocess

import pytest

import jaxhedge as jh

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
# Each page is in a frame of an exact width, since a browser's window cannot be as narrow as a phone.
MEASURE = """<pre id="found"></pre><script>
onload = () => found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  const outside = (text, a = text.getBoundingClientRect(), b = text.closest("svg").getBoundingClientRect()) =>
    a.left < b.left - 2 || a.right > b.right + 2 || a.top < b.top - 2 || a.bottom > b.bottom + 2;
  return {
    width: +frame.width,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    charts: all("figure > svg").map(svg => svg.getBoundingClientRect().width),
    clipped: all("figure text").filter(text => outside(text)).map(text => text.textContent),
    orders: all("#orders .scroll, #if-the-market-jumps .scroll").map(box => box.scrollWidth - box.clientWidth),
    fetched: frame.contentWindow.performance.getEntriesByType("resource").length,
  };
}))</script>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_pages_fit_a_desktop_and_a_phone(hedge_html, swept, backtested, tmp_path, monkeypatch):
    monkeypatch.delenv("LD_PRELOAD", raising=False)  # Chromium has an allocator of its own.
    pages = [hedge_html, jh.render_report(swept), jh.render_report(backtested)]
    frames = [
        f'<iframe width="{width}" height="900" srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in (1280, 375)
    ]
    host = tmp_path / "frames.html"
    host.write_text('<!DOCTYPE html><meta charset="utf-8">' + "".join(frames) + MEASURE, "utf-8")
    command = [BROWSER, "--headless", "--disable-gpu", "--hide-scrollbars", *OFFLINE]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", host.as_uri()]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)

    found = json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', run.stdout)[1]))
    assert [len(view["charts"]) for view in found] == [5, 5, 2, 2, 2, 2]
    for view in found:
        assert view["overflow"] == 0 and view["fetched"] == 0 and view["clipped"] == [], view
        assert not any(view["orders"]), view
        assert all(300 < width < min(view["width"], 600) for width in view["charts"]), view
