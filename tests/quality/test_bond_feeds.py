"""Faults put into good files of terms, amounts, ratings, events and monthly lists."""

import polars as pl
import pytest

from closemark.quality.feeds.bonds import has_right_check_digit
from tests.quality.market import amounts, bonds, changed, failures, findings, scaled, verdicts
from tests.support import day, frame

TERMS = pl.concat([bonds(), bonds(3, "GB", "GBP")])
FIRST = TERMS["isin"][0]
is_first = pl.col("isin") == FIRST
ISSUE, MAY, JUNE = day("2015-03-15"), day("2024-05-01"), day("2024-06-01")


def kinds(feed, rows, **others):
    """(severity, measure) of each finding."""
    return {found[:2] for found in verdicts(feed, **{"bonds": TERMS, feed: rows} | others)}


# Apple's, BAE Systems' and a Treasury Corporation of Victoria bond's, which has letters in it.
@pytest.mark.parametrize("isin", ["US0378331005", "GB0002634946", "AU0000XVGZA3"])
def test_only_one_check_digit_is_right(isin):
    assert [d for d in "0123456789" if has_right_check_digit(isin[:-1] + d)] == [isin[-1]]


def test_a_wrong_check_digit_fails_for_the_life_of_its_bond():
    assert kinds("bonds", TERMS) == set()
    (found,) = findings("bonds", bonds=changed(TERMS, is_first, isin=pl.lit(FIRST[:-1] + "0")))
    assert (found.severity, found.measure, found.market) == ("failure", "wrong_check_digits", "EUR")
    assert (found.day, found.until) == (ISSUE, day("2027-03-15"))


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("BOND{}", set()), ("DE{:010d}", {("warning", "odd_identifiers")})],
)
def test_a_desks_own_identifiers_do_not_fail(pattern, expected):
    own = pl.Series("isin", [pattern.format(n) for n in range(len(TERMS))])
    assert kinds("bonds", TERMS.with_columns(own)) == expected


def test_an_isin_that_lost_a_character_is_a_warning():
    rows = changed(TERMS, is_first, isin=pl.lit(FIRST[1:]))
    assert kinds("bonds", rows) == {("warning", "odd_identifiers")}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        *(
            ({"name": name, "coupon_pct": 4.25}, None)
            for name in ("4¼% Treasury", "T 4 1/4% 2027", "Bund 4,25 %", "BTP 4.25% 15/03/27", "X")
        ),
        ({"name": "4¼% Treasury", "coupon_pct": 0.0425}, ("failure", "rescaled_coupons")),
        ({"name": "JGB 0.1% 2027", "coupon_pct": 10.0}, ("failure", "rescaled_coupons")),
        ({"name": "4¼% Treasury", "coupon_pct": 4.5}, ("warning", "odd_terms")),
        ({"auction_date": "2028-03-15"}, ("failure", "impossible_terms")),
        ({"auction_date": "2015-04-15"}, ("warning", "odd_terms")),
        ({"auction_date": "2015-03-10"}, None),
        ({"features": "strip"}, ("warning", "odd_terms")),
        ({"sector": "bill", "coupon_pct": 0.0}, ("warning", "odd_terms")),
    ],
    ids=str,
)
def test_terms_that_contradict_each_other(terms, expected):
    first, *rest = TERMS.to_dicts()
    assert kinds("bonds", [first | terms, *rest]) == ({expected} - {None})


def test_coupons_as_fractions():
    assert kinds("bonds", scaled(TERMS, True, 0.01, "coupon_pct")) == {("warning", "odd_terms")}
    change = TERMS.row(0, named=True) | {"valid_from": "2024-05-01", "coupon_pct": 0.01}
    assert failures("bonds", bonds=[*TERMS.to_dicts(), change]) == {
        ("rescaled_coupons", "EUR", MAY)
    }


def with_taps(**sizes):
    taps = [
        {"date": f"2024-{month[1:]}-01", "isin": FIRST, "outstanding": float(size)}
        for month, size in sizes.items()
    ]
    return [*amounts(TERMS).to_dicts(), *taps]


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        (5e10, None),
        (0, None),
        (2e8, None),
        (3e7, ("warning", "fall_factor")),
        (6e6, ("failure", "fall_factor")),
        (6e3, ("failure", "fall_factor")),
        (6e11, ("failure", "rise_factor")),
        (6e12, ("failure", "rise_factor")),
    ],
)
def test_an_amount_is_judged_against_its_own_history(size, expected):
    assert kinds("amounts", with_taps(m05=size)) == {expected} - {None}


def test_amounts_in_millions_fail_until_they_are_in_units_again():
    (found,) = findings("amounts", bonds=TERMS, amounts=with_taps(m05=6e3, m06=7e3))
    assert (found.day, found.until) == (MAY, day("2027-03-15"))
    (found,) = findings("amounts", bonds=TERMS, amounts=with_taps(m05=6e3, m06=7e9))
    assert (found.day, found.until) == (MAY, day("2024-05-31"))


