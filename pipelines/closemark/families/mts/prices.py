"""The first step: the price of every bond of a market at every fixing, whoever holds it."""

from datetime import date

import numpy as np
import polars as pl

from closemark.bonds.terms import resolve_terms, with_terms
from closemark.core.dates import DAY
from closemark.families.base import Feeds, Outcome, Window, at_checkpoints
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.timetable import index_calendar
from closemark.market.calendars import Calendar
from closemark.pricing.last_good import EXPLANATIONS, Ruling, Tape, last_good_prices
from closemark.pricing.quotes import CLOSE, FIXINGS, Flags, Quotes, latest, lay_out, offered_to
from closemark.pricing.readiness import LAST_EXPECTED_DAYS_BEFORE_MATURITY, Readiness

SECTORS = ("sovereign", "bill", "covered")  # MTS pricing 1.1.2

_CARRIED = {
    "isin": pl.String,
    "bid": pl.Float64,
    "offer": pl.Float64,
    "first_quoted": pl.Date,
    "in_reference": pl.Boolean,
}


def in_market(index: MtsIndex) -> pl.Expr:
    return (pl.col("currency") == index.currency) & pl.col("sector").is_in(SECTORS)


def last_data_day(index: MtsIndex, feeds: Feeds, after: date) -> date | None:
    isins = feeds.rows("bonds").filter(in_market(index))["isin"]
    span = feeds.span("prices")
    if span is None or isins.is_empty():
        return None
    usable = offered_to(FAMILY) & pl.col("isin").is_in(isins.implode())
    first = max(span[0], after + DAY)
    for year in range(span[1].year, first.year - 1, -1):
        prices = feeds.rows("prices", max(first, date(year, 1, 1)), date(year, 12, 31))
        last: date | None = prices.filter(usable).select(pl.col("date").max()).item()
        if last is not None:
            return last
    return None


def price_market(window: Window[MtsIndex]) -> Outcome:
    """Makes `tape`, a row per priced bond and day, and `days`, a row per business day.

    In every array here, day 0 is the close carried in from before the window.
    """
    index, feeds = window.indexes[0], window.feeds
    calendar = index_calendar(index, feeds)
    business_days = calendar.days(window.first, window.through)
    days = pl.Series("date", [window.after]).append(business_days)
    terms = resolve_terms(feeds.rows("bonds"))
    carried = window.carried("last_prices", **_CARRIED)
    prices = feeds.rows("prices", window.first, window.through)
    in_play = terms.filter(in_market(index))["isin"]
    quoted = prices["isin"].unique()
    isins = quoted.filter(quoted.is_in(in_play.implode())).append(carried["isin"]).unique().sort()

    days_left = _days_to_maturity(index, terms, days, isins)
    alive = _alive(days_left, days, calendar)
    quotes = lay_out(prices, FAMILY, days, isins)
    before = isins.to_frame().join(carried, on="isin", how="left", maintain_order="left")
    quotes.bid[0, -1], quotes.offer[0, -1] = before["bid"].to_numpy(), before["offer"].to_numpy()
    tape = last_good_prices(quotes, alive, window.settings.prices)

    present = quotes.present & alive[:, np.newaxis, :]
    was_quoted = np.any(present, axis=1)
    was_quoted[0] = before["in_reference"].fill_null(False).to_numpy()
    still_due = days_left > LAST_EXPECTED_DAYS_BEFORE_MATURITY
    readiness = Readiness.of(was_quoted, present[:, -1], still_due)
    fixed = np.any(present, axis=2)
    fixed[:, -1] = True

    rows = _tape_rows(tape, days, before, readiness.reference)
    state = rows.select(
        "date", "isin", "first_quoted", "in_reference", bid=f"bid_{CLOSE}", offer=f"offer_{CLOSE}"
    ).with_columns(owner=pl.lit(index.market))
    recorded = fixed[:, :, np.newaxis] & (days_left > 0)[:, np.newaxis, :]
    recorded[0] = False
    return Outcome(
        tables={
            "tape": rows.filter(pl.col("date") > window.after).drop("in_reference"),
            "days": pl.DataFrame([days, readiness.shortfalls(days, isins, index.currency)])
            .hstack([pl.Series(f"fixed_{f}", fixed[:, n]) for n, f in enumerate(FIXINGS)])
            .slice(1),
            "price_decisions": _decisions(quotes, tape, recorded, days, isins).with_columns(
                family=pl.lit(FAMILY), market=pl.lit(index.market)
            ),
        },
        state={"last_prices": at_checkpoints(state, business_days.to_list(), window)},
    )


def _days_to_maturity(
    index: MtsIndex, terms: pl.DataFrame, days: pl.Series, isins: pl.Series
) -> np.ndarray:
    """Day x bond, on that day's terms. NaN where the bond is not in the market."""
    grid = days.to_frame().join(isins.to_frame(), how="cross", maintain_order="left_right")
    left = with_terms(grid, terms, "currency", "sector", "maturity_date").select(
        pl.when(in_market(index)).then((pl.col("maturity_date") - pl.col("date")).dt.total_days())
    )
    return left.to_series().cast(pl.Float64).to_numpy().reshape(len(days), len(isins))


def _alive(days_left: np.ndarray, days: pl.Series, calendar: Calendar) -> Flags:
    """A bond stays until the first business day on or after its maturity, when it is repaid."""
    dates = days.to_numpy()
    since_previous = (dates - calendar.shift_all(dates, -1)).astype(np.int64)
    alive: Flags = days_left + since_previous[:, np.newaxis] > 0
    alive[0] = True
    return alive


def _tape_rows(tape: Tape, days: pl.Series, before: pl.DataFrame, reference: Flags) -> pl.DataFrame:
    priced = ~np.isnan(tape.bid[:, -1])
    since = latest(priced & ~np.roll(priced, 1, axis=0))
    first_quoted = np.where(since > 0, days.to_numpy()[since], before["first_quoted"].to_numpy())
    day, bond = np.nonzero(priced)
    columns = {
        f"{name}_{fixing}": values[:, number][priced]
        for name, values in (("bid", tape.bid), ("offer", tape.offer), ("ruling", tape.ruling))
        for number, fixing in enumerate(FIXINGS)
    }
    return pl.DataFrame(
        {
            "date": days.gather(day),
            "isin": before["isin"].gather(bond),
            "first_quoted": pl.Series(first_quoted[priced], dtype=pl.Date),
            "in_reference": reference[priced],
            **columns,
        },
        nan_to_null=True,
    )


def _decisions(
    quotes: Quotes, tape: Tape, recorded: Flags, days: pl.Series, isins: pl.Series
) -> pl.DataFrame:
    unusual = recorded & (tape.ruling != Ruling.TAKEN) & (quotes.present | ~np.isnan(tape.bid))
    day, fixing, bond = np.nonzero(unusual)
    ruling = pl.Series(tape.ruling[unusual])
    decisions, reasons = ({r.value: text[n] for r, text in EXPLANATIONS.items()} for n in (0, 1))
    return pl.DataFrame(
        {
            "date": days.gather(day),
            "fixing": pl.Series(FIXINGS).gather(fixing),
            "isin": isins.gather(bond),
            "quoted_price": quotes.bid[unusual],
            "used_price": tape.bid[unusual],
            "decision": ruling.replace_strict(decisions, return_dtype=pl.String),
            "reason": ruling.replace_strict(reasons, return_dtype=pl.String),
        },
        nan_to_null=True,
    )
