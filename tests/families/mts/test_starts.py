"""Where an index starts, and how it takes over from official levels and profiles."""

import pytest
from pytest import approx

from tests.families.mts import markets
from tests.families.mts.steps import amount, calculate, index, quotes
from tests.support import bond, day

BONDS = [bond(isin, "2034-02-15", 0) for isin in ("A", "B")]
AMOUNTS = [amount("A"), amount("B")]


def prices(first="2024-04-02", b_first=None):
    return quotes("A", first, "2024-07-02") + quotes("B", b_first or first, "2024-07-02", 50, 51)


def run(*indexes, **feeds):
    return calculate(indexes, **{"bonds": BONDS, "amounts": AMOUNTS, "prices": prices()} | feeds)


def taking_over(base_date, id="MTS-BROAD", **keys):
    levels = {"base_price_level": 120.0, "base_total_return_level": 250.0} | keys
    return index(id, base_date=day(base_date), base_is_fixed=True, **levels)


def official(effective_date, **pars):
    return [
        {"index_id": "MTS-BROAD", "effective_date": effective_date, "isin": isin, "par": par}
        for isin, par in pars.items()
    ]


def first_row(result, index_id="MTS-BROAD"):
    columns = ("date", "price_level", "total_return_level", "return_pct")
    return result.rows("index_levels", *columns, index_id=index_id)[0]


@pytest.mark.parametrize("prices_begin", ["2024-05-02", "2024-05-21", "2024-05-31"])
def test_with_later_prices_it_starts_at_their_first_month_end(prices_begin):
    result = run(index(), prices=prices(prices_begin))
    assert first_row(result) == ("2024-05-31", 100, 100, None)
    assert result.profile("2024-06-03") == {"A": 10e9, "B": 10e9}
    assert result.level("2024-06-03") == 100  # the opening portfolio is not bought at the offer


@pytest.mark.parametrize("cuts", [[], ["2024-05-21"], ["2024-05-30"]])
def test_only_the_first_day_of_prices_stands_in_for_selection_day(cuts):
    result = run(index(), prices=prices("2024-05-21", b_first="2024-05-22"), cuts=cuts)
    assert set(result.profile("2024-06-03")) == {"A"}
    assert set(result.profile("2024-07-01")) == {"A", "B"}


@pytest.mark.parametrize("cuts", [[], ["2024-04-30"]])
def test_a_market_whose_bonds_have_all_been_repaid_has_not_begun_again(cuts):
    result = run(
        index(),
        cuts=cuts,
        bonds=[bond("A", "2024-04-15", 0), BONDS[1]],
        prices=quotes("A", "2024-04-02", "2024-04-10") + quotes("B", "2024-05-21", "2024-07-01"),
    )
    assert first_row(result)[0] == "2024-06-28"


def test_an_index_that_has_never_had_a_bond_starts_when_it_gets_one():
    bonds = [BONDS[0], bond("B", "2054-02-15", 0, issue_date="2024-05-20")]
    indexes = [index(f"MTS-BROAD{band}") for band in ("", "-25Y-PLUS", "-1-3Y")]
    result = run(*indexes, bonds=bonds)
    assert first_row(result)[0] == "2024-04-30"
    assert first_row(result, "MTS-BROAD-25Y-PLUS") == ("2024-06-28", 100, 100, None)
    assert (result.rows("index_levels", "date", index_id="MTS-BROAD-1-3Y"), result.stops) == (
        [],
        {},
    )


@pytest.mark.parametrize(
    ("base_date", "first"),
    [("2024-05-08", "2024-05-08"), ("2024-05-31", "2024-05-31"), ("2024-05-11", "2024-05-31")],
)
def test_a_base_date_without_a_level_moves_only_if_it_must(base_date, first):
    assert first_row(run(index(base_date=day(base_date))))[:3] == (first, 100, 100)


