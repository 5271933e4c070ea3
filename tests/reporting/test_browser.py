"""A report in a real browser. CI sets GPUMSE_REQUIRE_BROWSER, so that it cannot skip there."""

import os
from dataclasses import replace

import pandas as pd
import pytest

import gpumse as gm
from gpumse.reporting.page import Conclusions, Table
from gpumse.study.reporting import report_of
from tests.study.test_reporting import PROCEDURE, SMALL, STOCK

pytestmark = pytest.mark.slow
LONG = "a_name_without_any_space_" * 8


@pytest.fixture
def tab():
    from tools.screenshots import browser, chromium

    if not (chromium() or os.environ.get("GPUMSE_REQUIRE_BROWSER")):
        pytest.skip("Chromium is not installed")
    with browser() as opened:
        yield opened.new_page()


@pytest.fixture
def page(tmp_path):
    """A simulation's page, with five cautions and a wide table that has marks."""
    title = f"<script>alert(1)</script>{LONG}"
    real = report_of(gm.simulate(STOCK, PROCEDURE, **SMALL, save=[]), title=title).page()
    frame = pd.DataFrame([[LONG, *range(1000, 1030)]] * 2).rename(columns=str)
    marked = Table("Marked", frame, "", marks={(0, 1): "unsafe", (1, 1): "winner"})
    findings = Conclusions(real.findings.results, [f"Caution {n} {LONG}" for n in range(5)])
    path = tmp_path / "report.html"
    path.write_text(replace(real, findings=findings, parts=[*real.parts, marked]).html(), "utf-8")
    return path


def style(element, name):
    return element.evaluate(f"element => getComputedStyle(element).{name}")


def test_a_report_is_whole_and_readable_on_a_desktop_and_a_phone(tab, page):
    heard = []
    tab.on("request", lambda request: heard.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        tab.on(event, heard.append)
    for width in (1280, 390):
        tab.set_viewport_size({"width": width, "height": 800})
        tab.goto(page.as_uri())
        assert tab.locator("h1").inner_text().startswith("<script>")

        assert tab.locator(".cautions li:visible").count() == 3
        tab.get_by_text("2 more cautions").click()
        assert tab.locator(".cautions li:visible").count() == 5
        assert tab.evaluate("document.documentElement.scrollWidth") <= width

        sizes = tab.evaluate("[...document.images].map(one => [one.naturalWidth, one.width])")
        assert len(sizes) >= 5
        # Their letters are 17 pixels high as drawn.
        assert all(drawn >= 1300 and 17 * shown / drawn >= 9 for drawn, shown in sizes)

        table = tab.locator(".scroll").last
        winner, unsafe = (table.locator(f"td.{mark}") for mark in ("winner", "unsafe"))
        assert (style(winner, "outlineStyle"), style(unsafe, "outlineStyle")) == ("solid", "none")
        assert (winner.inner_text(), unsafe.inner_text()) == ("1000", "1000†")

        first = table.locator("td").first
        before = [cell.bounding_box()["x"] for cell in (first, winner)]
        table.evaluate("element => element.scrollLeft = 200")
        after = [cell.bounding_box()["x"] for cell in (first, winner)]
        assert after == pytest.approx([before[0], before[1] - 200], abs=1)
        assert first.bounding_box()["width"] < width / 2
    tab.get_by_label("Fit to the screen").first.check()
    assert tab.locator("img").first.bounding_box()["width"] < 390
    assert heard == [page.as_uri()] * 2
