"""The projected profile and a bond's explanation, against what the index then really holds."""

from datetime import date

import polars as pl
import pytest
from pytest import approx

from closemark.core.errors import DataError
from closemark.families.mts.family import FAMILY as MTS
from tests.families.harness import known_on
from tests.families.mts import markets, plain
from tests.families.mts.steps import AS_GIVEN, amount, calculate, index, quotes
from tests.support import bond, day, make_workspace

MARKET = markets.market(5)
FEEDS = markets.feeds(MARKET)
INDEXES = [i for i in markets.ALL_INDEXES if i.id.endswith(("IG", "MID", "D-3-5Y", "SHORT"))]

SMALL = {
    "bonds": [
        bond("AGES", "2027-07-15", 0),
        bond("LONG", "2034-02-15", 0),
        bond("NEW", "2028-02-15", 0, issue_date="2024-05-22"),
        bond("DOLLAR", "2028-02-15", 0, currency="USD"),
    ],
    "amounts": [amount("AGES"), amount("LONG", 5e9), amount("NEW", 5e9, "2024-05-22")],
    "prices": [
        *(
            quote
            for isin in ("AGES", "LONG")
            for quote in quotes(isin, "2024-04-02", "2024-06-10", 90)
        ),
        *quotes("NEW", "2024-05-20", "2024-06-10", 80),
    ],
}
BAND = index("MTS-BROAD-3-5Y")


def project(indexes, result, feeds, when):
    return MTS.project(indexes, known_on(when, feeds), when, result.until(when, *indexes))


def explain(own, feeds, isin, when, result=None):
    when, result = day(str(when)), result or calculate([own], **feeds)
    return MTS.explain(own, known_on(when, feeds), isin, when, result.until(when, own))


def official(effective_date, isin):
    row = {"index_id": BAND.id, "effective_date": effective_date, "isin": isin, "par": 1e9}
    return {"official_profiles": [row]}


@pytest.fixture(scope="module")
def result():
    return calculate(INDEXES, **FEEDS)


@pytest.mark.parametrize(
    "when", ["2020-09-15", "2020-10-15", "2020-12-15", "2020-12-16", "2020-12-31"]
)
def test_with_no_news_the_projection_is_the_profile_that_is_then_fixed(result, when):
    when = day(when)
    no_news = {
        name: rows.filter(pl.col("date") <= when) for name, rows in FEEDS.items() if name != "bonds"
    }
    selection_day = plain.next_day(when.replace(day=15))
    quiet = calculate(
        INDEXES,
        through=max(when, selection_day),
        roll_missing_days=True,
        bonds=FEEDS["bonds"],
        **no_news,
    )
    columns = ("index_id", "effective_date", "isin", "par")
    fixed = quiet.tables["profiles"].filter(pl.col("effective_date") > when).select(columns)
    coming = project(INDEXES, result, FEEDS, when).filter(pl.col("par") > 0)
    assert len(fixed) > 50
    assert sorted(coming.select(columns).rows()) == fixed.rows()


def test_an_official_profile_is_projected_from_its_arrival():
    feeds = SMALL | official("2024-07-01", "LONG")
    coming = project([BAND], calculate([BAND], **feeds), feeds, day("2024-06-10"))
    assert coming.filter(pl.col("par") > 0).select("isin", "market_value").rows() == [
        ("LONG", approx(9e8))
    ]
    assert set(coming["reason"]) == {"the official profile"}


def test_an_official_bond_with_no_price_is_named_before_the_rebalance():
    feeds = SMALL | official("2024-07-01", "DOLLAR")
    with pytest.raises(DataError, match="DOLLAR, in the next profile of MTS-BROAD-3-5Y"):
        project([BAND], calculate([BAND], **feeds), feeds, day("2024-06-10"))


def test_the_warehouse_has_the_next_profile(tmp_path):
    workspace = make_workspace(tmp_path, f'indexes = ["{BAND.id}"]\n{AS_GIVEN}', **SMALL)
    workspace.run()
    rows = workspace.query(
        "SELECT isin, state, par_change, weight, reason FROM next_profile ORDER BY 1"
    )
    assert rows.rows() == [
        ("AGES", "projected", 0, approx(9 / 13), "MTS 4.2: meets every rule"),
        ("NEW", "projected", 5e9, approx(4 / 13), "MTS 4.2: meets every rule"),
    ]


@pytest.mark.parametrize("when", ["2020-08-31", "2020-10-01", "2020-12-31"])
def test_every_finding_passes_just_for_the_bonds_held(result, when):
    rated = index("MTS-BROAD-IG")
    held = result.rows("constituents", "isin", index_id=rated.id, date=when)
    some = [b.isin for b in MARKET.bonds if b.issue_date.year == 2020 or b.isin.endswith("7")]
    passing = {
        isin
        for isin in some
        if all(finding.passes for finding in explain(rated, FEEDS, isin, when, result).findings)
    }
    assert passing == set(some) & set(held)
    assert 0 < len(passing) < len(some)


@pytest.mark.parametrize(
    ("isin", "failed", "change_on", "change"),
    [
        ("AGES", [], "2024-07-31", "leaves: MTS Appendix A, fails minimum maturity"),
        ("LONG", ["maximum maturity"], "2029-02-28", "joins: MTS 4.2, meets every rule"),
        (
            "NEW",
            ["settled by Selection Day", "quoted on MTS", "minimum amount"],
            "2024-06-28",
            "joins: MTS 4.2, meets every rule",
        ),
        ("DOLLAR", ["currency", "quoted on MTS", "minimum amount"], "None", ""),
    ],
)
def test_what_a_bond_fails_and_when_that_changes(isin, failed, change_on, change):
    told = explain(BAND, SMALL, isin, "2024-06-10")
    assert told.judged_on == day("2024-05-16")
    assert [finding.rule for finding in told.findings if not finding.passes] == failed
    assert (str(told.next_change_on), told.next_change, told.note) == (change_on, change, "")


def test_an_official_profile_is_named_as_what_decided():
    told = explain(BAND, SMALL | official("2024-06-03", "LONG"), "LONG", "2024-06-10")
    assert "official profile for June 2024" in told.note
    assert told.next_change_on == day("2024-06-28")


def test_a_held_bond_stays_until_the_day_on_which_the_index_has_it_repaid(result):
    short = next(each for each in INDEXES if each.id == "SHORT")
    isin, repaid_on = result.one(
        "profile_changes", "isin", "date", index_id="SHORT", reason="repaid"
    )
    before, after = (
        explain(short, FEEDS, isin, when, result)
        for when in (date(2020, 10, 1), date(2020, 10, 30))
    )
    assert (before.next_change_on, before.next_change) == (day(repaid_on), "leaves: repaid")
    assert (after.next_change_on, after.note) == (None, f"It was repaid on {repaid_on}.")


def test_a_band_with_no_eligible_bond_says_that_it_holds():
    feeds = SMALL | {"bonds": [bond("AGES", "2027-05-14", 0)]}
    told = explain(BAND, feeds, "AGES", "2024-06-10")
    assert "was held" in told.note
    assert (told.next_change_on, told.next_change) == (day("2027-05-12"), "leaves: repaid")
