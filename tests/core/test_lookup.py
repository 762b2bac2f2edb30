"""Lookups on a grid, against Polars' own joins."""

import random
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from closemark.core.lookup import as_of, left_join_on_grid
from closemark.core.numbering import numbered

SCHEMA = {"text": pl.String, "day": pl.Date, "number": pl.Int32}
KEYS = st.lists(
    st.tuples(
        st.sampled_from([None, "", "a", "b"]),
        st.sampled_from([None, date.min, date(2024, 1, 1), date(2024, 1, 2)]),
        st.sampled_from([None, -1, 0, 1, 2**31 - 1]),
    ),
    max_size=40,
).map(lambda rows: pl.DataFrame(rows, SCHEMA, orient="row"))
ON = st.lists(st.sampled_from(list(SCHEMA)), min_size=1, unique=True)


@settings(derandomize=True, deadline=None)
@given(KEYS, KEYS, ON)
def test_a_lookup_is_a_left_join(rows, table, on):
    table = table.select(on).unique(maintain_order=True).with_row_index("value")
    expected = rows.join(table, on=on, how="left", maintain_order="left")
    assert_frame_equal(left_join_on_grid(rows, table, on), expected)


def test_texts_that_share_a_slot_keep_their_own_numbers():
    draw = random.Random(1)
    texts = [f"XS{number:010d}" for number in draw.sample(range(10**10), 90_000)]
    known, cells = texts[:70_000], [None, *draw.choices(texts, k=200_000)]
    number = {text: position for position, text in enumerate(known)}
    found = numbered(pl.Series(cells), pl.Series(known))
    assert found.tolist() == [number.get(cell, -1) for cell in cells]


@pytest.mark.parametrize("count", [0, 30, 5_000])
def test_as_of_takes_rows_in_any_order(count):
    draw = random.Random(count)

    def rows(count, names):
        days = [date(2024, 1, 1) + timedelta(draw.randrange(300)) for _ in range(count)]
        cells = {"date": days, "name": draw.choices(names, k=count)}
        return pl.DataFrame(cells, {"date": pl.Date, "name": pl.String}).sort("date")

    wanted = rows(count, [None, "a", "b", "c", "unknown"])
    table = rows(200, ["a", "b", "c", "unused"]).with_row_index("value")
    expected = wanted.join_asof(table, on="date", by="name", check_sortedness=False)
    order = draw.sample(range(count), count)
    assert_frame_equal(as_of(wanted[order], table, "name"), expected[order])
