import random
from collections import defaultdict
from decimal import ROUND_CEILING, Decimal
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from closemark.pricing.listing import BANDS
from closemark.pricing.thresholds import percentile, repaired, rounded_up
from tests.pricing.steps import price, quote
from tests.support import bond, business_days, day


@pytest.mark.parametrize(
    ("by_band", "expected"),
    [
        # Germany, Spain and Italy in the illustration of MTS pricing 2.1.4, in hundredths.
        ([23, 22, 34, 51], [23, 29, 34, 51]),
        ([3, 21, 24, 23, 52], [3, 21, 24, 38, 52]),
        ([94, 141, 67, 72], [94, 141, 107, 107]),
        ([None, None, 10, None, None, 50, None], [10, 10, 10, 30, 40, 50, 50]),
    ],
)
def test_empty_and_inverted_bands_are_repaired_before_rounding(by_band, expected):
    values = repaired([each and Fraction(each, 100) for each in by_band])
    assert [rounded_up(value) for value in values] == [each / 100 for each in expected]


@pytest.mark.parametrize(
    ("count", "rank"), [(1, 1), (43, 43), (44, 43), (2500, 2443), (2501, 2444)]
)
def test_the_percentile_is_the_value_at_a_whole_rank(count, rank):
    assert percentile(np.arange(count, 0, -1.0)) == rank


def test_a_whole_number_of_hundredths_is_not_rounded_up_by_binary_floats():
    for cents in range(1, 400):
        for bid in (0.0, 98.13, 251.07):
            spread = np.array([round(bid + cents / 100, 2) - bid])
            assert rounded_up(percentile(spread)) == cents / 100
    assert rounded_up(percentile(np.array([100.070001 - 100]))) == 0.08


BONDS = [
    bond("DE1", "2026-11-15"),  # goes from 3-5Y to 1-3Y within the sample
    bond("DE2", "2036-02-15"),
    bond("DE3", "2024-02-15"),  # alive on the first day of one quarter, and not of the next
    bond("BILL", "2024-09-15", 0, sector="bill"),
    bond("FR1", "2031-05-25", country="FR"),
    bond("COV1", "2028-05-25", sector="covered"),
    bond("COV2", "2028-01-25", sector="covered", country="FR"),
    bond("GILT", "2030-01-22", currency="GBP"),
    bond("CORP", "2030-01-22", sector="energy"),
]
DAYS = business_days("2022-12-01", "2024-04-05")


def random_quotes():
    draw, rows = random.Random(5), []
    for on in DAYS:
        for each in (each for each in BONDS if on < day(each["maturity_date"])):
            for fixing in ["11:00", "16:00", "17:15"] if on.day != 7 else ["17:15"]:
                bid = round(100 + draw.gauss(0, 0.4), 3)
                if each["isin"] != "FR1" or on.day != 20:
                    rows.append(
                        quote(on, each["isin"], bid, round(bid + draw.random(), 3), fixing=fixing)
                    )
    return rows


