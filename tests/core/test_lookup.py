"""Joins by position, against Polars' own."""

import random
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from closemark.core.lookup import as_of, looked_up, matches
from closemark.core.numbering import distinct, numbered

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
    assert_frame_equal(looked_up(rows, table, on), expected)


@settings(derandomize=True, deadline=None)
@given(KEYS, KEYS, ON)
def test_matches_are_an_inner_joins_pairs(rows, table, on):
    table = table.sort(on)
    pairs = rows.with_row_index("left").join(table.with_row_index("right"), on=on)
    expected = pairs.select("left", "right").sort(pl.all()).rows()
    assert list(zip(*matches(rows, table, on), strict=True)) == expected


def test_texts_that_share_a_slot_keep_their_own_numbers():
    draw = random.Random(1)
    texts = [f"XS{number:010d}" for number in draw.sample(range(10**10), 90_000)]
    known, cells = texts[:70_000], [None, *draw.choices(texts, k=200_000)]
    number = {text: position for position, text in enumerate(known)}
    found = numbered(pl.Series(cells), pl.Series(known))
    assert found.tolist() == [number.get(cell, -1) for cell in cells]
    assert distinct(pl.Series(cells)).to_list() == sorted(set(cells[1:]))


@pytest.mark.parametrize("count", [0, 30, 5_000])  # only many rows are worth the coarse table
def test_as_of_is_polars_own(count):
    draw = random.Random(count)

    def rows(count, names):
        days = [date(2024, 1, 1) + timedelta(draw.randrange(300)) for _ in range(count)]
        cells = {"date": days, "name": draw.choices(names, k=count)}
        return pl.DataFrame(cells, {"date": pl.Date, "name": pl.String}).sort("date")

    wanted = rows(count, [None, "a", "b", "c", "unknown"])
    table = rows(200, ["a", "b", "c", "unused"]).with_row_index("value")
    expected = wanted.join_asof(table, on="date", by="name", check_sortedness=False)
    assert_frame_equal(as_of(wanted, table, "name"), expected)