@pytest.mark.parametrize("base_date", ["2024-05-08", "2024-05-21", "2024-05-31"])
def test_official_levels_are_the_first_row(base_date):
    result = run(taking_over(base_date), prices=prices(first=base_date))
    assert first_row(result) == (base_date, 120, 250, None)
    assert result.level("2024-07-02") == approx(250)


@pytest.mark.parametrize("base_date", ["2020-09-02", "2020-10-21", "2020-12-17"])
def test_taking_over_within_a_month_continues_the_series(base_date):
    feeds = markets.feeds(markets.market(4))
    ids = ("MTS-BROAD-IG-3-5Y", "MTS-BROAD-MID")
    original = calculate([index(id) for id in ids], **feeds)
    columns = ("price_level", "total_return_level")
    successors = []
    for id in ids:
        price, total = original.one("index_levels", *columns, date=base_date, index_id=id)
        successors.append(
            taking_over(base_date, id, base_price_level=price, base_total_return_level=total)
        )
    continued = calculate(successors, **feeds)
    for column in columns:
        levels = continued.rows("index_levels", column)
        assert len(levels) > 70
        assert levels == approx(original.rows("index_levels", column)[-len(levels) :], rel=1e-13)


@pytest.mark.parametrize(
    ("base_date", "words"),
    [
        ("2024-03-28", "no priced profile on its base date 2024-03-28"),
        ("2024-04-01", "not a TARGET business day. Set base_date to 2024-03-28 or 2024-04-02"),
        ("2024-06-30", "not a TARGET business day. Set base_date to 2024-06-28 or 2024-07-01"),
    ],
)
def test_a_base_date_given_with_a_level_never_moves(base_date, words):
    result = run(taking_over(base_date), index("OTHER"))
    assert words in result.stops["MTS-BROAD"].reason
    assert set(result.rows("index_levels", "index_id")) == {"OTHER"}


def test_an_official_profile_replaces_one_month_of_one_index():
    result = run(index(), index("OTHER"), official_profiles=official("2024-06-03", A=7e9))
    assert result.profile("2024-06-03") == {"A": 7e9}
    assert result.profile("2024-06-03", "OTHER") == result.profile("2024-07-01")
    reasons = result.rows("profile_changes", "isin", "change", "reason", date="2024-05-31")
    assert reasons == [
        ("A", "resize", "the official profile"),
        ("B", "remove", "the official profile"),
    ]
    assert result.level("2024-07-01", index_id="MTS-BROAD") == approx(100 * 150 / 151)


@pytest.mark.parametrize(
    ("base_date", "month"), [("2024-05-31", "2024-06-01"), ("2024-06-10", "2024-06-03")]
)
def test_official_profiles_need_no_amounts_and_are_held_when_they_cease(base_date, month):
    result = calculate(
        [taking_over(base_date)],
        bonds=BONDS,
        prices=prices(),
        official_profiles=official(month, B=3e9),
    )
    assert first_row(result) == (base_date, 120, 250, None)
    assert result.rows("profiles", "effective_date", "source", "par") == [
        ("2024-06-03", "official", 3e9),
        ("2024-07-01", "held", 3e9),
    ]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            official("2024-06-03", A=1e9, C=1e9),
            "C, in its official profile for June 2024, has no terms",
        ),
        (
            official("2024-06-03", A=1e9, B=1e9),
            "B, in its official profile for June 2024, cannot be",
        ),
        (
            official("2024-06-03", A=1e9) + official("2024-06-01", A=2e9),
            "both 2024-06-01 and 2024-06-03",
        ),
    ],
)
def test_a_faulty_official_profile_stops_its_index_alone_at_the_rebalance(rows, words):
    result = run(
        index(), index("OTHER"), prices=prices(b_first="2024-06-03"), official_profiles=rows
    )
    assert result.stops.keys() == {"MTS-BROAD"}
    assert words in result.stops["MTS-BROAD"].reason
    last_days = dict(result.rows("index_levels", "index_id", "date"))
    assert last_days == {"MTS-BROAD": "2024-05-30", "OTHER": "2024-07-02"}
