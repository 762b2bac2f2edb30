"""The four terms, the rate and the fee that go into them, and conversion."""

from decimal import Decimal, localcontext

import pytest

from closemark.families.short.built_in import BUILT_IN
from tests.families.short.harness import MONDAY, TUESDAY, bars, decimals, index, rates, run
from tests.support import day

CATALOGUE = {each.id: each for each in BUILT_IN}


def fee(date, fee_pct, **cells):
    return {"date": date, "underlying": "X", "fee_pct": fee_pct} | cells


def rule_books_example():
    return run(
        CATALOGUE["UKXI2X"],
        underlyings=[
            {"date": "2011-12-30", "underlying": "FTSE100", "close": 3771.10},
            {"date": "2012-01-03", "underlying": "FTSE100", "close": 3857.48},
        ],
        rates=rates({"2011-12-30": 0.4578}),
        borrow_fees=[fee("2011-12-09", 0.15, underlying="FTSE100")],
    )


def test_the_rule_books_example():
    result = rule_books_example()
    assert result.closes == [Decimal("9543.0606595989761")]
    assert result.levels["published_level"].to_list() == [10_000, 9543.06]
    assert result.levels["total_return_level"][1] == 9543.0606595989761
    session = result.sessions.row(0, named=True)
    printed = {  # Daily Short 7.1.1
        "leveraged_return_pct": -4.5812,
        "interest_income_pct": 0.0151,
        "borrowing_cost_pct": 0.0033,
        "rebalancing_cost_pct": 0,
        "return_pct": -4.5694,
        "days": 4,
        "rate_pct": 0.4578,
        "fee_pct": 0.15,
    }
    assert {name: round(session[name], 4) for name in printed} == printed
    assert not result.warnings


def test_the_callers_decimal_context_changes_nothing():
    with localcontext(prec=6):
        assert rule_books_example().closes == [Decimal("9543.0606595989761")]


@pytest.mark.parametrize(("close", "level"), [(1030, "9397.30"), (970, "10597.30")])
def test_china_50_pays_duty_on_a_move_either_way(close, level):
    china = CATALOGUE["XINUS2X"].model_copy(update={"rate": "none", "borrowing": False})
    result = run(china, underlyings=bars(1000, close, underlying="CHINA50"))
    assert result.closes == [Decimal(level)]
    assert result.sessions["rebalancing_cost_pct"][0] == pytest.approx(0.027, abs=1e-15)


def test_a_negative_rate_costs_money():
    result = run(
        index(2, rate="EONIA"), underlyings=bars(100, 100), rates=rates({MONDAY: -0.36}, "EONIA")
    )
    assert result.closes == decimals(9999.7)  # 3 x -0.36% / 360


@pytest.mark.parametrize(
    ("base_level", "published"), [(1000.005, 1000.01), (1000.025, 1000.03), (1000.0049999, 1000.0)]
)
def test_halves_are_published_up(base_level, published):
    result = run(index(base_level=base_level), underlyings=bars(100, 100))
    assert result.levels["published_level"].to_list() == [published, published]


def test_a_level_is_rounded_half_up_to_13_places():
    result = run(index(1, base_level=100.0000000000001), underlyings=bars(100, 50))
    assert result.closes == [Decimal("150.0000000000002")]


def test_the_price_index_has_only_a_price_level():
    result = run(CATALOGUE["FTKLPS1X"], underlyings=bars(100, 101, underlying="KLCI"))
    assert result.levels["price_level"].to_list() == [10_000, 9900]
    assert result.levels["total_return_level"].null_count() == 2
    assert not result.warnings


def test_the_rate_is_the_previous_calculation_days():
    published = rates({"2024-03-01": 1.0, TUESDAY: 2.0, "2024-03-06": 3.0})
    result = run(index(rate="SONIA"), underlyings=bars(100, 100, 100), rates=published)
    assert result.sessions["rate_pct"].to_list() == [1.0, 2.0]


def test_a_rate_serves_for_ten_days_and_then_stops_its_index_alone():
    indexes = [index(rate="SONIA"), index(id="FREE")]
    result = run(indexes, underlyings=bars(*[100] * 12), rates=rates({MONDAY: 1.0}))
    (stop,) = result.stops
    # Friday the 15th is calculated on the 14th's rate, which is the one of ten days before.
    assert (stop.index_id, stop.day, stop.waiting) == ("S", day("2024-03-18"), False)
    assert "no SONIA rate for 2024-03-15" in stop.reason
    assert dict(result.levels.group_by("index_id").len().rows()) == {"S": 10, "FREE": 12}


def test_estr_stands_in_for_eonia_only_from_its_launch_and_where_there_is_none():
    eonia = rates({"2019-09-27": -0.452, "2019-10-02": -0.4}, "EONIA")
    estr = rates({"2019-09-30": -9.0, "2019-10-01": -0.549, "2019-10-02": -0.551}, "ESTR")
    closes = bars(*[100] * 4, first="2019-09-30")
    result = run(index(rate="EONIA"), underlyings=closes, rates=eonia + estr)
    assert result.sessions["rate_pct"].to_list() == [-0.452, -0.464, -0.4]


