"""The last step: constituents, analytics and levels, for all of a market's indexes at once."""

import polars as pl

from closemark.bonds.terms import resolve_terms
from closemark.core.arithmetic import divide
from closemark.core.dates import month_starts
from closemark.families.base import Outcome, Window, at_checkpoints
from closemark.families.mts import holdings, levels, marks, rebalance
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.holdings import INDEX_DAY, Holdings
from closemark.families.mts.timetable import CLOSING_REBALANCE_FROM, Month, index_calendar
from closemark.market.calendars import Calendar
from closemark.pricing.quotes import CLOSE, FIXINGS

INDICATIVE_ABOVE = 0.75  # of an index's bonds held at a fixing: MTS pricing 3.1.2
PUBLISHED_PLACES = 4


def calculate(window: Window[MtsIndex]) -> Outcome:
    calendar = index_calendar(window.indexes[0], window.feeds)
    terms = resolve_terms(window.feeds.rows("bonds"))
    settlements = marks.settlements(window, calendar)
    marked, marks_state = marks.mark(window, settlements, terms, calendar)

    book = window.tables["book"]
    timetable = _timetable(window, settlements, calendar)
    due = Holdings.due(timetable, book, pl.col("effective_date"), marked)
    due_next = Holdings.due(
        timetable, book, pl.when("is_rebalance").then("next_effective_date"), marked
    )
    held, new = due.priced(), due_next.priced().live()
    trades = rebalance.Trades.between(held.only(held.of_day("is_rebalance")).live(), new)

    totals = holdings.with_totals(held).hstack(trades.totals(len(timetable)))
    last_closes = window.carried("levels", **dict.fromkeys(levels.CARRIED, pl.Float64))
    days = levels.with_levels(totals, window.indexes, last_closes)
    closes = _after(window, last_closes, days)
    last_costs = window.carried("costs", isin=pl.String, share=pl.Float64)
    costs = _after(window, last_costs, trades.costs(days))

    family, business_days = pl.lit(FAMILY), window.tables["days"]["date"].to_list()
    changes = trades.changes(book, window.tables["verdicts"])
    return Outcome(
        tables={
            "bond_analytics": marks.bond_analytics(marked).with_columns(family=family),
            "index_levels": _closing_levels(days),
            "index_fixings": _fixing_levels(days),
            "index_analytics": days,
            "constituents": holdings.weighted(held, with_cash=True).with_columns(family=family),
            "rebalanced_holdings": holdings.weighted(new, with_cash=False).with_columns(
                family=family
            ),
            "profile_changes": pl.concat([changes, rebalance.other_changes(held)]),
            "contributions": _cost_contributions(costs, days),
        },
        state={
            "marks": marks_state,
            "levels": at_checkpoints(closes, business_days, window),
            "costs": at_checkpoints(costs, business_days, window),
        },
        stops=[
            *holdings.unpriced(due, "effective_date", terms),
            *holdings.unpriced(due_next, "next_effective_date", terms),
            *holdings.revived(held),
        ],
    )


def _after(window: Window[MtsIndex], carried: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """The state carried in, followed by the same columns of the indexes' dated `rows`."""
    before = carried.with_columns(date=pl.lit(window.after))
    return pl.concat([before, rows.rename({"index_id": "owner"}).select(before.columns)])


def _timetable(
    window: Window[MtsIndex], settlements: pl.DataFrame, calendar: Calendar
) -> pl.DataFrame:
    """A row for each index and day since its start, saying what kind of day it is."""
    day = pl.col("date")
    months = [Month.of(start, calendar) for start in month_starts(window.first, window.through)]
    morning = (day < CLOSING_REBALANCE_FROM) & pl.col(f"fixed_{rebalance.MORNING}")
    days = window.tables["days"].with_columns(
        start=day.dt.month_start(),
        is_rolled=day.is_in(window.tables["rolled_days"]["date"].implode()),
        strike=pl.when(morning).then(pl.lit(rebalance.MORNING)).otherwise(pl.lit(CLOSE)),
    )
    bases = pl.DataFrame([{"index_id": i.id, "basis": i.basis} for i in window.indexes])
    is_first, ends_month = day == pl.col("first_date"), day == pl.col("rebalance_day")
    return (
        days.join(pl.DataFrame(months), on="start")
        .join(settlements, on="date")
        .join(window.tables["starts"].join(bases, on="index_id"), on="basis")
        .filter(day >= pl.col("first_date"))
        .with_columns(
            is_first=is_first,
            is_rebalance=ends_month & ~is_first,
            # An index that starts on a month end opens with the next month's profile.
            effective_date=pl.when(is_first, ends_month)
            .then("next_effective_date")
            .otherwise("effective_date"),
        )
        .sort(INDEX_DAY)
    )


def _status(fixing: str) -> pl.Expr:
    mostly_held = pl.col(f"held_{fixing}") > INDICATIVE_ABOVE * pl.col("bond_count")
    indicative = mostly_held | (pl.col("is_rolled") & (fixing == CLOSE))
    return pl.when(indicative).then(pl.lit("indicative")).otherwise(pl.lit("firm"))


def _closing_levels(days: pl.DataFrame) -> pl.DataFrame:
    level, previous = pl.col("total_return_level"), pl.col("previous_total_return_level")
    return days.with_columns(
        published_level=level.round(PUBLISHED_PLACES, mode="half_away_from_zero"),
        return_pct=100 * divide(level - previous, previous),
        status=_status(CLOSE),
        opening_value=pl.when(~pl.col("is_first")).then("opening_value"),
        rebalanced="is_rebalance",
    )


def _fixing_levels(days: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(
        days.filter(f"fixed_{fixing}", ~pl.col("is_first") | (fixing == CLOSE)).select(
            *INDEX_DAY,
            fixing=pl.lit(fixing),
            price_level=f"price_level_{fixing}",
            total_return_level=f"total_return_level_{fixing}",
            status=_status(fixing),
        )
        for fixing in FIXINGS
    )


def _cost_contributions(costs: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
    """A rebalance's cost falls on the next day, and grows with that day's return."""
    growth = divide(pl.col("market_value") + pl.col("cash"), pl.col("opening_value"))
    next_days = days.select(*INDEX_DAY, "previous_day", growth=growth.fill_null(1.0))
    return next_days.join(
        costs, left_on=["previous_day", "index_id"], right_on=["date", "owner"]
    ).select(*INDEX_DAY, "isin", cost_bp=1e4 * pl.col("share") * pl.col("growth"))
