"""A quote is a lone price, or a bid and an offer."""

import polars as pl

from closemark.core.errors import DataError
from closemark.ingest.faults import ROW, Check
from closemark.ingest.rules import Stored


def normalise(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    """Every stored quote has a bid and an offer; a lone price is both."""
    present = {"price", "bid", "offer"} & set(rows.columns)
    if not present and not rows["deleted"].all():
        raise DataError(
            f'{where}, header: the prices feed needs "price", or "bid" and "offer". Rename the '
            'column, or name it with columns = { price = "…" } in a [[source]].'
        )
    if present in ({"bid"}, {"offer"}):  # a correction to one side of stored quotes
        return rows.with_columns(price=pl.lit(None, pl.Float64))
    rows = rows.with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in {"price", "bid", "offer"} - present
    )
    price, bid, offer = pl.col("price"), pl.col("bid"), pl.col("offer")
    one_sided = rows.filter(bid.is_null() != offer.is_null(), price.is_null())
    if not one_sided.is_empty():
        warnings.append(
            f"{where}: {len(one_sided):,} quotes have only a bid or only an offer, and count as no "
            f"quote. The first is in row {one_sided[ROW][0]}."
        )
    two_sided = bid.is_not_null() & offer.is_not_null()
    return rows.with_columns(
        bid=pl.when(two_sided).then(bid).otherwise(price),
        offer=pl.when(two_sided).then(offer).otherwise(price),
    )


def checks(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    problem = "is missing: a new quote needs a price, or both a bid and an offer"
    return [Check(side, pl.col(side).is_null(), problem) for side in ("bid", "offer")]
