"""A schedule must lie in its bond's life, and cannot repay more than was borrowed."""

import polars as pl

from closemark.bonds.repayments import sinks
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import lives
from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored

_KEY = ["isin", "date", "kind"]


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    kind, value, day = pl.col("kind"), pl.col("value"), pl.col("date")
    others = stored("schedules").join(rows, on=_KEY, how="anti")
    whole = pl.concat([frame.select(*_KEY, "value") for frame in (rows, others)])
    totals = sinks(whole).group_by("isin").agg(left_pct=pl.col("left_after_pct").last())
    bond = (
        rows.select("isin")
        .join(totals, on="isin", how="left", maintain_order="left")
        .join(lives(stored("bonds")), on="isin", how="left", maintain_order="left")
    )
    left_pct, issue, maturity = (pl.lit(bond[c]) for c in ("left_pct", "issued_on", "matures_on"))
    is_last_sink = (kind == "sink") & (day == day.max().over("isin", "kind"))
    return [
        Check(
            "value",
            is_last_sink & (left_pct < 0),
            pl.format(
                "brings the sinking schedule of {} to {}% of its par, with any rows already "
                "stored. It can be 100% at most; mark any that this file replaces as deleted",
                "isin",
                (PAR - left_pct).round(4),
            ),
        ),
        Check(
            "value",
            (kind == "coupon") & (value > 100),
            pl.format("is no coupon rate for {}: give it in percent a year", "isin"),
        ),
        Check(
            "value",
            kind.is_in(["call", "put"]) & (value == 0),
            pl.format("is no {} price for {}: give it per 100 of par", kind, "isin"),
        ),
        Check(
            "date",
            (day < issue) | (day > maturity) | ((kind == "sink") & (day == issue)),
            pl.format("is not in the life of {}, from {} to {}", "isin", issue, maturity),
        ),
    ]
