"""The last step: constituents, analytics and levels, for each basis in a market."""

from collections.abc import Sequence
from datetime import date

import polars as pl

from closemark.bonds.analytics import ResolvedBonds
from closemark.bonds.terms import resolve_terms
from closemark.core.arithmetic import divide, ordered_sums
from closemark.core.dates import month_starts
from closemark.families.base import Outcome, Window, at_checkpoints, combined
from closemark.families.mts import holdings, levels, marks, rebalance
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.holdings import INDEX_DAY
from closemark.families.mts.timetable import CLOSING_REBALANCE_FROM, Month, index_calendar
from closemark.market.calendars import Calendar
from closemark.pricing.quotes import CLOSE, FIXINGS

INDICATIVE_ABOVE = 0.75  # of an index's bonds held at a fixing: MTS pricing 3.1.2
PUBLISHED_PLACES = 4

_SUMMED = (
    *("bond_count", "notional", "market_value", "cash", "live_clean"),
    *(f"{name}_{fixing}" for name in ("clean", "dirty", "held") for fixing in FIXINGS),
)


def calculate(window: Window[MtsIndex]) -> Outcome:
    calendar = index_calendar(window.indexes[0], window.feeds)
    terms = resolve_terms(window.feeds.rows("bonds"))
    tape = marks.described_tape(window, terms)
    priced = terms.filter(pl.col("terms_id").is_in(tape["terms_id"].unique().implode()))
    bonds = ResolvedBonds.of(priced, calendar)
    outcomes = []
    for basis in sorted({index.basis for index in window.indexes}):
        indexes = [index for index in window.indexes if index.basis == basis]
        marked, state = marks.mark(window, indexes[0], tape, bonds, calendar)
        analytics = marks.bond_analytics(indexes[0], marked)
        outcomes += [
            Outcome({"bond_analytics": analytics}, {"marks": state}),
            _calculate_indexes(window, indexes, marked, terms, calendar),
        ]
    return combined(outcomes)


def _calculate_indexes(
    window: Window[MtsIndex],
    indexes: Sequence[MtsIndex],
    marked: pl.DataFrame,
    terms: pl.DataFrame,
    calendar: Calendar,
) -> Outcome:
    book, timetable = window.tables["book"], _timetable(window, indexes, calendar)
    month_ends = timetable.filter("is_rebalance")
    due = holdings.find_marks(holdings.due(timetable, book, "effective_date"), marked)
    due_next = holdings.find_marks(holdings.due(month_ends, book, "next_effective_date"), marked)
    stops = [stop for rows in (due, due_next) for stop in holdings.unpriced(rows, terms)]

    held = holdings.valued(due, marked)
    old, new = (
        holdings.valued(rows, marked, *rebalance.STRIKE_QUOTES).filter(~pl.col("redeemed"))
        for rows in (due.join(month_ends, on=INDEX_DAY, how="semi"), due_next)
    )
    trades = rebalance.Trades.between(old, new, timetable)
    days = (
        timetable.join(holdings.totals(held), on=INDEX_DAY, how="left")
        .join(trades.totals(), on=INDEX_DAY, how="left")
        .with_columns(pl.col(*_SUMMED, "^(entry|exit|own)_.*$").fill_null(0.0))
        .sort(INDEX_DAY)
    )
    carried = window.carried("levels", **dict.fromkeys(levels.CARRIED, pl.Float64))
    days = pl.concat(
        levels.chain(
            index,
            days.filter(pl.col("index_id") == index.id),
            carried.filter(pl.col("owner") == index.id),
        )
        for index in indexes
    ).sort(INDEX_DAY)

    own = pl.col("owner").is_in([index.id for index in indexes])
    closes = pl.concat(
        [
            carried.filter(own).with_columns(date=pl.lit(window.after)),
            days.select(pl.col("index_id").alias("owner"), *levels.CARRIED, "date"),
        ]
    )
    costs = pl.concat(
        [
            window.carried("costs", isin=pl.String, share=pl.Float64)
            .filter(own)
            .with_columns(date=pl.lit(window.after)),
            trades.costs(days).select(pl.col("index_id").alias("owner"), "isin", "share", "date"),
        ]
    )
    labels = {"family": pl.lit(FAMILY), "basis": pl.lit(indexes[0].basis)}
    new_values = ordered_sums(new, INDEX_DAY, market_value=pl.col("market_value"))
    business_days = window.tables["days"]["date"].to_list()
    return Outcome(
        tables={
            "index_levels": _closing_levels(days),
            "index_fixings": _fixing_levels(days),
            "index_analytics": days,
            "constituents": holdings.weighted(held, days).with_columns(**labels),
            "rebalanced_holdings": holdings.weighted(new, new_values).with_columns(
                cash=0.0, **labels
            ),
            "profile_changes": pl.concat(
                [
                    trades.changes(timetable, book, window.tables["verdicts"]),
                    rebalance.other_changes(held),
                ]
            ),
            "contributions": _cost_contributions(costs, days),
        },
        state={
            "levels": at_checkpoints(closes, business_days, window),
            "costs": at_checkpoints(costs, business_days, window),
        },
        stops=stops,
    )


def _timetable(
    window: Window[MtsIndex], indexes: Sequence[MtsIndex], calendar: Calendar
) -> pl.DataFrame:
    """A row for each index and day since its start, saying what kind of day it is."""
    days, day = window.tables["days"], pl.col("date")
    months = [Month.of(start, calendar) for start in month_starts(window.first, window.through)]
    previous_days = calendar.shift_all(days["date"].to_numpy(), -1)
    rolled: list[date] = window.tables["rolled_days"]["date"].to_list()
    morning = (day < CLOSING_REBALANCE_FROM) & pl.col(f"fixed_{rebalance.MORNING}")
    days = days.with_columns(
        start=day.dt.month_start(),
        previous_day=day.shift(fill_value=window.after),
        previous_settlement=calendar.shift_all(previous_days, indexes[0].settlement_days),
        is_rolled=day.is_in(pl.Series(rolled, dtype=pl.Date).implode()),
        strike=pl.when(morning).then(pl.lit(rebalance.MORNING)).otherwise(pl.lit(CLOSE)),
    ).join(pl.DataFrame(months), on="start")
    starts = window.tables["starts"].filter(pl.col("index_id").is_in([i.id for i in indexes]))
    is_first, ends_month = day == pl.col("first_date"), day == pl.col("rebalance_day")
    return (
        days.join(starts, how="cross")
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
    level, previous = pl.col("total_return_level"), pl.col("previous_level")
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
