"""The second step: when each index starts, and its profile for each month (CaRD 5.8)."""

from collections.abc import Iterator, Mapping, Sequence

import polars as pl

from closemark.core import contracts
from closemark.core.dates import month_end, month_start
from closemark.families.base import Outcome, Window
from closemark.families.card.definition import CardIndex
from closemark.families.card.schedule import Fixings, Schedule
from closemark.families.card.timetable import Timetable
from closemark.families.card.weights import FIXING, Key, key_frame

_MONTH = ("index_id", "effective_date")
_PUBLISHED = ("profiles", "selections", "card_buckets")


def fix_profiles(window: Window[CardIndex]) -> Outcome:
    """Besides what it publishes, makes `starts`, and the `book` and `verdicts` in play."""
    timetable = Timetable.of(window.feeds)
    starts = dict(window.carried("starts", first_date=pl.Date).iter_rows())
    if "tape" not in window.tables and not any(i.base_is_fixed for i in window.indexes):
        return Outcome()
    carried = {name: _carried(window, name) for name in _PUBLISHED}
    known = carried["profiles"].select(_MONTH).unique().rows()
    schedules = [
        Schedule(i, window, timetable, starts.get(i.id), {day for own, day in known if own == i.id})
        for i in window.indexes
    ]
    if "tape" not in window.tables:
        return Outcome(stops=[stop for schedule in schedules for stop in schedule.stops()])

    official = window.feeds.rows("official_profiles", month_start(window.first))
    official = official.with_columns(month=pl.col("effective_date").dt.month_start())
    fixings = Fixings(window, official.partition_by("index_id", "month", as_dict=True))
    fixings.make([key for s in schedules for key in map(s.scheduled, s.months) if s.covers(key)])
    for schedule in schedules:
        schedule.run(fixings)
    first_dates = pl.DataFrame(
        [(s.index.id, s.first_date) for s in schedules if s.first_date],
        schema={"index_id": pl.String, "first_date": pl.Date},
        orient="row",
    )
    keys = [key for schedule in schedules for key in schedule.own]
    own = _own_rows(fixings, keys, carried)
    profiles = pl.concat([own["profiles"], *_official_rows(fixings, schedules)])

    def published(rows: pl.DataFrame) -> pl.DataFrame:
        """What was fixed before an index's first day is published with that day."""
        dated = rows.join(first_dates, on="index_id", maintain_order="left").with_columns(
            date=pl.max_horizontal("date", "first_date")
        )
        return dated.filter(pl.col("date") > window.after).drop("first_date")

    is_official = pl.col("source") == "official"
    book = profiles.filter(is_official == is_official.any().over(_MONTH))
    # An opening profile that an official one replaces on the same day is never seen.
    shown = published(profiles).filter(is_official == is_official.any().over(*FIXING))
    return Outcome(
        tables={name: published(rows) for name, rows in own.items()}
        | {
            "profiles": shown,
            "book": book.drop("date"),
            "verdicts": own["selections"].drop("date"),
            "starts": first_dates,
        },
        state=_state(window, first_dates, own | {"profiles": profiles}),
        stops=[stop for schedule in schedules for stop in schedule.stops()],
        warnings={k.index_id: text for k in keys if (text := fixings.results[k].warnings.get(k))},
    )


def _carried(window: Window[CardIndex], name: str) -> pl.DataFrame:
    contract = contracts.table(name)
    rows = window.state.get(name, pl.DataFrame())
    return contract.conform(rows.rename({"owner": "index_id", "made_on": "date"}, strict=False))


def _own_rows(
    fixings: Fixings, keys: Sequence[Key], carried: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    parts = {name: [rows] for name, rows in carried.items()}
    for fixed in {id(fixings.results[key]): fixings.results[key] for key in keys}.values():
        used = key_frame([key for key in keys if fixings.results[key] is fixed])
        bonds, buckets = (
            rows.join(used, on=FIXING, how="semi", maintain_order="left")
            for rows in (fixed.bonds, fixed.buckets)
        )
        held = bonds.filter("selected").with_columns(fixed_on="date", source=pl.lit("selection"))
        for name, rows in zip(_PUBLISHED, (held, bonds, buckets), strict=True):
            parts[name].append(contracts.table(name).conform(rows))
    return {name: pl.concat(frames) for name, frames in parts.items()}


def _official_rows(fixings: Fixings, schedules: Sequence[Schedule]) -> Iterator[pl.DataFrame]:
    for key in (key for schedule in schedules for key in schedule.official):
        rows = fixings.official[key.index_id, month_start(key.effective_date)].with_columns(
            effective_date=key.effective_date,
            date=key.day,
            fixed_on=key.day,
            source=pl.lit("official"),
        )
        yield contracts.table("profiles").conform(rows)


def _state(
    window: Window[CardIndex], starts: pl.DataFrame, made: Mapping[str, pl.DataFrame]
) -> dict[str, pl.DataFrame]:
    """By a month end every profile has been bought, so only a window that ends sooner has any."""
    checkpoints = pl.DataFrame({"date": window.checkpoints})
    started = starts.join(checkpoints, how="cross").filter(pl.col("first_date") <= pl.col("date"))
    state = {"starts": started.rename({"index_id": "owner"})}
    if window.through != month_end(window.through):
        for name, rows in made.items():
            ahead = rows.filter(pl.col("effective_date") > month_end(window.through))
            state[name] = ahead.rename({"index_id": "owner", "date": "made_on"}).with_columns(
                date=window.through
            )
    return state
