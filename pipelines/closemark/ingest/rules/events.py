"""An event must say what it needs, fall in its bond's life, and not contradict another."""

import polars as pl

from closemark.bonds.terms import lives
from closemark.ingest.faults import Check
from closemark.ingest.rules import Stored


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    event, day = pl.col("event"), pl.col("date")
    is_credit = event.is_in(["default", "cure"])
    key = ["date", "isin", "event"]
    credit = pl.concat([rows.select(key), stored("events").select(key)]).filter(is_credit).unique()
    both = credit.filter(pl.len().over("date", "isin") > 1)
    clashes = rows.join(both.with_columns(_both=True), on=key, how="left", maintain_order="left")
    life = rows.select("isin").join(
        lives(stored("bonds")), on="isin", how="left", maintain_order="left"
    )
    sold_on = pl.lit(life["sold_on"])
    return [
        Check(
            "price",
            (event == "tender") & pl.col("price").is_null(),
            pl.format("is empty, and the tender for {} needs the price paid", "isin"),
        ),
        Check(
            "event",
            pl.lit(clashes["_both"]),
            pl.format("gives {} both a default and a cure on {}. Delete one first", "isin", day),
        ),
        Check("date", day < sold_on, pl.format("is before {} was sold, on {}", "isin", sold_on)),
    ]
