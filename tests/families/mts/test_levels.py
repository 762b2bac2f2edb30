"""Levels on markets small enough to work out on paper (MTS 5.1, 6.1 and Appendix B)."""

import pytest
from pytest import approx

from tests.families.mts.steps import amount, calculate, index, quotes
from tests.support import bond

ZERO = bond("ZERO", "2034-02-15", 0)
BID, MID = index(), index("MTS-BROAD-MID")


def swap(year, old_quotes, new_quotes):
    """OLD is too short for December, for which NEW is selected. Neither has a coupon."""
    return {
        "bonds": [bond("OLD", f"{year + 1}-11-20", 0), bond("NEW", "2034-02-15", 0)],
        "amounts": [amount("OLD"), amount("NEW", 3e9, f"{year}-11-02")],
        "prices": old_quotes + new_quotes,
    }


def test_a_coupon_on_a_saturday_counts_when_settlement_passes_it_and_is_reinvested():
    result = calculate(
        [BID],
        bonds=[bond("A", "2034-06-15")],
        amounts=[amount("A")],
        prices=quotes("A", "2024-05-02", "2024-06-17"),
    )
    assert result.level("2024-06-13", "return_pct") == approx(0.031587, abs=5e-7)
    assert result.level("2024-06-14", "return_pct") == approx(0.010957, abs=5e-7)
    cash = dict(result.rows("index_analytics", "date", "cash"))
    assert {date: paid for date, paid in cash.items() if paid} == {"2024-06-13": 4e8}
    assert set(result.rows("index_levels", "price_level")) == {100}


def test_an_entrant_is_bought_at_the_offer_and_the_cost_falls_on_the_first_day():
    old = quotes("OLD", "2023-10-02", "2023-12-04", 100, 100.2)
    result = calculate(
        [BID, MID], **swap(2023, old, quotes("NEW", "2023-11-02", "2023-12-04", 100, 100.1))
    )

    def levels(date, index):
        return result.one(
            "index_levels", "price_level", "total_return_level", date=date, index_id=index.id
        )

    assert levels("2023-11-30", BID) == levels("2023-11-30", MID) == approx((100, 100))
    assert (
        levels("2023-12-01", BID) == levels("2023-12-04", BID) == approx([99.900100] * 2, abs=5e-7)
    )
    assert levels("2023-12-01", MID) == approx([100 * (100 / 100.1) * (100.05 / 100.1)] * 2)
    costs = result.rows("contributions", "date", "isin", "cost_bp", index_id=BID.id)
    assert costs == [("2023-12-01", "NEW", approx(1e4 * (100 / 100.1 - 1)))]
    assert result.one("contributions", "cost_bp", index_id=MID.id, isin="OLD") == approx(
        1e4 * (100 / 100.1 - 1)
    )


def test_a_tap_is_bought_at_the_bid_and_a_move_between_bands_at_the_offer():
    result = calculate(
        [BID, index("MTS-BROAD-7-10Y")],
        bonds=[bond("AGES", "2034-06-15", 0), bond("TAPPED", "2032-02-15", 0)],
        amounts=[amount("AGES"), amount("TAPPED", 5e9), amount("TAPPED", 10e9, "2024-06-03")],
        prices=[
            q for b in ("AGES", "TAPPED") for q in quotes(b, "2024-05-02", "2024-07-01", 100, 101)
        ],
    )
    assert result.level("2024-07-01", index_id=BID.id) == approx(100)
    assert result.level("2024-07-01", index_id="MTS-BROAD-7-10Y") == approx(100 * 200 / 201)


