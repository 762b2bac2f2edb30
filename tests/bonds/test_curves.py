import numpy as np
import pytest

from closemark.bonds.curves import Curves


def fitted(years, yields, at):
    curves = Curves.fit(np.zeros(len(years), int), np.array(years, float), np.array(yields, float))
    return curves.yield_pct(np.zeros(len(at), int), np.array(at, float))


def loadings(years):
    short = (1 - np.exp(-years / 3)) / (years / 3)
    return np.column_stack([np.ones(len(years)), short, short - np.exp(-years / 3)])


def test_many_curves_match_lapack_and_their_own_bits_alone():
    random = np.random.default_rng(1)
    curve = random.permutation(np.repeat(np.arange(40), random.integers(5, 60, 40)))
    years, yields = random.uniform(1, 50, len(curve)), random.normal(0, 2, len(curve))
    together = Curves.fit(curve, years, yields).yield_pct(curve, years - 0.9)
    for own in (curve == number for number in range(40)):
        weights = np.linalg.lstsq(loadings(years[own]), yields[own])[0]
        assert together[own] == pytest.approx(loadings(years[own] - 0.9) @ weights, abs=1e-8)
        assert np.array_equal(together[own], fitted(years[own], yields[own], years[own] - 0.9))


def test_a_negative_curve_is_recovered_down_to_no_life_at_all():
    years = np.array([1.0, 2, 5, 10, 30])
    yields = loadings(years) @ [0.2, -1.0, -0.8]
    assert fitted(years, yields, [0, *years]) == pytest.approx([-0.8, *yields])


@pytest.mark.parametrize(
    ("years", "yields", "a_year_shorter"),
    [
        ([7], [-0.3], [-0.3]),
        ([2, 5, 10], [-0.6, -0.3, 0.2], [-0.7, -0.4, 0.1]),
        ([5, 5], [1.0, 1.2], [1.1, 1.1]),
        # Six basis points over a week is no slope of 3% a year.
        ([5, 5.01, 5.02], [1.0, 1.03, 1.06], [1.03] * 3),
        # Five bonds at two lives say nothing of a hump.
        ([2, 2, 2, 10, 10], [1, 1, 1, 1.8, 1.8], [0.9, 0.9, 0.9, 1.7, 1.7]),
    ],
)
def test_a_thin_market_gets_a_line_or_a_flat_curve(years, yields, a_year_shorter):
    assert fitted(years, yields, np.subtract(years, 1)) == pytest.approx(a_year_shorter)
