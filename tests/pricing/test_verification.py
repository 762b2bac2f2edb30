"""One rule at a time. The move threshold is 1 point, and the spread threshold 0.3."""

import pytest

from tests.families.mts.steps import amount
from tests.pricing.steps import LIMITS, price, quote, review
from tests.support import bond, business_days, make_workspace

DAYS = [str(on) for on in business_days("2024-05-13", "2024-05-24")]
MANUAL = {"review": "manual"}


def closes(bids, settings=None, more=(), **options):
    """The bid used and the decision at each close of a lone bond. A bid may be a whole quote."""
    given = [bid if isinstance(bid, tuple) else (bid,) for bid in bids]
    prices = [quote(on, "A", *q) for on, q in zip(DAYS, given, strict=False) if q[0] is not None]
    bonds = [bond("A", "2034-02-15")]
    result = price(settings, bonds=bonds, prices=[*prices, *more], thresholds=LIMITS, **options)
    used = dict(result.rows("prices", "date", "bid"))
    decided = dict(result.rows("price_decisions", "date", "decision", fixing="17:15"))
    return [(used.get(on), decided.get(on)) for on in DAYS[: len(bids)]]


def test_a_breach_is_strictly_above_the_threshold():
    assert closes([(63.01, 63.31), (64.01, 64.31)]) == [(63.01, None), (64.01, None)]
    assert closes([100.0, 101.001])[1] == (100, "held")
    assert closes([100.0, (100.0, 100.301)])[1] == (100, "held")


def test_the_move_is_from_the_last_good_price_and_not_the_last_quote():
    assert closes([100.0, 105.0, None, 100.5])[1:] == [
        (100, "held"),
        (100, "rolled"),
        (100.5, None),
    ]


def test_the_next_fixing_accepts_the_new_quote_and_never_the_old():
    assert closes([100.0, 105.0, 105.5])[1:] == [(100, "held"), (105.5, "accepted")]
    assert closes([100.0, 105.0, (105.5, 107.0)])[2] == (100, "held")


def test_manual_review_holds_until_an_operator_decides():
    assert closes([100.0, 105.0, 105.0], MANUAL)[1:] == [(100, "held")] * 2
    decided = closes([100.0, 105.0, 105.5], MANUAL, price_reviews=[review(DAYS[1], "A", "accept")])
    assert decided[1:] == [(105, "accepted"), (105.5, None)]


def test_a_quote_that_an_operator_rolled_confirms_nothing():
    rolled = [review(DAYS[1], "A", "roll")]
    assert closes([100.0, 105.0, 105.0], price_reviews=rolled)[1:] == [
        (100, "rolled"),
        (100, "held"),
    ]


@pytest.mark.parametrize(
    ("second", "expected"), [((104.2, 104.3), (105, "accepted")), ((105.0, 107.0), (100, "held"))]
)
def test_a_second_source_must_agree_on_both_sides(second, expected):
    assert (
        closes([100.0, 105.0], more=[quote(DAYS[1], "A", *second, source="second")])[1] == expected
    )


def test_bondvision_stands_in_for_an_absent_quote_but_not_for_a_rejected_one():
    def with_indicative(primary, bid):
        more = [quote(DAYS[1], "A", bid, bid + 2, source="indicative")]
        return closes([100.0, primary], more=more)[1]

    assert with_indicative(None, 100.5) == (100.5, "indicative")
    assert with_indicative(105.0, 100.5) == (100, "held")
    assert with_indicative(None, 105.0) == (100, "held")


def test_a_first_quote_that_breaches_gives_no_price():
    assert closes([(100.0, 105.0), 100.0]) == [(None, "held"), (100, None)]


def test_without_verification_only_a_price_of_nothing_is_held():
    bids = [100.0, 150.0, (90.0, 80.0), (0.0, 1.0)]
    assert closes(bids, {"verify": False})[1:] == [(150, None), (90, None), (90, "held")]


