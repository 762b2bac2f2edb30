"""Each bond's value and analytics on one basis, worked out once for all the indexes on it."""

import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import has_plain_cash_flows, with_terms
from closemark.families.base import Window, at_checkpoints
from closemark.families.mts.definition import FAMILY, MtsIndex
from closemark.families.mts.ratings import with_ratings
from closemark.market.calendars import Calendar
from closemark.pricing.last_good import EXPLANATIONS, HELD
from closemark.pricing.quotes import CLOSE, FIXINGS

_CARRIED = {
    "isin": pl.String,
    "settlement_date": pl.Date,
    "clean_price": pl.Float64,
    "accrued": pl.Float64,
    "redeemed": pl.Boolean,
}


def described_tape(window: Window[MtsIndex], terms: pl.DataFrame) -> pl.DataFrame:
    """The tape of the bonds that can be valued, with their terms and ratings."""
    tape = with_terms(
        window.tables["tape"],
        terms.with_columns(plain=has_plain_cash_flows()),
        *("terms_id", "plain", "name", "issuer", "country", "sector", "coupon_pct"),
        "maturity_date",
    )
    decisions = {ruling.value: decision for ruling, (decision, _) in EXPLANATIONS.items()}
    return with_ratings(tape.filter("plain"), window.feeds.rows("ratings")).with_columns(
        *(pl.col(f"ruling_{f}").is_in([r.value for r in HELD]).alias(f"held_{f}") for f in FIXINGS),
        price_decision=pl.col(f"ruling_{CLOSE}").replace_strict(
            decisions, default=None, return_dtype=pl.String
        ),
    )


def mark(
    window: Window[MtsIndex],
    index: MtsIndex,
    tape: pl.DataFrame,
    bonds: ResolvedBonds,
    calendar: Calendar,
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The marks on the index's basis, by date and isin, and their state.

    On the day that settlement reaches maturity a bond is `redeemed`: priced at par, with nothing
    accrued. It has no marks after that.
    """
    days = window.tables["days"]["date"]
    settlement = pl.DataFrame(
        {
            "date": days,
            "settlement_date": calendar.shift_all(days.to_numpy(), index.settlement_days),
        }
    )
    redeemed = pl.col("redeemed")
    rows = (
        tape.join(settlement, on="date", maintain_order="left")
        .with_columns(redeemed=pl.col("settlement_date") >= pl.col("maturity_date"))
        .with_columns(
            pl.when(redeemed).then(PAR).otherwise(_price(index, fixing)).alias(f"clean_{fixing}")
            for fixing in FIXINGS
        )
        .with_columns(clean_price=f"clean_{CLOSE}")
    )
    rows = bonds.analytics(rows).with_columns(pl.col("accrued").fill_null(0.0))

    carried = window.carried("marks", **_CARRIED).filter(pl.col("owner") == index.basis)
    closes = pl.concat(
        [
            carried.select(*_CARRIED, date=pl.lit(window.after)),
            rows.select(*_CARRIED, "date"),
        ]
    )
    following = pl.DataFrame({"date": days.shift(fill_value=window.after), "_next": days})
    previous = closes.join(following, on="date").select(
        "isin", pl.col(*list(_CARRIED)[1:]).name.prefix("previous_"), date="_next"
    )
    rows = (
        rows.join(previous, on=["date", "isin"], how="left", maintain_order="left")
        .filter(~redeemed | ~pl.col("previous_redeemed"))
        .with_columns(_since=pl.coalesce("previous_settlement_date", "settlement_date"))
    )
    marks = rows.with_columns(bonds.coupon_received(rows, since="_since")).with_columns(
        price_change=pl.col("clean_price") - pl.col("previous_clean_price"),
        income=pl.col("accrued") - pl.col("previous_accrued") + pl.col("coupon"),
    )
    state = at_checkpoints(closes, days.to_list(), window)
    return marks, state.with_columns(owner=pl.lit(index.basis))


def bond_analytics(index: MtsIndex, marks: pl.DataFrame) -> pl.DataFrame:
    return marks.with_columns(
        pl.when(~pl.col("redeemed")).then(pl.col("clean_price", *MEASURES)),
        family=pl.lit(FAMILY),
        basis=pl.lit(index.basis),
    )


def _price(index: MtsIndex, fixing: str) -> pl.Expr:
    bid, offer = pl.col(f"bid_{fixing}"), pl.col(f"offer_{fixing}")
    return bid if index.price_side == "bid" else (bid + offer) * 0.5  # MTS 5.1
