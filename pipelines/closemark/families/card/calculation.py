"""The last step: constituents, analytics, hedges and levels."""

from collections.abc import Iterator

import polars as pl

from closemark.bonds.terms import resolve_terms
from closemark.core.arithmetic import ordered_sums
from closemark.core.dates import month_starts
from closemark.core.lookup import looked_up
from closemark.families.base import Outcome, Stop, Window, at_checkpoints
from closemark.families.card import marks, positions, rebalance, returns
from closemark.families.card.definition import BASIS, FAMILY, CardIndex
from closemark.families.card.positions import CLOSE, INDEX_DAY, TERMS
from closemark.families.card.timetable import Timetable

_POSITION = TERMS | CLOSE


def calculate(window: Window[CardIndex]) -> Outcome:
    if "starts" not in window.tables or window.tables["starts"].is_empty():
        return Outcome()
    feeds, timetable = window.feeds, Timetable.of(window.feeds)
    business_days = timetable.days(window.first, window.through)
    days = _index_days(window, business_days, timetable)
    carried = window.carried("positions", **_POSITION).with_columns(date=window.after)
    carried_levels = window.carried("levels", level=pl.Float64).with_columns(date=window.after)
    if days.is_empty():
        state = {"positions": carried, "levels": carried_levels}
        return Outcome(state={n: at_checkpoints(rows, [], window) for n, rows in state.items()})

    terms = resolve_terms(feeds.rows("bonds"))
    marked, bonds = marks.mark(window.tables["tape"], business_days, terms, timetable)
    rates = timetable.exchange_rates(feeds, window.first, window.through)
    openings, book = days.filter("opens"), window.tables["book"]
    profiles = openings.select(*INDEX_DAY, "effective_date", "index_currency", "is_hedged").join(
        book.select("index_id", "effective_date", "isin", "par").sort("isin"),
        on=["index_id", "effective_date"],
        maintain_order="left_right",
    )
    opened = positions.open_positions(profiles, marked, bonds, rates, feeds)
    seeds = pl.concat([carried, _as_state(opened)])
    held = positions.hold(days, seeds.rename({"owner": "index_id"}), marked, bonds, rates)

    opening_levels = {i.id: i.base_total_return_level or i.base_level for i in window.indexes}
    opening_levels |= dict(carried_levels.select("owner", "level").iter_rows())
    totals = returns.totals(held).join(days, on=INDEX_DAY, maintain_order="left")
    levels = returns.levels(totals, opening_levels)
    wholes = ("is_first", "opens", "previous_settlement", "previous_worth", "unhedged")
    held = looked_up(held, levels.select(*INDEX_DAY, *wholes, whole="market_value"), INDEX_DAY)
    new_values = ordered_sums(opened, INDEX_DAY, whole=returns.MARKET_VALUE)
    bought = _constituents(opened.join(new_values, on=INDEX_DAY, maintain_order="left"))
    earning = held.filter(~pl.col("is_first"))
    sold = earning.filter("opens", ~pl.col("redeemed")).with_columns(whole="unhedged")
    trades = rebalance.trades(_constituents(sold), bought, openings)

    last_day = pl.col("date") == business_days["date"][-1]
    closes = pl.concat([seeds, _as_state(held.filter(last_day, ~pl.col("opens")))])
    closing_levels = levels.select(owner="index_id", level="total_return_level", date="date")
    dates, months = business_days["date"].to_list(), month_starts(window.first, window.through)
    return Outcome(
        tables={
            "bond_analytics": marks.bond_analytics(marked, months, timetable, feeds),
            "index_levels": levels,
            "index_analytics": levels,
            "constituents": _constituents(held),
            "rebalanced_holdings": bought.join(days.filter("rebalanced"), on=INDEX_DAY, how="semi"),
            "contributions": returns.contributions(earning),
            "profile_changes": pl.concat(
                [
                    rebalance.changes(trades, book, window.tables["verdicts"]),
                    rebalance.repayments(earning),
                ]
            ),
            "card_turnover": rebalance.turnover(trades),
            "hedges": rebalance.hedges(positions.with_face_values(opened, bonds)),
        },
        state={
            "positions": at_checkpoints(closes, dates, window),
            "levels": at_checkpoints(pl.concat([carried_levels, closing_levels]), dates, window),
        },
        stops=[
            *_changes_of_currency(window, carried),
            *(stop for rows in (opened, held) for stop in positions.faults(rows, terms, rates)),
            *_nothing_bought(openings.join(opened, on=INDEX_DAY, how="anti")),
        ],
    )


def _index_days(
    window: Window[CardIndex], days: pl.DataFrame, timetable: Timetable
) -> pl.DataFrame:
    """A row for each index and day since its start. On a day that `opens`, a profile is bought."""
    indexes = pl.DataFrame(
        [(index.id, index.currency, index.hedged) for index in window.indexes],
        schema=["index_id", "index_currency", "is_hedged"],
        orient="row",
    ).join(window.tables["starts"], on="index_id")
    day, ends_month = pl.col("date"), pl.col("ends_month")
    held_in = pl.when(ends_month).then(day.dt.offset_by("1mo")).otherwise(day).dt.month_start()
    months = days.select(held_in).to_series().to_numpy()
    days = days.with_columns(
        effective_date=timetable.calendar.shift_all(months, 0),
        since=pl.when(ends_month).then(day).shift().forward_fill().fill_null(window.after),
    )
    is_first = day == pl.col("first_date")
    return (
        days.join(indexes, how="cross")
        .filter(day >= pl.col("first_date"))
        .with_columns(
            since=pl.max_horizontal("since", "first_date"),
            is_first=is_first,
            opens=is_first | ends_month,
            rebalanced=ends_month & ~is_first,
        )
        .sort(INDEX_DAY)
    )


def _as_state(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.select(pl.col("index_id").alias("owner"), *_POSITION, "date")


def _constituents(rows: pl.DataFrame) -> pl.DataFrame:
    """Positions as they are published, weighted in their `whole`."""
    return rows.select(
        *(*INDEX_DAY, "isin", "par"),
        family=pl.lit(FAMILY),
        basis=pl.lit(BASIS),
        market_value=returns.MARKET_VALUE,
        weight=returns.share(returns.MARKET_VALUE, pl.col("whole")).fill_null(0.0),
        cash=returns.CASH,
    )


def _changes_of_currency(window: Window[CardIndex], carried: pl.DataFrame) -> Iterator[Stop]:
    before = dict(carried.select("owner", "index_currency").unique().iter_rows())
    for index in window.indexes:
        if before.get(index.id, index.currency) != index.currency:
            reason = (
                f"its levels so far are in {before[index.id]}, so they cannot go on in "
                f"{index.currency}. Restate all of it, or give the new index another id."
            )
            yield Stop(index.id, window.first, reason)


def _nothing_bought(openings: pl.DataFrame) -> Iterator[Stop]:
    for day, index_id, month in openings.select(*INDEX_DAY, "effective_date").iter_rows():
        reason = (
            f"it has no bond to hold in {month:%B %Y}: no profile was fixed before today, or all "
            "of its bonds are repaid. Give an official profile, or a fixing date of today."
        )
        yield Stop(index_id, day, reason)