@pytest.mark.parametrize(("action", "bid"), [("accept", None), ("override", 105.0)])
@pytest.mark.parametrize("cuts", [[DAYS[2]], DAYS[2:5]])
def test_a_decision_on_a_published_day_gives_the_last_good_price_from_the_next(action, bid, cuts):
    late = {"price_reviews": [review(DAYS[1], "A", action, bid)], "reviews_from": DAYS[3]}
    assert closes([100.0, 105.0, 105.2, None, 105.9, 106.8], MANUAL, cuts=cuts, **late)[1:] == [
        *((100, "held"), (100, "held"), (105, "rolled"), (105.9, None), (106.8, None))
    ]


def test_a_late_decision_leaves_a_newer_good_price_alone():
    late = {"price_reviews": [review(DAYS[1], "A", "accept")], "reviews_from": DAYS[3]}
    assert closes([100.0, 105.0, 100.2, None, 100.0], cuts=[DAYS[2]], **late)[3] == (
        100.2,
        "rolled",
    )


def curve(*days_of_bids, **last_terms):
    """The last day's decisions on five bonds of about two years."""
    bonds = [bond(f"B{n}", f"2026-0{n + 3}-15") for n in range(5)]
    bonds[-1] |= last_terms
    prices = [
        quote(on, f"B{n}", float(bid))
        for on, bids in zip(DAYS, days_of_bids, strict=False)
        for n, bid in enumerate(bids)
    ]
    result = price(bonds=bonds, prices=prices, thresholds=LIMITS)
    return dict(
        result.rows("price_decisions", "isin", "decision", date=DAYS[len(days_of_bids) - 1])
    )


FLAT, FALLEN = [100] * 5, [98.2, 98.1, 98.0, 97.9, 97.8]


def test_neighbours_confirm_a_move_that_they_share():
    assert set(curve(FLAT, FALLEN).values()) == {"accepted"}
    assert curve(FLAT, [*FALLEN[:4], 95])["B4"] == "held"


@pytest.mark.parametrize(
    "terms", [{"country": "IT"}, {"sector": "covered"}, {"coupon_type": "inflation"}]
)
def test_a_bond_of_another_kind_is_no_neighbour(terms):
    assert curve(FLAT, FALLEN, **terms)["B4"] == "held"


def test_an_error_under_the_threshold_is_suspect_and_its_correction_is_not():
    slip = [100, 100, 100.8, 100, 100]
    assert curve(FLAT, slip) == {"B2": "suspect"}
    assert curve(FLAT, slip, FLAT) == {}
    assert curve(FLAT, slip, FLAT, slip) == {"B2": "suspect"}


@pytest.mark.parametrize(("held", "bonds", "status"), [(3, 4, "firm"), (4, 5, "indicative")])
def test_a_fixing_is_indicative_with_over_three_quarters_held(tmp_path, held, bonds, status):
    isins, days = [f"B{n}" for n in range(bonds)], business_days("2024-04-01", "2024-05-02")
    prices = [quote(on, isin, 100.0) for on in days for isin in isins]
    prices += [
        quote(days[-1], isin, 100.0 + 5 * (n < held), fixing="11:00")
        for n, isin in enumerate(isins)
    ]
    workspace = make_workspace(
        tmp_path,
        'indexes = ["MTS-BROAD"]\n[prices]\nreview = "manual"\n',
        bonds=[bond(isin, "2034-02-15") for isin in isins],
        amounts=[amount(isin) for isin in isins],
        prices=prices,
        thresholds=LIMITS,
    )
    workspace.run()
    fixings = workspace.query("SELECT fixing, status FROM index_fixings WHERE date = '2024-05-02'")
    assert dict(fixings.rows()) == {"11:00": status, "17:15": "firm"}


def test_two_wrong_neighbours_do_not_make_a_true_quote_suspect():
    assert curve(FLAT, [100.8, 100.8, 100, 100, 100]) == {"B0": "suspect", "B1": "suspect"}
