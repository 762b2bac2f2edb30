"""Which bonds each index takes, and why (MTS 4, 6.1 and Appendix A)."""

import polars as pl
import pytest

from closemark.families.mts.eligibility import eligibility
from closemark.families.mts.family import FAMILY
from closemark.families.mts.rules import MtsRules, MtsTimetable
from closemark.market.calendars import calendar
from tests.families.harness import FrameFeeds, feed_rows
from tests.families.mts.steps import INDEXES, amount, calculate, index, quotes
from tests.support import bond, day

JUNE, JULY = "2024-06-03", "2024-07-01"  # selected on 05-16 and 06-17
SELECTED = "meets every rule"

# What differs from a plain bond, and the reason given for June.
TERMS = {
    "PLAIN": ({}, SELECTED),
    "ZERO": ({"coupon_pct": 0.0}, SELECTED),
    "RETAIL": ({"features": "retail"}, SELECTED),
    "ON": ({"on_mts": True}, SELECTED),
    "OFF": ({"on_mts": False}, "fails quoted on MTS"),
    "BILL": ({"sector": "bill"}, "fails sovereign bond"),
    "COVERED": ({"sector": "covered"}, "fails sovereign bond"),
    "GREEK": ({"country": "GR"}, "fails country"),
    "LINKER": ({"coupon_type": "inflation"}, "fails nominal fixed coupon"),
    "FLOATER": ({"coupon_type": "floating"}, "fails nominal fixed coupon"),
    "STEP": ({"coupon_type": "step"}, "fails nominal fixed coupon"),
    "STRIP": ({"features": "strip", "coupon_pct": 0.0}, "fails bullet without options"),
    "PUT": ({"features": "retail|puttable"}, "fails bullet without options"),
    "SINKER": ({"features": "sinking"}, "fails bullet without options"),
    "SETTLED": ({"issue_date": "2024-05-16"}, SELECTED),
    "UNSETTLED": ({"issue_date": "2024-05-17"}, "fails settled by Selection Day"),
    "QUOTED": ({}, SELECTED),
    "UNQUOTED": ({}, "fails quoted on MTS"),
    "EXACT": ({}, SELECTED),
    "SMALL": ({}, "fails minimum amount"),
    "UNSIZED": ({}, "fails minimum amount"),
    "TAPPED": ({}, SELECTED),
    "DELISTED": ({}, SELECTED),
}
FIRST_QUOTED = {"QUOTED": "2024-05-16", "UNQUOTED": "2024-05-17"}
AMOUNTS = {"EXACT": 2e9, "SMALL": 2e9 - 1, "UNSIZED": None}
# The band for June, and for July.
MATURITIES = {
    "2025-06-01": (None, None),
    "2025-06-02": ("1-3Y", None),
    "2027-05-31": ("1-3Y", "1-3Y"),
    "2027-06-01": ("3-5Y", "1-3Y"),
    "2029-06-01": ("5-7Y", "3-5Y"),
    "2031-06-30": ("7-10Y", "5-7Y"),
    "2034-07-01": ("10-15Y", "10-15Y"),
    "2039-06-01": ("15-25Y", "10-15Y"),
    "2049-06-01": ("25Y-PLUS", "15-25Y"),
    "2074-01-15": ("25Y-PLUS", "25Y-PLUS"),
}
BONDS = [
    *(bond(isin, "2032-02-15") | terms for isin, (terms, _) in TERMS.items()),
    *(bond(maturity, maturity) for maturity in MATURITIES),
    bond("DOLLAR", "2032-02-15", currency="USD"),
]
FEEDS = {
    "bonds": [*BONDS, bond("DELISTED", "2032-02-15", on_mts=False, valid_from="2024-05-17")],
    "amounts": [
        *(amount(b["isin"], size) for b in BONDS if (size := AMOUNTS.get(b["isin"], 10e9))),
        amount("TAPPED", 11e9, "2024-05-16"),
        amount("TAPPED", 12e9, "2024-05-17"),
    ],
    "prices": [
        quote
        for b in BONDS
        for quote in quotes(b["isin"], FIRST_QUOTED.get(b["isin"], "2024-04-02"), "2024-07-02")
    ],
}


@pytest.fixture(scope="module")
def result():
    return calculate([each for each in INDEXES.values() if not each.min_ig_ratings], **FEEDS)


@pytest.mark.parametrize("expected", ["2024-05-16", "2024-06-17", "2022-04-19", "2024-09-16"])
def test_selection_day_is_the_first_business_day_after_the_15th(expected):
    assert MtsTimetable(calendar("TARGET")).selection_day(
        index(), day(expected).replace(day=1)
    ) == day(expected)


@pytest.mark.parametrize(
    ("after", "selection", "rebalance"),
    [
        ("2024-03-15", "2024-03-18", "2024-03-28"),
        ("2024-03-18", "2024-04-16", "2024-03-28"),
        ("2024-03-28", "2024-04-16", "2024-04-30"),
    ],
)
def test_what_comes_next(after, selection, rebalance):
    found = FAMILY.upcoming(index(), FrameFeeds({}), day(after))
    assert found == {"Selection Day": day(selection), "rebalance": day(rebalance)}


def test_each_rule_gives_its_reason(result):
    reasons = dict(
        result.rows("selections", "isin", "reason", index_id="MTS-BROAD", effective_date=JUNE)
    )
    assert {isin: reasons[isin] for isin in TERMS} == {
        isin: why for isin, (_, why) in TERMS.items()
    }
    assert set(result.profile(JUNE)) == {isin for isin, why in reasons.items() if why == SELECTED}
    assert "DOLLAR" not in reasons


