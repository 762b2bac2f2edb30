"""Each index's position, to and from the state that a window carries."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import polars as pl

from closemark.families.base import Stop, Window
from closemark.families.short.definition import ShortIndex
from closemark.families.short.formula import exact
from closemark.families.short.history import History, Position, Split
from closemark.families.short.legs import Mark

_NAME = "positions"
_SCHEMA: dict[str, Any] = {
    "follows": pl.String,
    "marked_on": pl.Date,
    "close": pl.Float64,
    "suspended": pl.Boolean,
    "level": pl.Decimal(38, 13),
    "converted_level": pl.Decimal(38, 13),
    "base_spot": pl.Float64,
    "split_triggered_on": pl.Date,
    "split_closes_left": pl.Int32,
}


def carried(window: Window[ShortIndex]) -> tuple[dict[str, Position], list[Stop]]:
    """The positions at the window's start, and a stop for each that no longer fits its index."""
    rows = {row["owner"]: row for row in window.carried(_NAME, **_SCHEMA).iter_rows(named=True)}
    positions, stops = {}, []
    for index in (index for index in window.indexes if index.id in rows):
        row = rows[index.id]
        if row["follows"] != _follows(index):
            reason = (
                f"it has followed {row['follows']}, and cannot go on from there with "
                f"{_follows(index)}. Restate its whole history, or define a new index."
            )
            stops.append(Stop(index.id, window.first, reason))
            continue
        triggered_on = row["split_triggered_on"]
        positions[index.id] = Position(
            Mark(row["marked_on"], exact(row["close"]), row["suspended"]),
            row["level"],
            row["converted_level"],
            row["base_spot"] and exact(row["base_spot"]),
            triggered_on and Split(triggered_on, row["split_closes_left"]),
        )
    return positions, stops


def at_checkpoints(
    histories: Sequence[History], window: Window[ShortIndex]
) -> dict[str, pl.DataFrame]:
    rows, checkpoints = [], window.checkpoints
    for history in histories:
        follows = _follows(history.index)
        for checkpoint in checkpoints:
            count = bisect_right(history.days, checkpoint, key=lambda day: day.day)
            if position := history.days[count - 1].position if count else history.opening:
                rows.append((history.index.id, checkpoint, follows, *_cells(position)))
    schema = {"owner": pl.String, "date": pl.Date, **_SCHEMA}
    return {_NAME: pl.DataFrame(rows, schema, orient="row")}


def _cells(position: Position) -> tuple[object, ...]:
    mark, level, converted_level, base_spot, split = position
    return (
        *(mark.day, float(mark.close), mark.suspended),
        *(level, converted_level, float(base_spot) if base_spot else None),
        *(split or (None, None)),
    )


def _follows(index: ShortIndex) -> str:
    """What a position means nothing without, should the index's keys change from some day on."""
    if index.conversion is None:
        return index.underlying
    return "{} converted from {} to {}".format(index.underlying, *index.conversion)
