"""The payments that a bond has still to make."""

import polars as pl

from closemark.bonds.analytics import ResolvedBonds
from closemark.bonds.repayments import repayments
from closemark.core.arithmetic import divide
from closemark.market.calendars import calendar


def coming_cash_flows(
    rows: pl.DataFrame, terms: pl.DataFrame, schedules: pl.DataFrame
) -> pl.DataFrame:
    """Each `pay_date` to effective maturity, for rows of terms_id, settlement_date and accrued.

    `coupon` and `principal` are per 100 of the par that is outstanding at settlement. Negative
    accrued says that the next coupon has gone ex-dividend.
    """
    terms = terms.join(rows, on="terms_id", how="semi")
    schedules = schedules.join(terms, on="isin", how="semi")
    bonds = ResolvedBonds.of(
        terms.with_columns(ex_dividend_days=0), calendar("WEEKDAYS"), schedules
    )
    coupons = bonds.coupons().with_columns(share=0.0, price=0.0)
    repaid = repayments(bonds.terms, schedules).select(
        "terms_id", pay_date="date", payment=0.0, share="share", price="price"
    )
    outstanding = pl.col("outstanding")
    has_gone_ex = (pl.col("accrued") < 0) & (pl.col("payment") > 0) & (pl.int_range(pl.len()) == 0)
    return (
        rows.with_row_index("_row")
        .join(pl.concat([coupons, repaid]), on="terms_id")
        .filter(pl.col("pay_date") > pl.col("settlement_date"))
        .sort("_row", "pay_date", "share")  # a day's coupon is paid on the par before its sink
        .with_columns(outstanding=pl.col("share").cum_sum(reverse=True).over("_row"))
        .filter(outstanding > 0)
        .with_columns(
            coupon=divide(pl.col("payment") * ~has_gone_ex * outstanding, outstanding.first()).over(
                "_row"
            ),
            principal=divide(pl.col("share") * pl.col("price"), outstanding.first()).over("_row"),
        )
        .group_by(*rows.columns, "pay_date", maintain_order=True)
        .agg(pl.col("coupon", "principal").sum())
        .filter(pl.col("coupon") + pl.col("principal") != 0)
    )
