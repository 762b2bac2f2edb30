"""The short indexes' feeds: underlyings, their ticks, and borrowing fees."""

from datetime import date, timedelta

import polars as pl

from closemark.core.steps import Feeds
from closemark.quality import history
from closemark.quality.measures import Sheet, count, largest, words

_GAP = timedelta(days=70)
MEMORY = _GAP + 2 * history.RECENT
TICK_MEMORY = 2 * history.RECENT

# The feed does not say where an underlying trades, so a repeat is excused by any of these.
_CALENDARS = ("TARGET", "UK", "US", "JAPAN")
_ROUNDING = 1.001


def underlyings(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    close = pl.col("close")
    # Some vendors write 0 for an open or a high that they do not have.
    opened, high = (pl.when(pl.col(name) > 0).then(name) for name in ("open", "high"))
    rows = history.with_past(rows, ["underlying"], "close", _GAP)
    same_bar = pl.all_horizontal(
        pl.col(name).eq_missing(history.earlier(name)) for name in ("close", "open", "high")
    )
    rows = rows.with_columns(
        market="underlying",
        unchanged=close == pl.col("last"),
        # A closed market's bar may be its last close three times. One with a range was traded.
        is_same_bar=same_bar & ((opened != close) | (high != close)),
        fingerprint=history.fingerprint("close"),
    )
    days = rows.group_by("date").agg(**history.day_totals()).with_columns(feed=pl.lit(""))
    days = history.with_repeats(days, ["feed"]).filter(pl.col("compared") >= 3)
    days = history.open_days(days.filter(pl.col("repeated") > 0.5), feeds, _CALENDARS)
    repeats = rows.join(days.select("date", "repeated", "same_as"), on="date")

    own = rows.with_columns(
        compared=pl.col("unchanged").is_not_null().cast(pl.Int32),
        unchanged=pl.col("unchanged").fill_null(False).cast(pl.Int32),
    )
    own = history.with_repeats(own, ["underlying"]).filter("is_same_bar", pl.col("repeated") > 0)
    bar = words("open {}, high {}, close {}", "open", "high", close)
    moved, again = words("{} after {}", close, "last"), words("{}, as on {}", bar, "last_date")
    width = pl.max_horizontal(history.times(opened, close), history.times(high, close))
    measures = [
        largest("close_factor", history.jump("close"), moved, above=1.1),
        largest("bar_factor", width, bar, above=1.5),
        count("low_highs", high * _ROUNDING < pl.max_horizontal(opened, close), bar),
    ]
    repeated = largest("repeated_share", pl.col("repeated"), words("those of {}", "same_as"))
    same_bars = count("repeated_bars", pl.col("is_same_bar"), again)
    own = history.open_days(own, feeds, _CALENDARS)
    return [Sheet(rows, *measures), Sheet(repeats, repeated), Sheet(own, same_bars)]


def ticks(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    level, time = pl.col("level"), pl.col("time")
    # Under any other status a value is not a traded one.
    rows = rows.filter(pl.col("status").is_in(["N", "K"]))
    rows = rows.with_columns(market="underlying", clock=time.dt.time())
    rows = history.with_past(rows, ["underlying"], "level", history.RECENT)
    days = rows.group_by("market", "date").agg(
        pl.col("batch_id").max(),
        fingerprint=history.fingerprint("clock", "level").sum(),
        levels=level.n_unique(),
        ends=pl.col("clock").max(),
        last_level=level.sort_by("time").last(),
    )
    days = history.with_past(days, ["market"], "ends", history.RECENT).with_columns(
        is_repeat=pl.col("fingerprint") == history.earlier("fingerprint", 1, history.RECENT)
    )
    first, last = rows.select(first=pl.min("date"), last=pl.max("date")).row(0)
    closes = feeds.rows("underlyings", first or date.max, last or date.max)
    days = days.join(
        closes.select("date", "close", market="underlying"), on=["date", "market"], how="left"
    )
    early = (pl.min_horizontal("last", "prior") - pl.col("ends")).dt.total_minutes()
    moved = words("{} at {} after {}", level, "clock", "last")
    jumps = largest("tick_factor", history.jump("level"), moved, above=1.5)
    gap, is_busy = history.times(pl.col("last_level"), pl.col("close")), pl.col("levels") >= 10
    apart = words("the last tick is {} and the close {}", "last_level", "close")
    ended = words("at {}, after {} on {}", "ends", "last", "last_date")
    measures = [
        largest("close_factor", gap, apart, above=1.5),
        count("repeated_days", pl.col("is_repeat") & is_busy, words("those of {}", "last_date")),
        largest("early_end_minutes", pl.when(is_busy).then(early), ended),
    ]
    return [Sheet(rows, jumps), Sheet(days, *measures)]


def borrow_fees(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    fee, weight = pl.col("fee_pct"), pl.col("weight")
    # One stock's fee can leap when it becomes hard to borrow. The middle one's cannot.
    cuts = rows.group_by("date", market="underlying").agg(
        pl.col("batch_id").max(),
        fee_pct=fee.median(),
        weights=pl.when(weight.count() > 0).then(weight.sort().sum()),
    )
    weighted = cuts.with_columns(until=pl.col("date") + timedelta(days=62))
    cuts = history.with_past(cuts.filter(fee > 0), ["market"], "fee_pct")
    cuts = cuts.with_columns(until=history.until_rescaled("fee_pct"))
    moved = words("{} after {}", fee, "last")
    total = words("they sum to {}", pl.col("weights").round(4))
    return [
        Sheet(cuts, largest("fee_factor", history.jump("fee_pct"), moved, above=5)),
        Sheet(weighted, largest("weight_gap", (pl.col("weights") - 1).abs(), total, above=0.001)),
    ]