@pytest.mark.parametrize(
    ("last_day", "first_day", "morning", "expected"),
    [
        ("2019-11-29", "2019-12-02", True, 101 * 95 / 90.5),
        ("2019-11-29", "2019-12-02", False, 102 * 95 / 95.5),
        ("2020-11-30", "2020-12-01", True, 102 * 95 / 95.5),
    ],
)
def test_the_divisor_is_struck_at_eleven_until_november_2020(
    last_day, first_day, morning, expected
):
    year = int(last_day[:4])
    old = [
        q | {"bid": 102, "offer": 102} if q["date"] >= last_day else q
        for q in quotes("OLD", f"{year}-10-01", first_day)
    ]
    new = quotes("NEW", f"{year}-11-02", first_day, 95, 95.5)
    if morning:
        old += quotes("OLD", last_day, last_day, 101, fixing="11:00")
        new += quotes("NEW", last_day, last_day, 90, 90.5, fixing="11:00")
    result = calculate([BID], **swap(year, old, new))
    assert result.level(last_day) == approx(102)
    assert result.level(first_day) == approx(expected)
    assert sum(result.rows("contributions", "cost_bp")) == approx(1e4 * (expected / 102 - 1))


def test_a_bond_with_no_quote_keeps_its_latest_price_and_that_is_recorded():
    isins = ["A", "B", "C", "D"]
    prices = [quote for isin in isins for quote in quotes(isin, "2024-05-02", "2024-06-06")]
    prices = [
        q for q in prices if q["isin"] != "A" or q["date"] not in ("2024-06-04", "2024-06-05")
    ]
    result = calculate(
        [BID],
        bonds=[ZERO | {"isin": isin} for isin in isins],
        amounts=[amount(isin) for isin in isins],
        prices=prices + quotes("A", "2024-06-04", "2024-06-04", 104, fixing="16:00"),
    )
    levels = result.rows("index_levels", "total_return_level", "status")[-4:]
    assert levels == [(approx(level), "firm") for level in (100, 101, 101, 100)]
    assert result.rows("price_decisions", "date", "used_price", "decision", isin="A") == [
        ("2024-06-04", 104, "rolled"),
        ("2024-06-05", 104, "rolled"),
    ]
    assert result.one("index_analytics", "stale_weight", date="2024-06-05") == approx(104 / 404)
    assert result.rows("index_fixings", "fixing", date="2024-06-04") == ["16:00", "17:15"]


class TestWithNoEligibleBond:
    """SHORT is last eligible for May 2023. It is repaid on 2024-05-15, and NEW joins for July."""

    @pytest.fixture(scope="class")
    @staticmethod
    def result():
        return calculate(
            [BID],
            cuts=["2023-12-31"],
            bonds=[bond("SHORT", "2024-05-15"), ZERO | {"isin": "NEW"}],
            amounts=[
                amount("SHORT"),
                amount("SHORT", 1e9, "2023-09-01"),
                amount("NEW", 5e9, "2024-06-03"),
            ],
            prices=quotes("SHORT", "2023-04-03", "2024-05-10", 99)
            + quotes("NEW", "2024-05-02", "2024-07-01", 80, 80.1),
        )

    def test_the_profile_is_held_with_its_amounts(self, result):
        rows = result.rows("profiles", "source", "par", isin="SHORT")
        assert rows == [("selection", 10e9)] + [("held", 10e9)] * 12

    def test_a_repaid_bond_is_cash_for_a_day(self, result):
        day = "2024-05-13"
        assert result.level(day, "return_pct") == approx(100 * (104 / (99 + 4 * 365 / 366) - 1))
        assert result.level(day, "price_level") == approx(100 * 100 / 99)
        totals = result.one(
            "index_analytics", "bond_count", "market_value", "cash", "yield_pct", date=day
        )
        assert totals == (0, 0, approx(10.4e9), None)
        assert result.one("profile_changes", "change", "reason", date=day) == ("remove", "repaid")

    def test_an_empty_index_keeps_its_level_until_it_buys_a_bond(self, result):
        level = result.level("2024-05-13")
        assert result.level("2024-05-14") == result.level("2024-06-28") == level
        assert result.level("2024-07-01") == approx(level * 80 / 80.1)


