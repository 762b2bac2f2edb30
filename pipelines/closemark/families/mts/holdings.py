"""What the indexes hold each day, and its totals (MTS Appendix B)."""

from collections.abc import Iterator

import polars as pl

from closemark.bonds.terms import with_terms
from closemark.core.arithmetic import divide, ordered_sums
from closemark.core.lookup import NOWHERE, looked_up, matches, positions
from closemark.families.base import Stop
from closemark.families.mts.marks import BOND_DAY
from closemark.pricing.quotes import FIXINGS

INDEX_DAY = ("date", "index_id")
# Prices are per 100 of par.
HUNDREDS = pl.col("par") * 0.01

_LIVE = ~pl.col("redeemed")
_RISK = ("macaulay_duration", "modified_duration", "convexity", "dv01")
_MARKS = (
    *("redeemed", "clean_price", "accrued", "coupon", "previous_clean_price", "previous_accrued"),
    *("previous_redeemed", "coupon_pct", "yield_pct", "years_to_maturity", *_RISK),
    *(f"{name}_{fixing}" for name in ("clean", "held") for fixing in FIXINGS),
)


def due(
    timetable: pl.DataFrame, book: pl.DataFrame, month: str, marks: pl.DataFrame
) -> pl.DataFrame:
    """For each index and day, the profile whose effective date is in the column `month`.

    `mark` is the bond's row in `marks`, or `NOWHERE`.
    """
    days = timetable.select(
        *(*INDEX_DAY, "basis", "is_first", "is_rebalance", "day_before", "previous_settlement"),
        effective_date=month,
    )
    profiles = book.sort("index_id", "effective_date", "isin")
    month_key = ["index_id", "effective_date"]
    day, holding = matches(days, profiles, month_key)
    rows = days[day].hstack(profiles.drop(month_key)[holding])
    return rows.with_columns(mark=pl.Series(positions(rows, marks, BOND_DAY)))


def unpriced(rows: pl.DataFrame, terms: pl.DataFrame) -> Iterator[Stop]:
    """A stop for each index that should hold a bond with no mark, unless it has been repaid."""
    # By the terms of the day before: new ones could date a repayment that the index never had.
    gaps = rows.filter(mark=NOWHERE).with_columns(day="date", date="day_before")
    gaps = with_terms(gaps, terms, "maturity_date")
    repaid = (pl.col("maturity_date") <= pl.col("previous_settlement")).fill_null(False)
    first_gaps = gaps.filter(~repaid).unique("index_id", keep="first", maintain_order=True)
    for gap in first_gaps.iter_rows(named=True):
        problem = (
            "has no terms. Add it to the bonds feed"
            if gap["maturity_date"] is None
            else "cannot be valued: it must be a fixed-coupon sovereign bond, bill or covered "
            "bond in the index's currency, with a price by then. Ingest its price or correct its "
            "terms"
        )
        reason = (
            f"{gap['isin']}, in its {gap['source']} profile for {gap['effective_date']:%B %Y}, "
            f"{problem}, or correct the profile."
        )
        yield Stop(gap["index_id"], gap["day"], reason)


def revived(holdings: pl.DataFrame) -> Iterator[Stop]:
    """A stop for each index in which new terms bring back a bond whose cash it has had."""
    back = holdings.filter(~pl.col("is_first"), pl.col("previous_redeemed").fill_null(True))
    first = back.unique("index_id", keep="first", maintain_order=True)
    for day, index_id, isin in first.select(*INDEX_DAY, "isin").rows():
        reason = (
            f"{isin} was repaid, but by its terms on {day} it has not matured. Correct its "
            "maturity_date, or the valid_from of its new terms."
        )
        yield Stop(index_id, day, reason)


def valued(rows: pl.DataFrame, marks: pl.DataFrame, *also: str) -> pl.DataFrame:
    """The rows that have a mark, with it and their `market_value`."""
    rows = rows.remove(mark=NOWHERE)
    stale = pl.col("price_decision").is_in(["held", "rolled"]).fill_null(False) & _LIVE
    return rows.hstack(marks.select(*_MARKS, *also, stale=stale)[rows["mark"]]).with_columns(
        market_value=HUNDREDS * _LIVE * (pl.col("clean_price") + pl.col("accrued")),
        # The holder before the index's first day had that day's coupon.
        cash=HUNDREDS
        * ~pl.col("is_first")
        * (pl.col("coupon") + pl.col("redeemed") * pl.col("clean_price")),
    )


def totals(holdings: pl.DataFrame) -> pl.DataFrame:
    """Per index and day: the published analytics, and the values that the levels divide."""
    value, par = pl.col("market_value"), pl.col("live_par")
    live_hundreds, risk = pl.col("live_hundreds"), pl.col("risk")
    holdings = holdings.with_columns(
        live_par=pl.col("par") * _LIVE,
        live_hundreds=HUNDREDS * _LIVE,
        risk=value * pl.col("modified_duration"),
    )
    at_fixings: dict[str, pl.Expr] = {}
    for fixing in FIXINGS:
        clean = pl.col(f"clean_{fixing}")
        at_fixings |= {
            f"clean_{fixing}": live_hundreds * clean,
            f"dirty_{fixing}": live_hundreds * (clean + pl.col("accrued")),
            f"held_{fixing}": pl.col(f"held_{fixing}") & _LIVE,
        }
    sums = ordered_sums(
        holdings,
        INDEX_DAY,
        bond_count=_LIVE,
        notional=par,
        market_value=value,
        cash=pl.col("cash"),
        repaid=HUNDREDS * ~_LIVE * pl.col("clean_price"),
        opening_value=HUNDREDS * (pl.col("previous_clean_price") + pl.col("previous_accrued")),
        with_yield=value * pl.col("yield_pct").is_not_null(),
        risk=risk,
        yield_pct=risk * pl.col("yield_pct"),
        coupon_pct=par * pl.col("coupon_pct"),
        years_to_maturity=par * pl.col("years_to_maturity"),
        stale_weight=value * pl.col("stale"),
        **{name: value * pl.col(name) for name in _RISK},
        **at_fixings,
    )
    weights = dict.fromkeys(_RISK, "with_yield") | {
        "yield_pct": "risk",
        "coupon_pct": "notional",
        "years_to_maturity": "notional",
        "stale_weight": "market_value",
    }
    return sums.with_columns(
        pl.when(pl.col(weight) != 0).then(divide(pl.col(name), pl.col(weight))).alias(name)
        for name, weight in weights.items()
    )


def weighted(holdings: pl.DataFrame, sums: pl.DataFrame) -> pl.DataFrame:
    """The holdings as they are published, given each index and day's `market_value`."""
    whole = sums.select(*INDEX_DAY, whole="market_value")
    share = divide(pl.col("market_value"), pl.col("whole"))
    rows = holdings.select(*INDEX_DAY, "isin", "basis", "par", "market_value", "cash")
    weight = pl.when(pl.col("whole") != 0).then(share).otherwise(0.0)
    return looked_up(rows, whole, INDEX_DAY).with_columns(weight=weight)
