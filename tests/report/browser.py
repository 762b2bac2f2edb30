"""Chromium with no network, and ways to read a page as a person would."""

from contextlib import contextmanager
from datetime import datetime

import pytest
from playwright.sync_api import sync_playwright

from tests.programs import program

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_CELLS = "rows => rows.map(row => [...row.children].map(cell => cell.textContent.trim()))"


@contextmanager
def chromium():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=_FLAGS)


@contextmanager
def watched_page(browser):
    """A page that must end with nothing on its console, and nothing asked for but pages."""
    faults = []
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})
    page = context.new_page()
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("requestfailed", faults.append)
    page.on("request", lambda r: r.url.startswith("file:") or faults.append(r.url))
    page.on("request", lambda r: r.is_navigation_request() or faults.append(r.url))
    yield page
    context.close()
    assert not faults


def rows(page, table):
    """Each row of a table, as its cells' text by heading."""
    headings, *body = page.locator(f"#{table} tr").evaluate_all(_CELLS)
    return [dict(zip(headings, cells, strict=True)) for cells in body]


def facts(page, selector):
    return dict(page.locator(f"{selector} > *").evaluate_all(_CELLS))


def figure(text):
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "").removesuffix("%"))


def shown_day(text):
    return datetime.strptime(text, "%d %b %Y").date()


def assert_shows(text, value, places=2):
    """The text is the value, rounded to so many places."""
    assert len(text.removesuffix("%").partition(".")[2]) == places, text
    assert figure(text) == pytest.approx(float(value), abs=0.500001 * 10**-places, rel=0)
