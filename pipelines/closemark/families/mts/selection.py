"""The second step: when each index starts, and its profile for each month (MTS 6.1)."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from closemark.bonds.terms import resolve_terms
from closemark.core.dates import month_start, month_starts
from closemark.core.lookup import joined
from closemark.families.base import Outcome, Window
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.eligibility import candidates, select
from closemark.families.mts.profiles import BOOK, INDEX_MONTH, Profiles
from closemark.families.mts.schedule import Facts, Schedule
from closemark.families.mts.timetable import Month, index_calendar

_VERDICT = {"effective_date": pl.Date, "isin": pl.String, "rule": pl.String, "reason": pl.String}


def select_profiles(window: Window[MtsIndex]) -> Outcome:
    """Besides what it publishes, makes `book` (the profiles in play), `starts` and `verdicts`."""
    index, feeds, tape = window.indexes[0], window.feeds, window.tables["tape"]
    calendar, terms = index_calendar(index, feeds), resolve_terms(feeds.rows("bonds"))
    firsts = month_starts(month_start(window.first, -1), window.through)
    months = [Month.of(first, calendar) for first in firsts]
    prices_begin = _prices_begin(window)
    verdicts = select(
        window.indexes, candidates(index.currency, months, terms, tape, feeds, prices_begin)
    )
    official = feeds.rows("official_profiles", month_start(window.first)).with_columns(
        month=pl.col("effective_date").dt.month_start()
    )
    rolled, unready = _days_short_of_quotes(window)

    official_dates = official.group_by("index_id", "month").agg(
        pl.col("effective_date").unique().sort()
    )
    facts = Facts(
        window,
        calendar,
        months,
        priced=set(tape["date"].unique()),
        unready=dict(unready.select("date", "shortfall").rows()),
        selects=set(verdicts.filter("selected").select(INDEX_MONTH).unique().rows()),
        official={(index_id, month): dates for index_id, month, dates in official_dates.rows()},
    )
    first_dates = dict(window.carried("starts", first_date=pl.Date).rows())
    schedules = [Schedule.of(each, facts, first_dates.get(each.id)) for each in window.indexes]
    profiles = Profiles.of(
        [entry for schedule in schedules for entry in schedule.entries],
        calendar,
        verdicts=verdicts,
        official=official,
        carried=window.carried("profiles", **BOOK).rename({"owner": "index_id"}),
        terms=terms,
    )

    starts = pl.DataFrame(
        [(each.index.id, each.first_date) for each in schedules if each.first_date],
        schema={"index_id": pl.String, "first_date": pl.Date},
        orient="row",
    )
    carried = window.carried("verdicts", **_VERDICT).rename({"owner": "index_id"})
    reasons = pl.concat([carried, profiles.selections.select(carried.columns)])
    return Outcome(
        tables={
            "profiles": profiles.published,
            "selections": profiles.selections,
            "rolled_days": rolled.select(
                "date", family=pl.lit(FAMILY), market=pl.lit(index.market), reason="shortfall"
            ),
            "book": profiles.book,
            "starts": starts,
            "verdicts": reasons,
        },
        state=_state(window, months[1:], starts, profiles.book, reasons)
        | {"history": _history(window, prices_begin)},
        stops=[stop for schedule in schedules for stop in schedule.stops],
        warnings=_missing_amounts(profiles.selections),
    )


def _prices_begin(window: Window[MtsIndex]) -> date | None:
    """The first day on which the market had a price."""
    carried = window.carried("history", begins=pl.Date)["begins"]
    return min([*carried, *window.tables["tape"]["first_quoted"].unique()], default=None)


def _history(window: Window[MtsIndex], begins: date | None) -> pl.DataFrame:
    market = window.indexes[0].market
    rows = [(market, day, begins) for day in window.checkpoints if begins and begins <= day]
    return pl.DataFrame(
        rows, {"owner": pl.String, "date": pl.Date, "begins": pl.Date}, orient="row"
    )


def _days_short_of_quotes(window: Window[MtsIndex]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Those on which an operator has the last prices carried, and those that are waited for."""
    short = window.tables["days"].drop_nulls("shortfall")
    decided = sorted(window.feeds.rolled_days(window.indexes[0].market))
    is_rolled = pl.col("date").is_in(pl.Series(decided, dtype=pl.Date).implode())
    is_rolled |= window.roll_missing_days
    return short.filter(is_rolled), short.remove(is_rolled)


def _missing_amounts(selections: pl.DataFrame) -> dict[str, str]:
    """A bond that has settled and is quoted has an amount, so the feed must have a gap."""
    gaps = selections.filter(pl.col("par").is_null(), reason="fails minimum amount")
    first = gaps.sort("effective_date", "isin").unique("index_id", keep="first")
    return {
        index_id: f"leaves {isin} out of its {effective:%B %Y} selection, since the amounts feed "
        f"has no row for it by {fixed_on}. The selections view lists any others."
        for index_id, isin, effective, fixed_on in first.select(
            "index_id", "isin", "effective_date", "fixed_on"
        ).rows()
    }


def _state(
    window: Window[MtsIndex],
    months: Sequence[Month],
    starts: pl.DataFrame,
    book: pl.DataFrame,
    reasons: pl.DataFrame,
) -> dict[str, pl.DataFrame]:
    """A month end carries the next profile; any other day the current one and reasons too."""
    checkpoints = pl.DataFrame(
        {
            "date": window.checkpoints,
            "current": [month.effective_date for month in months],
            "next": [month.next_effective_date for month in months],
        }
    )
    started = starts.join(checkpoints, how="cross", maintain_order="left_right").filter(
        pl.col("first_date") <= pl.col("date")
    )
    within_month = started.filter(pl.col("date") != pl.col("date").dt.month_end())

    def needed(frame: pl.DataFrame, when: pl.DataFrame, which: str) -> pl.DataFrame:
        return joined(when.select("date", "index_id", effective_date=which), frame, INDEX_MONTH)

    state = {
        "starts": started.select("date", "index_id", "first_date"),
        "profiles": pl.concat(
            [needed(book, started, "next"), needed(book, within_month, "current")]
        ),
        "verdicts": needed(reasons, within_month, "next"),
    }
    return {name: frame.rename({"index_id": "owner"}) for name, frame in state.items()}