def test_what_happens_after_selection_day_waits_a_month(result):
    june, july = result.profile(JUNE), result.profile(JULY)
    assert (june["TAPPED"], july["TAPPED"]) == (11e9, 12e9)
    changes = result.rows(
        *("profile_changes", "isin", "change", "par_change", "reason"),
        index_id="MTS-BROAD",
        date="2024-06-28",
    )
    assert changes == [
        ("2025-06-02", "remove", -10e9, "MTS Appendix A: fails minimum maturity"),
        ("DELISTED", "remove", -10e9, "MTS 4.1.1: fails quoted on MTS"),
        ("TAPPED", "resize", 1e9, "MTS 6.1: the amount outstanding on Selection Day"),
        ("UNQUOTED", "add", 10e9, "MTS 4.2: meets every rule"),
        ("UNSETTLED", "add", 10e9, "MTS 4.2: meets every rule"),
    ]


def test_a_profile_is_published_on_its_selection_day(result):
    dates = result.rows("profiles", "fixed_on", "date", effective_date=JULY)
    assert set(dates) == {("2024-06-17", "2024-06-17")}


@pytest.mark.parametrize(("maturity", "bands"), MATURITIES.items())
def test_bands_are_measured_from_the_first_of_the_month(result, maturity, bands):
    for month, band in zip((JUNE, JULY), bands, strict=True):
        expected = {"MTS-BROAD", "MTS-BROAD-MID", f"MTS-BROAD-{band}"} if band else set()
        if band in ("15-25Y", "25Y-PLUS"):
            expected.add("MTS-BROAD-15Y-PLUS")
        found = result.rows("profiles", "index_id", isin=maturity, effective_date=month)
        assert set(found) == expected


def test_a_quoted_bond_with_no_amount_gets_a_warning_in_the_indexes_that_it_would_join(result):
    assert result.warnings.keys() == {"MTS-BROAD", "MTS-BROAD-MID", "MTS-BROAD-7-10Y"}
    assert "UNSIZED out of its May 2024 selection" in result.warnings["MTS-BROAD"]


def test_each_rule_says_what_it_saw_and_what_it_asks():
    feeds = FrameFeeds({name: feed_rows(name, rows) for name, rows in FEEDS.items()})
    prices = feeds.rows("prices").select("isin", first_quoted="date")
    may = pl.DataFrame({"date": [day("2024-05-16")], "effective_date": [day("2024-06-03")]})
    row = MtsRules().facts(index(), may, prices, feeds).filter(isin="SMALL")
    told = {
        rule.name: (row.select(rule.value.cast(pl.String)).item(), rule.limit)
        for rule in eligibility(INDEXES["MTS-BROAD-IG-1-3Y"])
    }
    assert all(value and limit for value, limit in told.values())
    assert told["minimum amount"] == ("1999999999.0", "at least 2,000,000,000")
    assert told["investment grade"] == ("0", "at least 2 of Fitch, Moody's and S&P")
    assert told["quoted on MTS"][0] == "first quoted 2024-04-02"
    assert told["minimum maturity"][1].startswith("more than 1 year from")
    assert told["maximum maturity"][1].startswith("less than 3 years from")


# By issuer: its ratings as (whose, agency, rating, date), and whether it is in for June.
EARLY, ON_THE_DAY, TOO_LATE = "2020-01-01", "2024-05-16", "2024-05-17"
TWO = [("issuer", "sp", "BBB-", EARLY), ("issuer", "moodys", "Baa3", EARLY)]
RATED = {
    "TWO": (TWO, True),
    "TWO-OF-THREE": ([*TWO, ("issuer", "fitch", "BB+", EARLY)], True),
    "ONE": (TWO[:1], False),
    "NONE": ([], False),
    "DBRS": ([TWO[0], ("issuer", "dbrs", "AAA", EARLY)], False),
    "CUT": ([*TWO, ("issuer", "moodys", "Ba1", ON_THE_DAY)], False),
    "CUT-LATER": ([*TWO, ("issuer", "moodys", "Ba1", TOO_LATE)], True),
    "WITHDRAWN": ([*TWO, ("issuer", "sp", "NR", ON_THE_DAY)], False),
    "BY-BOND": ([("isin", *row[1:]) for row in TWO], True),
    "ISSUER-FIRST": ([*TWO, ("isin", "sp", "BB", ON_THE_DAY)], True),
    "BOND-NO-HELP": (
        [TWO[0], ("issuer", "fitch", "BB", EARLY), ("isin", "fitch", "A", EARLY)],
        False,
    ),
}


def test_investment_grade_takes_two_of_three_agencies_on_selection_day():
    result = calculate(
        [index("MTS-BROAD-IG")],
        bonds=[bond(name, "2032-02-15", issuer=name) for name in RATED],
        amounts=[amount(name) for name in RATED],
        prices=[quote for name in RATED for quote in quotes(name, "2024-05-02", "2024-05-31")],
        ratings=[
            {whose: name, "agency": agency, "rating": rating, "date": when}
            for name, (rows, _) in RATED.items()
            for whose, agency, rating, when in rows
        ],
    )
    assert set(result.profile(JUNE, "MTS-BROAD-IG")) == {
        n for n, (_, is_in) in RATED.items() if is_in
    }
    shown = dict(result.rows("bond_analytics", "isin", "rating", date="2024-05-31"))
    assert [shown[name] for name in ("TWO-OF-THREE", "CUT", "NONE")] == ["BBB-", "BB+", None]
