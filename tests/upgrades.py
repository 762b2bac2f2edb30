"""Making this process into another version of closemark or of a library."""

from functools import cache

import polars as pl

from closemark.bond_index import marks
from closemark.market import calendars
from closemark.stages.run import versions


def scaled(column, factor):
    def change(monkeypatch):
        analytics = marks._with_analytics

        def changed(rows, bonds, method):
            rows = analytics(rows, bonds, method).with_columns(pl.col(column) * factor)
            return rows.with_columns(dirty_price=pl.col("clean_price") + pl.col("accrued"))

        monkeypatch.setattr(marks, "_with_analytics", changed)

    return change


FORMULAS = {
    "accrued": scaled("accrued", 1.05),  # which moves every bond index's levels
    "durations": scaled("macaulay_duration", 1.01),  # which moves no level
}


def holiday(closed=(), opened=(), calendar="TARGET"):
    def change(monkeypatch):
        usual = calendars._CLOSED_DAYS[calendar]
        monkeypatch.setitem(
            calendars._CLOSED_DAYS, calendar, lambda years: {*usual(years), *closed} - set(opened)
        )

    return change


def upgrade(monkeypatch, *changes, package="closemark", version="9.0"):
    """Until the test ends. The caches that would hide a change are put aside too."""
    for module, name in ((calendars, "_closed_days"), (calendars, "_rules")):
        monkeypatch.setattr(module, name, cache(getattr(module, name).__wrapped__))
    monkeypatch.setitem(versions.software(), package, version)
    for change in changes:
        change(monkeypatch)
