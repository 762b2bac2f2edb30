"""The UK Debt Management Office's published analytics for conventional gilts."""

from datetime import date

import polars as pl

from tests.support import REAL_DATA

GILTS = REAL_DATA / "gilts"


def read(path):
    return pl.read_csv(path, try_parse_dates=True, infer_schema_length=None)


def differences(analytics):
    """For each measure, our distance from the DMO on the rows where the two should agree."""
    rows = analytics.join(
        read(GILTS / "expected" / "dmo_analytics.csv"), on=["date", "isin"], suffix="_dmo"
    ).join(read(GILTS / "inbox" / "bonds.csv"), on="isin")
    days_left = (pl.col("maturity_date") - pl.col("settlement_date")).dt.total_days()
    comparable = {
        # It prints no accrued in a gilt's last days,
        "accrued": (days_left > 14) | (pl.col("accrued_dmo") != 0),
        # does not compound the same way in the last year,
        "yield_pct": days_left > 366,
        # and has one day's durations wrong.
        "modified_duration": (days_left > 366) & (pl.col("date") != date(2009, 3, 24)),
    }
    return {
        name: rows.filter(where).select((pl.col(name) - pl.col(f"{name}_dmo")).abs()).to_series()
        for name, where in comparable.items()
    }


def assert_matches_dmo(analytics):
    found = differences(analytics)
    for name, tolerance in (("accrued", 2e-6), ("yield_pct", 5e-6), ("modified_duration", 0.0051)):
        assert len(found[name]) > 70_000
        assert not found[name].has_nulls()
        assert found[name].max() <= tolerance, name
