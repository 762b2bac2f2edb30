"""Each index's position, to and from the state that a window carries."""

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
    "base_spot": pl.Float64,
    "spot": pl.Float64,
    "split_triggered_on": pl.Date,
    "split_closes_left": pl.Int32,
}


def carried(window: Window[ShortIndex]) -> dict[str, Position | Stop]:
    """Each started index's position, or a stop where that no longer fits its keys."""
    rows = {row["owner"]: row for row in window.carried(_NAME, **_SCHEMA).iter_rows(named=True)}
    found: dict[str, Position | Stop] = {}
    for index in (index for index in window.indexes if index.id in rows):
        row = rows[index.id]
        if row["follows"] == _follows(index):
            found[index.id] = _position(row)
        else:
            reason = (
                f"it has followed {row['follows']}, and cannot go on from there with "
                f"{_follows(index)}. Put the old keys back, and define a new index for the new."
            )
            found[index.id] = Stop(index.id, window.first, reason)
    return found


def at_checkpoints(
    histories: Sequence[History], window: Window[ShortIndex]
) -> dict[str, pl.DataFrame]:
    rows, checkpoints = [], window.checkpoints
    for history in histories:
        owner, follows = history.index.id, _follows(history.index)
        positions = ((day, history.position(day)) for day in checkpoints)
        rows += [
            (owner, day, follows, *_cells(position)) for day, position in positions if position
        ]
    schema = {"owner": pl.String, "date": pl.Date, **_SCHEMA}
    return {_NAME: pl.DataFrame(rows, schema, orient="row")}


def _position(row: dict[str, Any]) -> Position:
    mark = Mark(row["marked_on"], exact(row["close"]), row["suspended"])
    base_spot, spot = (row[name] and exact(row[name]) for name in ("base_spot", "spot"))
    split = row["split_triggered_on"] and Split(row["split_triggered_on"], row["split_closes_left"])
    return Position(mark, row["level"], base_spot, spot, split)


def _cells(position: Position) -> tuple[object, ...]:
    mark, level, base_spot, spot, split = position
    spots = (float(each) if each else None for each in (base_spot, spot))
    return (mark.day, float(mark.close), mark.suspended, level, *spots, *(split or (None, None)))


def _follows(index: ShortIndex) -> str:
    """What a position means nothing without, should the index's keys change from some day on."""
    if index.conversion is None:
        return index.underlying
    return "{} converted from {} to {}".format(index.underlying, *index.conversion)
