from datetime import date

import polars as pl

from closemark.demo.canada_market import files
from closemark.demo.scenario import LAST_DAY, Scenario
from tests.families.canada_hy.steps import calculate


def feeds_of(scenario):
    parts = {}
    for file in files(scenario):
        parts.setdefault(file.feed, []).append(file.rows())
    return {feed: pl.concat(frames) for feed, frames in parts.items()}


def test_five_years_of_the_demo_have_every_kind_of_event():
    feeds = feeds_of(Scenario(first=date(2018, 1, 1), last=date(2022, 12, 31)))
    feeds["prices"] = feeds["prices"].with_columns(bid="price", offer="price")
    results = calculate({name: rows.to_dicts() for name, rows in feeds.items()})
    assert not results.stops and not results.warnings
    said = " | ".join(
        results.rows("profile_changes", "reason") + results.rows("memberships", "reason")
    )
    for words in (
        *("a new issue", "30 days after its downgrade", "rated investment grade", "no agency"),
        *("leaves after 90 days", "out of default", "a year or less", "now meets NVCC"),
        *("sinking schedule", "called", "tendered", "reopened", "bought back", "stripped"),
    ):
        assert words in said
    held = feeds["bonds"].join(results.tables["constituents"], on="isin", how="semi")
    assert set(held["coupon_type"]) == {"fixed", "step", "fixed-to-variable"}
    assert set(held["features"]) >= {"callable", "extendible", "sinking", "amortizing"}
    assert held["last_coupon_date"].count()
    assert set(results.rows("price_decisions", "decision")) == {"rolled", "suspect"}


def test_a_range_only_chooses_rows():
    first, last = date(2020, 3, 1), date(2020, 4, 30)
    wide = feeds_of(Scenario(first=date(2019, 1, 1), last=date(2021, 6, 30)))
    narrow = feeds_of(Scenario(first=first, last=last))
    assert narrow["prices"].equals(wide["prices"].filter(pl.col("date").is_between(first, last)))
    for feed in narrow.keys() - {"prices"}:
        assert set(narrow[feed].select(wide[feed].columns).rows()) <= set(wide[feed].rows()), feed


def test_bonds_may_outlive_the_demos_last_day():
    feeds = feeds_of(Scenario(size="full", first=date(2035, 12, 1), last=LAST_DAY))
    assert feeds["prices"]["date"].max() == LAST_DAY < feeds["bonds"]["maturity_date"].max()
