"""Each bond's value and analytics on each basis, worked out once for all the indexes on it."""

import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import has_plain_cash_flows, with_terms
from closemark.core.lookup import looked_up
from closemark.families.base import Window, at_checkpoints
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.ratings import with_ratings
from closemark.market.calendars import Calendar
from closemark.pricing.last_good import EXPLANATIONS, HELD
from closemark.pricing.quotes import CLOSE, FIXINGS

BOND_DAY = ("date", "basis", "isin")

_CARRIED = {
    "settlement_date": pl.Date,
    "clean_price": pl.Float64,
    "accrued": pl.Float64,
    "redeemed": pl.Boolean,
}


def settlements(window: Window[MtsIndex], calendar: Calendar) -> pl.DataFrame:
    """A row for each basis and business day."""
    days = window.tables["days"]["date"]
    dates = days.to_numpy()
    day_before = calendar.shift_all(dates, -1)
    return pl.concat(
        days.to_frame().with_columns(
            basis=pl.lit(basis),
            is_mid=index.price_side == "mid",
            previous_day=days.shift(fill_value=window.after),  # that dates the close before
            settlement_date=calendar.shift_all(dates, index.settlement_days),
            day_before=day_before,
            previous_settlement=calendar.shift_all(day_before, index.settlement_days),
        )
        for basis, index in sorted({index.basis: index for index in window.indexes}.items())
    )


def mark(
    window: Window[MtsIndex], settled: pl.DataFrame, terms: pl.DataFrame, calendar: Calendar
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The marks for each of the rows of `settlements`, and their state.

    On the day that settlement reaches maturity a bond is `redeemed`: priced at par, with nothing
    accrued. It has no marks after that.
    """
    tape = _described_tape(window, terms)
    priced = terms.filter(pl.col("terms_id").is_in(tape["terms_id"].unique().implode()))
    bonds = ResolvedBonds.of(priced, calendar)
    rows = (
        settled.join(tape, on="date", maintain_order="left_right")
        .with_columns(redeemed=pl.col("settlement_date") >= pl.col("maturity_date"))
        .with_columns(_price(fixing).alias(f"clean_{fixing}") for fixing in FIXINGS)
        .with_columns(clean_price=f"clean_{CLOSE}")
    )
    rows = bonds.analytics(rows).with_columns(pl.col("accrued").fill_null(0.0))

    carried = window.carried("marks", isin=pl.String, **_CARRIED)
    closes = pl.concat(
        [
            carried.with_columns(date=pl.lit(window.after)),
            rows.select(pl.col("basis").alias("owner"), "isin", *_CARRIED, "date"),
        ]
    )
    previous = closes.select(
        "isin", pl.col(*_CARRIED).name.prefix("previous_"), basis="owner", previous_day="date"
    )
    rows = (
        looked_up(rows, previous, ["previous_day", "basis", "isin"])
        .filter(~pl.col("redeemed") | ~pl.col("previous_redeemed"))
        .with_columns(_since=pl.coalesce("previous_settlement_date", "settlement_date"))
    )
    marks = rows.with_columns(bonds.coupon_received(rows, since="_since")).with_columns(
        price_change=pl.col("clean_price") - pl.col("previous_clean_price"),
        income=pl.col("accrued") - pl.col("previous_accrued") + pl.col("coupon"),
    )
    return marks, at_checkpoints(closes, window.tables["days"]["date"].to_list(), window)


def bond_analytics(marks: pl.DataFrame) -> pl.DataFrame:
    return marks.with_columns(pl.when(~pl.col("redeemed")).then(pl.col("clean_price", *MEASURES)))


def _described_tape(window: Window[MtsIndex], terms: pl.DataFrame) -> pl.DataFrame:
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


def _price(fixing: str) -> pl.Expr:
    bid, offer = pl.col(f"bid_{fixing}"), pl.col(f"offer_{fixing}")
    quoted = pl.when("is_mid").then((bid + offer) * 0.5).otherwise(bid)  # MTS 5.1
    return pl.when("redeemed").then(PAR).otherwise(quoted)