def test_an_index_starts_on_the_first_day_with_both_a_close_and_a_rate():
    result = run(index(rate="SONIA"), underlyings=bars(90, 100, 110), rates=rates({TUESDAY: 0.0}))
    assert result.levels.select("date", "total_return_level", "return_pct").rows() == [
        (day(TUESDAY), 10_000, None),
        (day("2024-03-06"), 7000, pytest.approx(-30)),
    ]


@pytest.mark.parametrize(
    ("base_date", "reason"),
    [("2024-03-03", "X has no close on the base date"), (MONDAY, "no SONIA rate for 2024-03-04")],
)
def test_a_base_date_with_a_level_never_moves(base_date, reason):
    fixed = index(rate="SONIA", base_date=base_date, base_is_fixed=True)
    result = run(fixed, underlyings=bars(90, 100, 110), rates=rates({TUESDAY: 0.0}))
    assert result.levels.is_empty()
    assert reason in result.stops[0].reason


@pytest.mark.parametrize(
    ("dated", "first_charged"),
    [
        ("2024-03-08", "2024-03-18"),  # the data cut
        ("2024-03-15", "2024-03-18"),  # the third Friday itself; March began on a Friday
        ("2024-03-16", "2024-04-22"),
        ("2024-04-17", "2024-04-22"),  # the notice
        ("2024-05-31", "2024-06-24"),  # June began on a Saturday
    ],
)
def test_a_fee_counts_from_the_session_after_the_third_friday(dated, first_charged):
    fees = [fee("2023-01-13", 0.1), fee(dated, 0.5)]
    result = run(index(borrowing=True), underlyings=bars(*[100] * 90), borrow_fees=fees)
    expected = [0.5 if d >= day(first_charged) else 0.1 for d in result.sessions["date"]]
    assert result.sessions["fee_pct"].to_list() == expected


def test_before_its_first_fee_an_index_pays_none_and_says_so():
    result = run(index(borrowing=True), underlyings=bars(100, 100), borrow_fees=[fee(MONDAY, 1)])
    assert result.closes == [10_000]
    assert "no borrowing fee in force for X on 2024-03-05" in result.warnings["S"]


CONSTITUENTS = [
    fee("2024-02-09", 0.2, constituent="A", weight=0.7),
    fee("2024-02-09", 0.75, constituent="B", weight=0.3),
]


def test_a_fee_is_weighted_from_constituents():
    result = run(index(2, borrowing=True), underlyings=bars(100, 100), borrow_fees=CONSTITUENTS)
    assert result.sessions["fee_pct"].to_list() == [0.365]
    assert result.closes == decimals(9999.8)


@pytest.mark.parametrize("dated", ["2024-02-09", "2024-02-14"])
def test_the_whole_underlyings_fee_replaces_its_constituents(dated):
    fees = [*CONSTITUENTS, fee(dated, 0.4)]
    result = run(index(borrowing=True), underlyings=bars(100, 100), borrow_fees=fees)
    assert result.sessions["fee_pct"].to_list() == [0.4]


def test_constituents_that_are_not_all_there_stop_the_index():
    result = run(index(borrowing=True), underlyings=bars(100, 100), borrow_fees=CONSTITUENTS[:1])
    assert result.stops[0].day == day(TUESDAY)
    assert "dated 2024-02-09 sum to 0.7, not 1" in result.stops[0].reason


def euro_rates(date, gbp, usd):
    pairs = {"GBP": gbp, "USD": usd}.items()
    return [{"date": date, "base": "EUR", "quote": quote, "spot": spot} for quote, spot in pairs]


IN_DOLLARS = index(1, underlying_currency="GBP", currency="USD")


def test_a_converted_level_follows_the_cross_rate_since_its_first_day():
    fx = euro_rates(MONDAY, 0.5, 1.0) + euro_rates(TUESDAY, 0.5, 1.25)
    result = run(IN_DOLLARS, underlyings=bars(100, 110), fx=fx)
    assert result.levels["total_return_level"].to_list() == [10_000, 11_250]
    returns = result.levels.select("return_pct", "local_return_pct").row(1)
    assert returns == pytest.approx((12.5, -10))
    assert result.sessions.select("level_end", "fx_rate").rows() == [(9000, 2.5)]


def test_a_converted_index_carries_its_rate_over_easter_but_waits_for_a_missing_one():
    closes = bars(100, 100, 100, 100, first="2024-03-28")
    result = run(IN_DOLLARS, underlyings=closes, fx=euro_rates("2024-03-28", 0.5, 1.0))
    assert len(result.levels) == 3
    (stop,) = result.stops
    assert (stop.day, stop.waiting) == (day("2024-04-02"), True)
    assert "no GBP/USD spot rate for 2024-04-02" in stop.reason


def test_a_level_beyond_what_can_be_stored_stops_its_index():
    absurd = rates({MONDAY: 1e40})
    result = run([index(rate="SONIA"), index(id="FREE")], underlyings=bars(1, 1), rates=absurd)
    assert [(stop.index_id, stop.day) for stop in result.stops] == [("S", day(TUESDAY))]
