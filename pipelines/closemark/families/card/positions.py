"""What each index holds from one month end to the next, and its value each day (CaRD 5.7).

A *position* is one bond in one index for one month. Its values are per 100 of par.
"""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import polars as pl

from closemark.bonds.analytics import ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import with_terms
from closemark.core.arithmetic import divide
from closemark.core.lookup import NOWHERE, Positions, looked_up, matches, positions
from closemark.families.base import Feeds, Stop
from closemark.families.card.rates import price_stop, rate_stop, with_rates
from closemark.market.currencies import ExchangeRates

INDEX_DAY = ("date", "index_id")
HUNDREDS = pl.col("par") * 0.01
REINVESTED_BEFORE = date(2022, 11, 1)  # CaRD 5.7.1, note 7
_DEPOSIT_RATE_LASTS = timedelta(days=31)
_DEPOSITS_ON_365 = ("AUD", "CAD", "GBP", "ILS", "KRW", "MYR", "NZD", "PLN", "SGD", "ZAR")

# Set when the position is opened.
TERMS = {
    "isin": pl.String,
    "par": pl.Float64,
    "currency": pl.String,
    "index_currency": pl.String,
    "opened": pl.Date,  # its settlement date
    "month_days": pl.Float64,
    "opening_yield_pct": pl.Float64,
    "opening_spot": pl.Float64,
    "opening_forward": pl.Float64,  # null where there is no hedge
    "pay_date": pl.Date,
    "daily_interest": pl.Float64,
}
# At a close. `value` is in the bond's currency, with its cash; `hedge` is the gain on the forward.
CLOSE = dict.fromkeys(("clean_price", "coupons", "value", "spot", "hedge"), pl.Float64)
RISK = ("yield_pct", "macaulay_duration", "modified_duration", "convexity", "dv01")
_MARKS = (
    *("terms_id", "settlement_date", "redeemed", "clean_price", "accrued", "coupon", "stale"),
    *("coupon_pct", "years_to_maturity", *RISK, "shortfall", "is_rolled"),
)


def open_positions(
    profiles: pl.DataFrame,
    marks: pl.DataFrame,
    bonds: ResolvedBonds,
    rates: ExchangeRates,
    feeds: Feeds,
) -> pl.DataFrame:
    """`profiles` has date, index_id, index_currency, is_hedged, effective_date, isin and par."""
    rows = with_rates(_marked(profiles, marks, "currency"), rates)
    is_hedged = pl.col("is_hedged") & (pl.col("currency") != pl.col("index_currency"))
    payments = bonds.coupons().drop("payment").sort("pay_date")
    return (
        _with_deposit_rates(rows.filter(pl.col("redeemed").ne_missing(True)), feeds)
        .join_asof(
            payments,
            left_on="settlement_date",
            right_on="pay_date",
            by="terms_id",
            strategy="forward",
            allow_exact_matches=False,
            check_sortedness=False,
        )
        .with_columns(
            is_hedged=is_hedged,
            opened="settlement_date",
            month_days=pl.col("effective_date").dt.days_in_month().cast(pl.Float64),
            opening_yield_pct="yield_pct",
            opening_spot="spot",
            opening_forward=pl.when(is_hedged).then("forward"),
            coupons=0.0,
            value=pl.col("clean_price") + pl.col("accrued"),
            hedge=0.0,
            cash=0.0,
        )
    )


def _with_deposit_rates(rows: pl.DataFrame, feeds: Feeds) -> pl.DataFrame:
    """Cash earns the one-month rate that stood when its month opened, where there is one."""
    days = rows["date"].unique().to_list() or [date.max]
    deposits = (
        feeds.rows("rates", min(days) - _DEPOSIT_RATE_LASTS, max(days))
        .filter(pl.col("rate_id").str.ends_with("-1M"))
        .select("date", "rate_pct", currency=pl.col("rate_id").str.strip_suffix("-1M"))
        .sort("date")
    )
    year = pl.when(pl.col("currency").is_in(_DEPOSITS_ON_365)).then(365.0).otherwise(360.0)
    earns = pl.when(pl.col("effective_date") < REINVESTED_BEFORE)
    return rows.join_asof(
        deposits, on="date", by="currency", tolerance=_DEPOSIT_RATE_LASTS, check_sortedness=False
    ).with_columns(daily_interest=earns.then(divide(pl.col("rate_pct"), 100 * year)).fill_null(0.0))


def hold(
    days: pl.DataFrame,
    opened: pl.DataFrame,
    marks: pl.DataFrame,
    bonds: ResolvedBonds,
    rates: ExchangeRates,
) -> pl.DataFrame:
    """Each position on each day, with `CLOSE` and the same as `previous_`.

    `days` has date, index_id and `since`: the date of the positions `opened` that it goes on from.
    """
    seeds = opened.sort(*INDEX_DAY, "isin").select(
        *("index_id", *TERMS), pl.col(*CLOSE).name.prefix("previous_"), since="date"
    )
    key = ["since", "index_id"]
    day, seed = matches(days, seeds, key)
    rows = days.select(*INDEX_DAY, "since")[day].hstack(seeds.drop(key)[seed])
    rows = with_rates(_marked(rows, marks, quoted_in="currency"), rates)
    # The holder before the index's first day had that day's coupon.
    coupon = pl.col("coupon") * (pl.col("date") > pl.col("since"))
    age = days.select(pl.int_range(pl.len()).over(key)).to_series().to_numpy()[day]
    before, coupons = _day_by_day(rows.with_columns(coupon), seed, age, len(seeds))
    rows = rows.with_columns(before, coupons).with_columns(cash=_cash())
    earlier = pl.col("earlier")

    elapsed = (pl.col("settlement_date") - pl.col("opened")).dt.total_days()
    dirty_price = ~pl.col("redeemed") * (pl.col("clean_price") + pl.col("accrued"))
    hedged_value = _at_opening_yield(rows, bonds) + pl.col("cash")
    hedge = hedge_gain(hedged_value, divide(elapsed, pl.col("month_days")))
    rows = rows.with_columns(value=dirty_price + pl.col("cash"), hedge=hedge.fill_null(0.0))
    return rows.with_columns(
        pl.when(earlier.is_null())
        .then(f"previous_{name}")
        .otherwise(pl.col(name).gather(earlier))
        .alias(f"previous_{name}")
        for name in CLOSE
    )


