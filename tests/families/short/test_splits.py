"""Reverse splits and cessation, and that no cut between windows moves a bit."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from closemark.core.dates import DAY
from tests.families.short.harness import MONDAY, bars, decimals, index, rates, run
from tests.support import day


def closing_at(*levels):
    """The underlying's closes that take a 1x index from 110 through these levels."""
    closes, previous = [1000.0], 110
    for level in levels:
        closes.append(closes[-1] * (2 - level / previous))
        previous = level
    return closes


def one_x(closes):
    return run(index(1, base_level=110), underlyings=bars(*closes))


def events(result):
    columns = ("date", "kind", "state", "triggered_on", "effective_date")
    days = pl.col(pl.Date).dt.day()
    return result.events.select(columns).with_columns(days).rows()


def test_the_rule_books_split():
    closes = closing_at(99.55, 101, 87.5)
    result = one_x([*closes, closes[-1] * 1.01])
    assert result.levels["published_level"].to_list() == [110, 99.55, 101, 87.5, 8662.5]
    assert float(result.sessions["level_start"][-1]) == pytest.approx(8750, abs=1e-9)
    assert result.sessions["level_start"][-1] == 100 * result.sessions["level_end"][-2]
    assert result.sessions["split_ratio"].to_list() == [1, 1, 1, 100]
    assert result.levels["return_pct"][-1] == pytest.approx(-1, abs=1e-12)
    assert events(result) == [(5, "split", "announced", 5, 8), (8, "split", "applied", 5, 8)]


def test_a_split_goes_ahead_though_the_level_recovers():
    result = one_x(closing_at(99, 105, 108, 108))
    assert result.levels["published_level"][-1] == 10_800


def test_no_close_triggers_while_a_split_is_pending():
    result = one_x(closing_at(*[99] * 8))
    assert result.levels["published_level"].to_list() == [110, 99, 99, 99, *[9900] * 5]


@pytest.mark.parametrize(("level", "splits"), [(100, False), (99.999, True)])
def test_the_unrounded_close_must_be_below_100(level, splits):
    result = run(index(base_level=level), underlyings=bars(*[1000] * 4))
    assert result.levels["published_level"].to_list()[:3] == [100] * 3
    assert (result.levels["published_level"][3] > 100) == splits


def test_the_notice_counts_the_underlyings_days():
    closes = bars(*closing_at(*[99] * 5))
    del closes[2]
    result = run(index(1, base_level=110), underlyings=closes)
    assert events(result) == [(5, "split", "announced", 5, 8), (11, "split", "applied", 5, 11)]


def test_a_level_still_below_100_after_a_split_is_split_again():
    result = run(index(base_level=0.5), underlyings=bars(*[1000] * 7))
    assert result.levels["published_level"].to_list() == [0.5] * 3 + [50] * 3 + [5000]


def test_a_reset_works_during_the_notice_and_on_the_day_of_the_split():
    result = run(index(base_level=99), underlyings=bars(1000, 1200, 1200, 1440))
    assert result.closes == decimals(39.6, 39.6, 39.6, 1584, 1584)


def test_cessation_during_the_notice_cancels_the_split():
    result = run(
        index(base_level=99), underlyings=bars(900, {"open": 1200, "close": 900}, 900, 900)
    )
    assert result.levels.select("published_level", "return_pct", "status").rows() == [
        (99, None, "firm"),
        (0, -100, "ceased"),
    ]
    assert events(result) == [
        (4, "split", "announced", 4, 7),
        (5, "split", "cancelled", 4, None),
        (5, "cessation", "applied", 5, 5),
    ]
    assert not result.stops


def test_a_window_for_each_day_gives_the_bits_of_one_for_all():
    random = np.random.default_rng(3)
    closes = np.round(1000 * np.exp(np.cumsum(random.normal(0.03, 0.05, 45))), 2).tolist()
    rows = bars(*closes)
    rows[10]["high"], rows[35]["open"] = closes[9] * 1.21, closes[34] * 1.22
    for row in rows[20:23]:
        row["status"] = "H"
    days = [row["date"] for row in rows]
    feeds = {
        "underlyings": rows,
        "rates": rates({when: round(random.normal(1, 1), 4) for when in days[::3]}),
        "borrow_fees": [
            {"date": when, "underlying": "X", "fee_pct": round(random.random(), 3)}
            for when in days[::7]
        ],
        "fx": [
            {"date": d, "base": "USD", "quote": "GBP", "spot": 1 + random.random()} for d in days
        ],
    }
    keys = {"rate": "SONIA", "borrowing": True, "transaction_cost_pct": 0.15, "base_level": 300}
    indexes = [index(k, id=f"S{k}", **keys) for k in (1, 3, 5)]
    indexes.append(index(id="USD", currency="USD", base_date=days[4], **keys))

    whole = run(indexes, **feeds)
    assert set(whole.events["kind"]) == {"reset", "split", "cessation"}
    nights = run(indexes, [day(MONDAY) + DAY * n for n in range(60)], **feeds)
    alone = run(indexes[1], **feeds)
    for name in ("levels", "sessions", "events"):
        table = getattr(whole, name)
        assert_frame_equal(getattr(nights, name), table, check_exact=True)
        assert_frame_equal(getattr(alone, name), table.filter(index_id="S3"), check_exact=True)
