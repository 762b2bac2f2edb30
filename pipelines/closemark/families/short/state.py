"""Where each index stands at a close, to and from the state that a window carries."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

import polars as pl

from closemark.core.steps import CHECKPOINT, Results, State, Stop, Window
from closemark.families.short.definition import ShortIndex
from closemark.families.short.formula import exact
from closemark.families.short.history import History, IndexClose, Split
from closemark.families.short.legs import UnderlyingClose


def _as_published(closes: pl.DataFrame, results: Results, day: date) -> pl.DataFrame:
    """An index goes on from the level at which its last published session ended."""
    sessions = results("short_sessions", day - timedelta(days=31), day).sort("date", "session")
    levels = sessions.group_by("index_id").agg(level=pl.last("level_end"))
    return closes.update(levels, on="index_id")


CLOSES = State("short_closes", required=True, published_after=_as_published)


def carried(window: Window[ShortIndex]) -> dict[str, IndexClose | Stop]:
    """Each started index's last close, or a stop where that no longer fits its keys."""
    rows = {row["index_id"]: row for row in window.carried(CLOSES).iter_rows(named=True)}
    found: dict[str, IndexClose | Stop] = {}
    for index in (index for index in window.indexes if index.id in rows):
        row = rows[index.id]
        if row["follows"] == _follows(index):
            found[index.id] = _close(row)
        else:
            reason = (
                f"it has followed {row['follows']}, and cannot go on from there with "
                f"{_follows(index)}. Put the old keys back, and define a new index for the new."
            )
            found[index.id] = Stop(index.id, window.first, reason)
    return found


def at_checkpoints(histories: Sequence[History], window: Window[ShortIndex]) -> pl.DataFrame:
    rows, checkpoints = [], window.checkpoints
    for history in histories:
        owner, follows = history.index.id, _follows(history.index)
        closes = ((day, history.close_on(day)) for day in checkpoints)
        rows += [(day, owner, follows, *_cells(close)) for day, close in closes if close]
    return pl.DataFrame(rows, {CHECKPOINT: pl.Date, **CLOSES.contract.schema}, orient="row")


def _close(row: dict[str, Any]) -> IndexClose:
    mark = UnderlyingClose(row["marked_on"], exact(row["close"]), row["suspended"])
    base_spot, spot = (row[name] and exact(row[name]) for name in ("base_spot", "spot"))
    split = row["split_triggered_on"] and Split(row["split_triggered_on"], row["split_closes_left"])
    return IndexClose(mark, row["level"], base_spot, spot, split)


def _cells(close: IndexClose) -> tuple[object, ...]:
    mark, level, base_spot, spot, split = close
    spots = (float(each) if each else None for each in (base_spot, spot))
    return (mark.day, float(mark.close), mark.suspended, level, *spots, *(split or (None, None)))


def _follows(index: ShortIndex) -> str:
    """What a close means nothing without, should the index's keys change from some day on."""
    if index.conversion is None:
        return index.underlying
    return "{} converted from {} to {}".format(index.underlying, *index.conversion)
