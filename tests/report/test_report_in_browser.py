"""The page in Chromium."""

import os
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

from report_pages import AWKWARD, QUICK, Page, awkward_log
from support import run

# Or Chromium itself would call home.
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The open tab, the file, and every request and complaint since it began to load."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no chromium on PATH")
    sections = {"input": {"label": "label"}, "model": {"clusters": "2-3", "exit": True}}
    results = run(tmp_path_factory.mktemp("page"), awkward_log(), fit=QUICK, **sections)
    page, requests, complaints = Page(results.folder / "report.html"), [], []
    with sync_playwright() as playwright:
        tab = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("console", lambda message: complaints.append(message.text))
        tab.on("pageerror", complaints.append)
        tab.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
        tab.goto(page.path.as_uri())
        tab.wait_for_selector("body[data-drawn]", timeout=120_000)
        yield tab, page, requests, complaints


def test_every_chart_is_drawn_offline_and_without_complaint(opened):
    tab, page, requests, complaints = opened
    drawn = tab.evaluate(
        """Object.fromEntries([...document.querySelectorAll("figure")].map(figure =>
            [figure.dataset.name, figure.querySelectorAll("svg .role-mark > *").length]))"""
    )
    assert set(drawn) == set(page.figures)
    assert {name.rstrip("-123") for name in drawn} == {
        *("visits", "sessions", "jumps", "dwell", "flow"),
        *("criteria", "gain", "convergence", "certainty", "dwell-fit"),
    }
    assert min(drawn.values()) >= 5
    assert complaints == []
    assert requests == [page.path.as_uri()]


def test_names_stay_text(opened):
    tab = opened[0]
    assert tab.title().endswith("streammix")
    assert tab.locator("img, u, b:not(:empty), i:not(:empty)").count() == 0
    labels = tab.locator('[data-name="jumps-1"] text').all_text_contents()
    assert {"<b>x</b>", "=1+1", "__proto__", "'\"&amp; <!-- ]]>"} <= set(labels)
    assert "<u>one</u>" in " ".join(tab.locator("h3").all_inner_texts())


def test_tooltips_hold_whole_names_as_text(opened):
    tab, _, _, complaints = opened
    seen = set()
    for block in tab.locator('[data-name="visits"] .mark-rect').first.locator("path").all()[-9:]:
        block.hover(force=True)
        assert tab.locator("#tooltip *").count() == 0
        seen.add(tab.locator("#tooltip").text_content().split("\n")[0])
    assert seen >= {AWKWARD[state] for state in ("home", "search", "reviews", "category")}
    tab.locator('[data-name="jumps-1"] .mark-rect').nth(1).locator("path").first.hover(force=True)
    assert tab.locator("#tooltip").text_content().endswith("departures")
    assert complaints == []


def test_buttons_save_figures(opened):
    tab, saved = opened[0], {}
    for format in ("svg", "png"):
        with tab.expect_download() as download:
            tab.click(f'[data-name="dwell"] [data-format="{format}"]')
        assert download.value.suggested_filename == f"dwell.{format}"
        saved[format] = download.value.path().read_bytes()
    texts = set(ElementTree.fromstring(saved["svg"]).itertext())
    assert {"Mean dwell by cluster and state", "<b>x</b>"} <= texts
    assert saved["png"].startswith(b"\x89PNG")


def test_a_phone_needs_no_sideways_scrolling(opened):
    tab = opened[0]
    tab.set_viewport_size({"width": 390, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_summary_prints_on_one_page(opened):
    """A4, less its margins, is 703 by 1032 pixels."""
    tab = opened[0]
    tab.set_viewport_size({"width": 703, "height": 1032})
    tab.emulate_media(media="print")
    summary = tab.locator(".summary")
    assert summary.evaluate("each => each.getBoundingClientRect().bottom + scrollY") < 1032
    assert summary.evaluate("each => getComputedStyle(each).breakAfter") == "page"
    assert tab.evaluate("document.documentElement.scrollWidth") <= 703
