"""Each bond's value and analytics, worked out once for all the indexes. Settlement is same-day."""

import polars as pl

from closemark.bonds.analytics import MEASURES, RISK, ResolvedBonds
from closemark.families.base import Window, at_checkpoints
from closemark.families.canada_hy.definition import BASIS, FAMILY, CanadaIndex, bond_calendar
from closemark.families.canada_hy.eligibility import RATING

_CARRIED = {
    "isin": pl.String,
    "settlement_date": pl.Date,
    "clean_price": pl.Float64,
    "accrued": pl.Float64,
}
_FACTS = (
    *("date", "isin", "terms_id", "in_default", "repaid_share", "repaid_price", "grade"),
    *("name", "country", "sector", "maturity_date"),
)


def mark(window: Window[CanadaIndex]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The marks of the bonds that are in play or quoted, and their state.

    `row` is each mark's place in `bond_days`. A defaulted bond trades flat, and has no yield.
    """
    days = window.tables["days"]["date"]
    is_quoted = pl.col("fresh_price").is_not_null() & pl.col("has_known_flows")
    is_alive = (pl.col("date") < pl.col("maturity_date")) & pl.col("outstanding").ne_missing(0)
    rows = (
        window.tables["bond_days"]
        .with_row_index("row")
        .filter(pl.lit(window.tables["in_play"]["in_play"]) | (is_quoted & is_alive))
        .select(
            "row", *_FACTS, price_decision="decision", clean_price="price", settlement_date="date"
        )
    )
    terms = window.tables["terms"].join(rows, on="terms_id", how="semi", maintain_order="left")
    bonds = ResolvedBonds.of(terms, bond_calendar(window.feeds), window.feeds.rows("schedules"))
    performing = ~pl.col("in_default")
    rows = (
        bonds.analytics(rows)
        .with_columns(bonds.accrual(rows))
        .with_columns(
            pl.when(performing).then(pl.col(*RISK, "simple_yield_pct", "dv01")),
            accrued=pl.col("accrued") * performing,
        )
    )

    carried = window.carried("marks", **_CARRIED).select(*_CARRIED, date=pl.lit(window.after))
    closes = pl.concat([carried, rows.select(*_CARRIED, "date")])
    eve = pl.DataFrame({"date": days, "_eve": days.shift(fill_value=window.after)})
    previous = closes.select(
        "isin", pl.exclude("isin", "date").name.prefix("previous_"), _eve="date"
    )
    rows = (
        rows.join(eve, on="date", maintain_order="left")
        .join(previous, on=["_eve", "isin"], how="left", maintain_order="left")
        .with_columns(_since=pl.coalesce("previous_settlement_date", "date"))
    )
    coupon = pl.lit(bonds.coupon_received(rows, since="_since")) * performing
    marks = rows.with_columns(
        coupon=coupon,
        dirty_price=pl.col("clean_price") + pl.col("accrued"),
        price_change=pl.col("clean_price") - pl.col("previous_clean_price"),
        income=pl.col("accrued") - pl.col("previous_accrued") + coupon,
    )
    state = at_checkpoints(closes, days.to_list(), window)
    return marks, state.with_columns(owner=pl.lit(BASIS))


def bond_analytics(marks: pl.DataFrame) -> pl.DataFrame:
    redeemed = pl.col("repaid_share") == 1
    return marks.with_columns(
        pl.when(~redeemed).then(pl.col("clean_price", *MEASURES)),
        redeemed=redeemed,
        rating=RATING,
        family=pl.lit(FAMILY),
        basis=pl.lit(BASIS),
    )