def plain_thresholds(quotes, quarter):
    """Before repair, in Decimal: by (kind, country or covered, band)."""
    by_key = {(q["date"], q["isin"], q["fixing"]): q for q in quotes}
    year = [on for on in DAYS if quarter.replace(year=quarter.year - 1) <= on < quarter]
    samples = defaultdict(list)
    for each in (each for each in BONDS[:7] if day(each["maturity_date"]) > quarter):
        covered, maturity = each["sector"] == "covered", day(each["maturity_date"])
        bids = []
        for on in year:
            found = by_key.get(
                (str(on), each["isin"], "17:15" if covered or on.day == 7 else "16:00")
            )
            bids.append(found and Decimal(str(found["bid"])))
            if found:
                band = sum(maturity >= on.replace(year=on.year + n) if (on.month, on.day) != (2, 29)
                           else maturity.year - 2024 - (maturity.month < 3) >= n
                           for n in (1, 3, 5, 7, 10, 15, 30, 50))  # fmt: skip
                key = "spread", covered, None if covered else each["country"], BANDS[band]
                samples[key].append(Decimal(str(found["offer"])) - bids[-1])
        samples["move", covered, None, None] += [abs(b - a) for a, b in pairwise(bids) if a and b]
    return {
        key: (sorted(values)[-(-9772 * len(values) // 10_000) - 1], len(values))
        for key, values in samples.items()
    }


def test_each_quarter_comes_from_the_year_before_it():
    quotes = random_quotes()
    result = price(bonds=BONDS, prices=quotes)
    assert sorted(set(result.rows("price_thresholds", "effective_date"))) == [
        *("2023-04-03", "2023-07-03", "2023-10-02", "2024-01-02", "2024-04-02")
    ]
    for quarter, effective in (("2024-01-01", "2024-01-02"), ("2024-04-01", "2024-04-02")):
        columns = ("kind", "covered", "country", "band", "value", "observations")
        rows = result.rows("price_thresholds", *columns, effective_date=effective)
        found, expected = {r[:4]: r[4:] for r in rows}, plain_thresholds(quotes, day(quarter))
        assert {key: n for key, (_, n) in found.items() if n} == {
            k: v[1] for k, v in expected.items()
        }
        assert len(found) == 2 + 3 * len(BANDS)
        highest = defaultdict(Decimal)
        for key in sorted(expected, key=lambda key: BANDS.index(key[3] or BANDS[0])):
            value = expected[key][0]
            if value >= highest[key[:3]]:  # else it was repaired
                assert found[key][0] == float(value.quantize(Decimal("0.01"), ROUND_CEILING)), key
            highest[key[:3]] = max(highest[key[:3]], value)

    cuts = ["2023-03-31", "2023-04-02", "2023-04-03", "2023-12-31", "2024-01-01", "2024-02-10"]
    for name, rows in price(None, cuts, bonds=BONDS, prices=quotes).tables.items():
        assert_frame_equal(rows, result.tables[name], check_exact=True)


@pytest.mark.parametrize(("history", "decisions"), [(59, []), (60, ["held"])])
def test_under_sixty_days_of_history_only_the_sanity_checks_apply(history, decisions):
    days = business_days("2024-01-01", "2024-03-31")[-history:]
    prices = [quote(on, "A", 100.0) for on in days] + [quote("2024-04-02", "A", 110.0)]
    result = price(bonds=[bond("A", "2030-01-15")], prices=prices)
    assert result.rows("price_decisions", "decision") == decisions


def held_days(given, maturity="2030-01-15", **terms):
    """The days of April on which a spread of 0.5 is held, after a quarter of spreads of 0.1."""
    april = business_days("2024-04-01", "2024-04-08")
    prices = [quote(on, "A", 100.0) for on in business_days("2024-01-01", "2024-03-31")]
    prices += [quote(on, "A", 100.0, 100.5) for on in april]
    rows = [{"kind": "spread", "value": 0.5} | row for row in given]
    bonds = [bond("A", maturity, **terms)]
    result = price({"review": "manual"}, bonds=bonds, prices=prices, thresholds=rows)
    return [int(on[-2:]) for on in result.rows("price_decisions", "date", decision="held")]


ALL, WIDENING = [2, 3, 4, 5, 8], {"date": "2024-04-03", "until": "2024-04-04"}


@pytest.mark.parametrize(
    ("given", "held"),
    [
        ([], ALL),
        ([WIDENING], [2, 5, 8]),
        (
            [WIDENING | {"currency": "EUR", "country": "DE", "band": "5-7Y", "covered": False}],
            [2, 5, 8],
        ),
        ([WIDENING | {"currency": "GBP"}], ALL),
        ([WIDENING | {"country": "FR"}], ALL),
        ([WIDENING | {"band": "3-5Y"}], ALL),
        ([WIDENING | {"covered": True}], ALL),
        ([WIDENING | {"kind": "move"}], ALL),
        # A starting value gives way to a later quarter's calculation, but not to an earlier one.
        ([{"date": "2024-01-01"}], ALL),
        ([{"date": "2024-04-01"}], []),
        ([{"date": "2024-04-04"}], [2, 3]),
        ([{"date": "2024-04-01"}, {"date": "2024-04-05", "value": 0.2}], [5, 8]),
        ([{"date": "2024-04-01", "country": "DE"}, {"date": "2024-04-01", "value": 0.2}], []),
        # A widening never tightens.
        ([{"date": "2024-04-01"}, WIDENING | {"value": 0.2}], []),
    ],
)
def test_starting_values_and_widenings(given, held):
    assert held_days(given) == held


def test_a_covered_bond_has_thresholds_of_its_own():
    assert held_days([WIDENING | {"covered": True}], sector="covered") == [2, 5, 8]
    assert held_days([WIDENING | {"country": "DE"}], sector="covered") == ALL


def test_a_bond_changes_band_the_day_after_it_has_a_whole_number_of_years_left():
    assert held_days([{"date": "2024-04-01", "band": "5-7Y"}], "2029-04-03") == [4, 5, 8]
