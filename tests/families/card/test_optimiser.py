"""The programmes against the rule book's constraints and an exact simplex in rational numbers."""

import numpy as np
import pytest

from closemark.core.errors import DataError
from closemark.families.card.optimiser import Buckets, Constraints, Optimiser
from tests.families.card.plain import best_return

PROGRAMMES = [("XOPV", 1), ("XOPV", 1.5), ("XOMV", 1), ("XOMV", 1.25), ("LO", 1)]
TWO_COUNTRIES = [("A", 30, 2, 1), ("A", 30, 8, 3), ("B", 20, 2, -0.5), ("B", 20, 10, 0.5)]


def buckets_of(rows):
    country, value, duration, gain = zip(*rows, strict=True)
    value = np.array(value, dtype=float)
    return Buckets(country, value / value.sum(), np.array(duration, float), np.array(gain, float))


def random_universe(seed, countries):
    """Sizes span four orders. Every third universe has coarse returns, and so many ties."""
    random, rows = np.random.default_rng(seed), []
    for country in range(countries):
        carry = random.normal(2, 2)
        for years in np.sort(random.choice([2, 4, 6, 8, 11, 19], random.integers(1, 7), False)):
            gain = round(carry + 0.05 * years + random.normal(0, 0.3), 3 if seed % 3 else 0)
            duration = round(years * random.uniform(0.8, 1), 2)
            rows.append((f"C{country:02}", int(10 ** random.uniform(0, 4)), duration, gain))
    return rows


def test_two_countries_of_two_buckets():
    weight = Optimiser().solve(buckets_of(TWO_COUNTRIES), "XOPV").weight
    assert 100 * weight == pytest.approx([51.3333, 24.6667, 0, 24], abs=5e-5)


@pytest.mark.parametrize(("variant", "multiple"), PROGRAMMES)
def test_random_universes(variant, multiple):
    optimiser = Optimiser()
    for seed, countries in enumerate([1, 2, 3, 4, 5, 7] * 10 + [23]):
        rows = random_universe(seed, countries)
        country, universe, duration, gain = buckets = buckets_of(rows)
        weight = optimiser.solve(buckets, variant, multiple).weight

        assert weight.min() >= 0
        assert abs(weight.sum() - 1) <= 1e-9
        assert abs((weight - universe) @ duration) <= 1e-9
        measures = {"XOPV": [duration], "XOMV": [1], "LO": [duration, 1]}[variant]
        for own in (np.equal(country, code) * m for code in set(country) for m in measures):
            excess = weight @ own - multiple * (universe @ own)
            assert (abs(excess) if multiple == 1 else excess) <= 1e-9
        assert weight @ gain >= universe @ gain - 1e-12
        assert weight @ gain == pytest.approx(float(best_return(rows, variant, multiple)), abs=1e-9)


@pytest.mark.parametrize(("variant", "multiple"), PROGRAMMES)
def test_ties_go_the_same_way_in_any_base_currency_and_after_any_other_solve(variant, multiple):
    used = Optimiser()
    for seed in range(0, 60, 3):
        buckets = buckets_of(random_universe(seed, 5))
        fresh = Optimiser().solve(buckets, variant, multiple).weight
        assert np.array_equal(used.solve(buckets, variant, multiple).weight, fresh)
        converted = buckets._replace(expected_return_pct=(100 + buckets[3]) * 0.9471 - 100)
        assert used.solve(converted, variant, multiple).weight == pytest.approx(fresh, abs=1e-10)


def test_with_nothing_to_gain_the_buckets_nearest_the_duration_are_held():
    flat = buckets_of([("A", 1, duration, 3.0) for duration in (2, 4, 6, 8, 15)])
    assert Optimiser().solve(flat, "LO").weight == pytest.approx([0, 0, 0.5, 0.5, 0])


def test_a_bucket_is_held_once_it_makes_up_its_shortfall():
    buckets = buckets_of(TWO_COUNTRIES)
    shortfall = Optimiser().solve(buckets, "XOPV").shortfall_pct
    assert list(shortfall > 0) == [False, False, True, False]
    for share, is_held in ((0.999, False), (1.001, True)):
        better = buckets._replace(expected_return_pct=buckets[3] + share * shortfall)
        assert (Optimiser().solve(better, "XOPV").weight[2] > 0) == is_held


def test_an_infeasible_programme_names_its_constraint():
    with pytest.raises(DataError, match=r"Infeasible.*the PV01 of A is 3 and must be at most 1\.5"):
        Optimiser().solve(buckets_of(TWO_COUNTRIES), "XOPV", 0.5)


@pytest.mark.parametrize(
    ("weight", "words"),
    [
        ([0.3, 0.3 + 1e-9, 0.2, 0.2 + 1e-9], "the modified duration is"),
        ([0.4, 0.3, 0.1, 0.2], "the PV01 of"),
        ([0.58, 0.23, -0.0625, 0.2525], "below zero"),
        ([np.nan, 0.3, 0.2, 0.2], "is nan"),
    ],
)
def test_the_check_after_a_solve_can_fail(weight, words):
    buckets = buckets_of(TWO_COUNTRIES)
    constraints = Constraints.of(buckets, "XOPV", 1)
    assert constraints.broken_by(buckets.weight) is None
    assert words in constraints.broken_by(np.array(weight))