def _day_by_day(
    rows: pl.DataFrame, position: Positions, age: Positions, count: int
) -> tuple[pl.Series, pl.Series]:
    """Each position's row of the day before, and its coupons so far. `age` counts its days."""
    coupon, carried = rows["coupon"].to_numpy(), rows["previous_coupons"].to_numpy()
    earlier, coupons = np.empty(len(rows), np.int64), np.empty(len(rows))
    latest = np.full(count, NOWHERE)
    for days_held in range(age.max(initial=-1) + 1):
        at = np.flatnonzero(age == days_held)
        earlier[at], latest[position[at]] = latest[position[at]], at
        coupons[at] = coupon[at] + (coupons[earlier[at]] if days_held else carried[at])
    return (
        pl.Series("earlier", earlier).cast(pl.UInt32, strict=False),
        pl.Series("coupons", coupons, nan_to_null=True),
    )


def hedge_gain(face_value: pl.Expr, share_of_month: pl.Expr) -> pl.Expr:
    """The forward sale against today's spot. Its rate goes evenly from the opening spot (5.7.2)."""
    spot, forward = pl.col("opening_spot"), pl.col("opening_forward")
    return face_value * (spot + (forward - spot) * share_of_month - pl.col("spot"))


def with_face_values(opened: pl.DataFrame, bonds: ResolvedBonds) -> pl.DataFrame:
    """The hedged positions, with their value at the month end if their yields do not change."""
    rows = opened.drop_nulls("opening_forward").with_columns(
        settlement_date=pl.col("effective_date").dt.month_end()
    )
    price = _at_opening_yield(rows, bonds)
    rows = rows.with_columns(
        coupons=bonds.coupon_received(rows, since="opened"),
        redeemed=pl.col("maturity_date") <= pl.col("settlement_date"),
    )
    return rows.with_columns(face_value=HUNDREDS * (price + _cash()))


def _cash() -> pl.Expr:
    """The month's coupons and principal, with simple interest from the day that they are paid."""
    days = (pl.col("settlement_date") - pl.col("pay_date")).dt.total_days().clip(lower_bound=0)
    return (pl.col("coupons") + PAR * pl.col("redeemed")) * (1 + pl.col("daily_interest") * days)


def _at_opening_yield(rows: pl.DataFrame, bonds: ResolvedBonds) -> pl.Expr:
    """Each hedged row's dirty price, worked out once for all of the indexes that hold it."""
    key = ["terms_id", "settlement_date"]
    wanted = rows.select(*key, "opening_forward", yield_pct="opening_yield_pct")
    wanted = wanted.with_row_index("row").drop_nulls()
    own, twin = np.arange(len(wanted)), positions(wanted, wanted, key)
    # An index that started within the month opened the same bond at another yield.
    rates = wanted["yield_pct"].to_numpy()
    source = np.where(rates[twin] == rates, twin, own)
    distinct, prices = np.zeros(len(wanted)), np.zeros(len(rows))
    priced = bonds.dirty_price_at_yield(wanted.filter(source == own))
    distinct[source == own] = priced.fill_null(0.0).to_numpy()
    prices[wanted["row"].to_numpy()] = distinct[source]
    return pl.lit(pl.Series(prices))


def _marked(rows: pl.DataFrame, marks: pl.DataFrame, *also: str, **renamed: str) -> pl.DataFrame:
    wanted = marks.select("date", "isin", "maturity_date", *_MARKS, *also, **renamed)
    return looked_up(rows, wanted, ["date", "isin"])


def faults(rows: pl.DataFrame, terms: pl.DataFrame, rates: ExchangeRates) -> Iterator[Stop]:
    """What first stops each index, among opening positions or those held."""

    def firsts(wrong: pl.Expr) -> pl.DataFrame:
        return rows.filter(wrong).unique("index_id", keep="first", maintain_order=True)

    is_opening = "is_hedged" in rows.columns
    changed = (
        pl.col("yield_pct").is_null() if is_opening else pl.col("quoted_in") != pl.col("currency")
    )
    unvalued = firsts(pl.col("clean_price").is_null() | changed).select(*INDEX_DAY, "isin")
    for day, index_id, isin, known in with_terms(unvalued, terms, "terms_id").iter_rows():
        problem = (
            "has no terms. Add it to the bonds feed"
            if known is None
            else "cannot be valued: it must be an unmatured fixed-rate sovereign bullet, in one "
            "currency, with a price by then. Ingest its price or correct its terms"
        )
        yield Stop(index_id, day, f"{isin}, in its profile, {problem}, or correct the profile.")
    unready = pl.col("shortfall").is_not_null() & ~pl.col("redeemed")
    for row in firsts(unready).iter_rows(named=True):
        yield price_stop(row["index_id"], row["date"], row["shortfall"])
    due = {"spot": pl.col("currency").is_not_null()}
    due |= {"forward": pl.col("is_hedged")} if is_opening else {}
    for kind, is_due in due.items():
        for row in firsts(is_due & pl.col(kind).is_null()).iter_rows(named=True):
            pair = row["currency"], row["index_currency"]
            yield rate_stop(row["index_id"], kind, pair, row["date"], rates)