@pytest.mark.parametrize(
    ("size", "expected"),
    [(5e12, ("failure", "new_bond_factor")), (5e3, ("warning", "tiny_amounts")), (5e10, None)],
)
def test_a_first_amount_is_judged_against_its_market(size, expected):
    rows = changed(amounts(TERMS), is_first, date=pl.lit("2024-05-01"), outstanding=size)
    assert kinds("amounts", rows) == {expected} - {None}


CORPORATES = bonds(6).with_columns(issuer="isin")


def rerated(rating, terms):
    return [
        {"date": on, "agency": agency, "rating": grade, "isin": isin}
        for on, grade in ((MAY, "A"), (JUNE, rating))
        for isin in terms["isin"]
        for agency in ("sp", "fitch")
    ]


@pytest.mark.parametrize(
    ("rating", "terms", "expected"),
    [
        ("BBB", CORPORATES, None),
        ("D", CORPORATES, None),
        ("B", bonds(6), ("warning", "leap_notches")),
        ("B", CORPORATES, ("failure", "leaping_issuers")),
        ("NR", CORPORATES, ("warning", "withdrawn_issuers")),
    ],
    ids=["a grade", "defaults", "one issuer falls", "six issuers fall", "withdrawn"],
)
def test_ratings(rating, terms, expected):
    assert kinds("ratings", rerated(rating, terms), bonds=terms) == {expected} - {None}


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"event": "call", "price": 101.5, "amount": 5e9}, None),
        ({"event": "default"}, None),
        ({"event": "tender", "price": 1.015}, ("failure", "rescaled_prices")),
        ({"event": "call", "amount": 500.0}, ("failure", "shortfall_factor")),
        ({"event": "call", "amount": 6e9}, ("warning", "excess_factor")),
        ({"event": "call", "amount": 5e12}, ("failure", "excess_factor")),
        ({"event": "cure"}, ("warning", "stray_events")),
        ({"event": "default", "date": day("2034-05-01")}, ("warning", "stray_events")),
    ],
    ids=str,
)
def test_events(event, expected):
    rows = [{"date": MAY, "isin": FIRST} | event]
    assert kinds("events", rows, amounts=amounts(TERMS)) == {expected} - {None}


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("coupon", 2.5, None),
        ("coupon", 0.0, None),
        ("sink", 1.0, None),
        ("coupon", 0.015, ("failure", "coupon_factor")),
        ("call", 1.02, ("failure", "rescaled_prices")),
    ],
)
def test_schedules(kind, value, expected):
    rows = [{"isin": FIRST, "date": MAY, "kind": kind, "value": value}]
    assert kinds("schedules", rows) == {expected} - {None}


def test_a_minimum_size_in_billions_fails_for_its_countrys_currency():
    rows = [
        {"date": on, "country": "GB", "member": True, "min_outstanding": size}
        for on, size in ((ISSUE, 2e9), (MAY, 3e9), (JUNE, 3.0))
    ]
    assert verdicts("markets", bonds=TERMS, markets=rows) == {
        ("failure", "fall_factor", "GBP", JUNE)
    }


@pytest.mark.parametrize(
    ("feed", "dated_by"), [("universe", "month"), ("official_profiles", "effective_date")]
)
def test_a_monthly_list_cut_short_or_in_millions(feed, dated_by):
    months = frame([{dated_by: MAY}, {dated_by: JUNE}])
    rows = months.join(TERMS.select("isin"), how="cross", maintain_order="left_right")
    rows = rows.with_columns(par=5e9, carry_pct=3.0, index_id=pl.lit("MTS-BROAD"))
    in_june = pl.col(dated_by) == JUNE

    def failed(rows):
        return failures(feed, **{"bonds": TERMS, feed: rows})

    assert kinds(feed, rows.head(-2)) == set()
    assert failed(rows.head(-9)) == {("missing_share", market, JUNE) for market in ("EUR", "GBP")}
    assert failed(scaled(rows, in_june & is_first, 1e-6, "par")) == {("fall_factor", "EUR", JUNE)}
    if feed == "universe":
        as_fractions = scaled(rows, in_june, 0.01, "carry_pct")
        assert kinds(feed, as_fractions) == {("failure", "rescaled_carry_share")}


def test_a_states_first_bond_may_dwarf_the_companies():
    terms = changed(TERMS, ~is_first, sector=pl.lit("energy"))
    rows = changed(amounts(terms), ~is_first, outstanding=2e8)
    rows = changed(rows, is_first, date=pl.lit("2024-05-01"), outstanding=2e10)
    assert findings("amounts", bonds=terms, amounts=rows) == []