def test_a_repayment_is_reinvested_in_the_bonds_that_are_left():
    result = calculate(
        [index(min_years=0)],
        bonds=[bond("SHORT", "2024-06-14", 0), ZERO],
        amounts=[amount("SHORT"), amount("ZERO")],
        prices=quotes("SHORT", "2024-05-02", "2024-06-11")
        + quotes("ZERO", "2024-05-02", "2024-06-12", 50)
        + quotes("ZERO", "2024-06-13", "2024-06-13", 55),
    )
    assert result.rows("index_levels", "price_level", "total_return_level")[-2:] == [
        approx((100, 100)),
        approx((110, 110)),
    ]


def test_new_terms_count_from_their_date_and_no_earlier():
    terms = bond("A", "2034-02-15")
    feeds = {"amounts": [amount("A")], "prices": quotes("A", "2024-05-02", "2024-06-12")}
    plain = calculate([BID], bonds=[terms], **feeds)
    cut = calculate(
        [BID], bonds=[terms, terms | {"coupon_pct": 1.0, "valid_from": "2024-06-11"}], **feeds
    )
    assert cut.tables["index_levels"][:-2].equals(plain.tables["index_levels"][:-2])
    assert cut.rows("index_analytics", "coupon_pct")[-3:] == approx([4, 1, 1])
    assert cut.level("2024-06-11") == approx(100 * (100 + 119 / 366) / (100 + 4 * 110 / 366))


def test_a_held_bond_whose_terms_cease_to_be_fixed_stops_the_index():
    result = calculate(
        [BID],
        bonds=[ZERO, ZERO | {"coupon_type": "floating", "valid_from": "2024-06-11"}],
        amounts=[amount("ZERO")],
        prices=quotes("ZERO", "2024-05-02", "2024-06-12"),
    )
    assert str(result.stops[BID.id].day) == "2024-06-11"
    assert (
        "ZERO, in its selection profile for June 2024, cannot be valued"
        in result.stops[BID.id].reason
    )


def test_the_holidays_feed_moves_days_settlement_selection_and_rebalance():
    closed = ("2024-06-05", "2024-06-17", "2024-06-28")
    result = calculate(
        [BID],
        bonds=[ZERO],
        amounts=[amount("ZERO"), amount("ZERO", 12e9, "2024-06-18")],
        prices=quotes("ZERO", "2024-05-02", "2024-07-01"),
        holidays=[{"date": date, "calendar": "TARGET"} for date in closed],
    )
    assert not set(closed) & set(result.rows("index_levels", "date"))
    assert result.one("bond_analytics", "settlement_date", date="2024-06-03") == "2024-06-06"
    assert result.one("profiles", "fixed_on", "par", effective_date="2024-07-01") == (
        "2024-06-18",
        12e9,
    )
    assert result.one("profile_changes", "date", change="resize") == "2024-06-27"


@pytest.mark.parametrize(
    ("maturity", "new_maturity", "words"),
    [
        ("2034-02-15", "2024-06-07", "SHORT, in its selection profile for June 2024, cannot be"),
        ("2024-06-11", "2034-02-15", "SHORT was repaid"),
    ],
)
@pytest.mark.parametrize("cuts", [[], ["2024-06-09"]])
def test_new_terms_cannot_make_a_held_bond_vanish_or_come_back(maturity, new_maturity, words, cuts):
    short = bond("SHORT", maturity, 0, issue_date="2020-01-15")
    result = calculate(
        [index(min_years=0)],
        cuts,
        bonds=[ZERO, short, short | {"maturity_date": new_maturity, "valid_from": "2024-06-08"}],
        amounts=[amount("ZERO"), amount("SHORT")],
        prices=quotes("ZERO", "2024-05-02", "2024-06-12")
        + quotes("SHORT", "2024-05-02", "2024-06-12"),
    )
    assert result.rows("index_levels", "date", "total_return_level")[-1] == (
        "2024-06-07",
        approx(100),
    )
    assert words in result.stops[BID.id].reason
