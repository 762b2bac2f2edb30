"""What is drawn is the series, and what is written is the figure."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from closemark.report import words
from closemark.report.charts import chart, thinned
from closemark.report.performance import months_before, periods
from tests.support import day


def daily(values, first=date(2000, 1, 3)):
    days = [first + timedelta(n) for n in range(len(values))]
    return pl.Series(days), pl.Series(values, dtype=pl.Float64)


@pytest.mark.parametrize("length", [2, 249, 251, 501, 6900])
def test_thinning_keeps_the_ends_and_the_extremes(length):
    values = np.random.default_rng(length).normal(size=length)
    rows = thinned(values)
    assert {0, length - 1, values.argmin(), values.argmax()} <= set(rows)
    assert len(rows) <= 502


def test_thinning_keeps_every_one_day_spike():
    values, spikes = np.zeros(6900), np.arange(13, 6900, 97)
    values[spikes] = np.where(spikes % 2, spikes, -spikes)
    assert set(spikes) <= set(thinned(values))


def test_a_line_breaks_where_there_is_no_value():
    assert chart(*daily([0, 5, None, 10, 5])).path == "M0 1000 250 500h0M750 0 1000 500h0"
    assert chart(*daily([None, 5, None])) is None


@pytest.mark.parametrize(
    "values",
    [[0, 0], [100, 100], [100, 100.0001], [-0.7, 4.2], [1e4, 50, 0], [100, 1e-19], [3e6, 9e6]],
)
def test_the_scale_holds_the_line_and_no_two_labels_are_alike(values):
    drawn = chart(*daily(values), may_be_log=True)
    labels = [tick.label for tick in drawn.y_ticks]
    assert 2 <= len(set(labels)) == len(labels) <= 7
    assert all(0 <= int(each) <= 1000 for each in drawn.path[1:-2].split())


def test_a_time_axis_of_any_length_has_a_few_labels():
    for length in [*range(2, 800, 7), *range(800, 40_000, 997)]:
        ticks = chart(*daily(range(length))).x_ticks
        assert 2 <= len(ticks) <= 7, length
        assert all(0 <= tick.at_pct <= 100 for tick in ticks)


@pytest.mark.parametrize(
    ("last", "months", "start"),
    [
        ("2024-05-16", 3, "2024-02-16"),
        ("2024-05-30", 3, "2024-02-29"),
        ("2025-02-28", 12, "2024-02-29"),
        ("2025-11-28", 3, "2025-08-31"),  # a Friday, and the month's last weekday
        ("2025-01-15", 36, "2022-01-15"),
    ],
)
def test_where_a_trailing_period_starts(last, months, start):
    assert months_before(day(last), months) == day(start)


def test_only_a_period_over_a_year_is_annualised_and_none_is_cut_short():
    days = [day("2020-06-30"), day("2023-06-30"), day("2024-06-30")]
    found = periods(pl.DataFrame({"date": days, "return_pct": [None, 83.0125, -20.0]}))
    assert found["Since the first day"].annualised_pct == pytest.approx(10)  # 1.1 ** 4 = 1.4641
    assert found["1 year"].return_pct == pytest.approx(-20)
    assert found["1 year"].annualised_pct is None
    assert "5 years" not in found


def test_how_figures_and_messages_are_written():
    assert [words.signed(value) for value in (0.004, -0.004, 0.006)] == ["0.00", "0.00", "+0.01"]
    assert words.number(Decimal("1234.125")) == "1,234.13"
    assert [words.small(v) for v in (0, 1.23e-5, 3.14e-12)] == ["0.00", "0.000012", "3.1e-12"]
    assert words.message("<b> `a <i>`") == "&lt;b&gt; <code>a &lt;i&gt;</code>"
    assert words.message("a ` <b>") == "a ` &lt;b&gt;"
