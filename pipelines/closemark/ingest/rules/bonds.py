"""A bond's terms must not contradict each other."""

import polars as pl

from closemark.bonds.notional import is_off_schedule
from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def normalise(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    return rows.with_columns(pl.col("^sector$").str.to_lowercase())


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    issue, maturity = pl.col("issue_date"), pl.col("maturity_date")
    first, last = pl.col("first_coupon_date"), pl.col("last_coupon_date")

    def in_life(column: str) -> Check:
        outside = ~pl.col(column).is_between(issue, maturity, closed="right")
        problem = pl.format("is not in the life of {}, from {} to {}", "isin", issue, maturity)
        return Check(column, outside & (maturity > issue), problem)

    return [
        Check(
            "maturity_date",
            maturity <= issue,
            pl.format("is not after the issue_date of {}, {}", "isin", issue),
        ),
        Check(
            "frequency",
            (pl.col("frequency") == 0) & (pl.col("coupon_pct") != 0),
            pl.format("is only for a bond with no coupon, and {} pays {}%", "isin", "coupon_pct"),
        ),
        *map(in_life, ("first_coupon_date", "last_coupon_date", "effective_maturity_date")),
        Check(
            "effective_maturity_date",
            (pl.col("coupon_type") == "fixed-to-variable")
            & (pl.col("currency") == "CAD")
            & pl.col("effective_maturity_date").is_null(),
            pl.format("is empty, and {} is fixed-to-variable: give its first reset date", "isin"),
        ),
        Check("last_coupon_date", last < first, "is before first_coupon_date"),
        Check(
            "first_coupon_date",
            pl.lit(is_off_schedule(rows, "first_coupon_date")),
            pl.format(
                "is not a coupon date of {}, whose schedule runs back from {}. If its last coupon "
                "is odd, give last_coupon_date",
                "isin",
                pl.coalesce(last, maturity),
            ),
        ),
    ]
