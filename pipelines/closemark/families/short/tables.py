"""The published tables, from the indexes' histories.

Decimals reach Polars as text, which is both exact and its quickest way to take them.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import polars as pl

from closemark.core import contracts
from closemark.families.short.formula import Session
from closemark.families.short.history import History

_LEVEL = pl.Decimal(38, 13)


def of(histories: Sequence[History]) -> dict[str, pl.DataFrame]:
    histories = [history for history in histories if history.days]
    if not histories:
        return {}
    days = _days(histories)
    return {
        "index_levels": _levels(days),
        "short_sessions": _sessions(histories, days),
        "short_events": _events(histories),
    }


def published(level: pl.Expr) -> pl.Expr:
    """A decimal level to 2 places, halves up (Daily Short 1.5)."""
    return _float(level.round(2, mode="half_away_from_zero"))


def _days(histories: Sequence[History]) -> pl.DataFrame:
    """A row for each index and day."""
    days = [day for history in histories for day in history.days]
    indexes = pl.DataFrame(
        {
            "index_id": [history.index.id for history in histories],
            "is_price_index": [history.index.is_price_index for history in histories],
            "carried": _text(h.opening and h.opening.converted_level for h in histories),
            "carried_local": _text(h.opening and h.opening.level for h in histories),
        }
    )
    owner = [number for number, history in enumerate(histories) for _ in history.days]
    return indexes[owner].with_columns(
        date=pl.Series([day.day for day in days], dtype=pl.Date),
        status=pl.Series([day.status for day in days], dtype=pl.String),
        sessions=pl.Series([len(day.sessions) for day in days], dtype=pl.Int32),
        split_ratio=pl.Series([day.split_ratio for day in days], dtype=pl.Int32),
        local=_text(day.position.level for day in days),
        converted=_text(day.spot and day.position.converted_level for day in days),
        fx_rate=_text(day.spot for day in days).cast(pl.Float64),
    )


def _levels(days: pl.DataFrame) -> pl.DataFrame:
    def return_pct(level: pl.Expr, carried: str) -> pl.Expr:
        is_same_index = pl.col("index_id") == pl.col("index_id").shift()
        previous = pl.when(is_same_index).then(level.shift()).otherwise(carried)
        start = previous.cast(_LEVEL) * pl.col("split_ratio")
        return _float(level.cast(_LEVEL) - start) / _float(start) * 100

    level, is_price_index = pl.coalesce("converted", "local"), pl.col("is_price_index")
    return days.select(
        "date",
        "index_id",
        price_level=pl.when(is_price_index).then(level.cast(pl.Float64)),
        total_return_level=pl.when(~is_price_index).then(level.cast(pl.Float64)),
        published_level=published(level.cast(_LEVEL)),
        return_pct=return_pct(level, "carried"),
        local_return_pct=pl.when(pl.col("fx_rate").is_not_null()).then(
            return_pct(pl.col("local"), "carried_local")
        ),
        status=_status(pl.col("local").cast(_LEVEL)),
    )


def _sessions(histories: Sequence[History], days: pl.DataFrame) -> pl.DataFrame:
    each = [
        (day.leg, session)
        for h in histories
        for day in h.days
        if day.leg
        for session in day.sessions
    ]
    if not each:
        return contracts.table("short_sessions").empty()
    legs, sessions = zip(*each, strict=True)
    cells: dict[str, Any] = dict(zip(Session._fields, zip(*sessions, strict=True), strict=True))
    times = [pl.Series(n, cells.pop(n), pl.Datetime("us")) for n in ("triggered_at", "ended_at")]
    levels = [_text(cells.pop(n)).cast(_LEVEL).alias(n) for n in ("level_start", "level_end")]
    figures = {name: _text(values).cast(pl.Float64) for name, values in cells.items()}

    number, is_first = pl.col("session"), pl.col("session") == 1
    is_reset = (number < pl.col("sessions")) | pl.col("triggered_at").is_not_null()
    return (
        days.filter(pl.col("sessions") > 0)
        .with_columns(session=pl.int_ranges(1, pl.col("sessions") + 1))
        .explode("session")
        .with_columns(
            *times,
            *levels,
            **figures,
            days=pl.Series([(leg.bar.day - leg.start.day).days for leg in legs], dtype=pl.Int32),
            rate_pct=_text(leg.rate_pct for leg in legs).cast(pl.Float64),
            fee_pct=_text(leg.fee_pct for leg in legs).cast(pl.Float64),
        )
        .with_columns(
            pl.when(is_first).then(pl.col("rate_pct", "fee_pct")).name.keep(),
            days=pl.when(is_first).then("days").otherwise(0),
            split_ratio=pl.when(is_first).then("split_ratio").otherwise(1),
            return_pct=pl.col("leveraged_return_pct")
            + pl.col("interest_income_pct")
            - pl.col("borrowing_cost_pct")
            - pl.col("rebalancing_cost_pct"),
            status=_status(pl.col("level_end")),
            status_code=pl.when(is_reset)
            .then(pl.lit("X"))
            .when(pl.col("status") == "indicative")
            .then(pl.lit("H"))
            .when(is_first)
            .then(pl.lit("N"))
            .otherwise(pl.lit("R")),
        )
    )


def _events(histories: Sequence[History]) -> pl.DataFrame:
    rows = [
        {"index_id": h.index.id, "date": event.day, **event._asdict()}
        for h in histories
        for event in h.events
    ]
    return pl.DataFrame(rows, contracts.table("short_events").schema)


def _status(level: pl.Expr) -> pl.Expr:
    return pl.when(level == 0).then(pl.lit("ceased")).otherwise("status")


def _text(numbers: Iterable[Decimal | None]) -> pl.Series:
    return pl.Series([None if n is None else str(n) for n in numbers], dtype=pl.String)


def _float(decimal: pl.Expr) -> pl.Expr:
    """The nearest float. A plain cast divides by a power of ten, and can miss it."""
    return decimal.cast(pl.String).cast(pl.Float64)
