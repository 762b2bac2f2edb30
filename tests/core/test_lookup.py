"""Joins by position, against Polars' own."""

from datetime import date

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from closemark.core.lookup import looked_up, matches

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
