"""What prices, ticks, rates and fees must satisfy, and what operators say of prices."""

import polars as pl

from closemark.core.errors import DataError
from closemark.ingest.cells import EARLIEST, LATEST
from closemark.ingest.faults import ROW, Check, Stored, refuse_faults
from closemark.pricing.listing import BANDS

# As they are written without spaces or a unit.
_SPELLINGS = {band.replace("Y", ""): band for band in BANDS}
_SPELLINGS |= {"<1": BANDS[0], ">50": BANDS[-1], "50-PLUS": BANDS[-1]}


def normal_prices(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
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


def prices(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    """A quote is a lone price, or a bid and an offer."""
    problem = "is missing: a new quote needs a price, or both a bid and an offer"
    return [Check(side, pl.col(side).is_null(), problem) for side in ("bid", "offer")]


def price_reviews(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    """An override gives both sides of a price, and no other decision gives any."""
    overrides = pl.col("action") == "override"
    return [
        *(
            Check(side, overrides == pl.col(side).is_null(), "must be given for an override alone")
            for side in ("bid", "offer")
        ),
        Check("bid", pl.col("bid") > pl.col("offer"), "is above the offer"),
    ]


def normal_thresholds(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    if "band" not in rows.columns:
        return rows
    bare = pl.col("band").str.to_uppercase().str.replace_all(r"\s|Y(EARS?|RS?)?", "")
    known = bare.str.replace(r"\p{Pd}", "-").replace_strict(_SPELLINGS, default=None)
    return rows.with_columns(band=pl.coalesce(known, "band"))


def thresholds(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    """A threshold is for a known band, and only for what its kind varies by."""
    has_both = pl.col("covered") & pl.col("country").is_not_null()
    shared = "must be empty, since covered bonds of all countries share their thresholds"
    return [
        Check("band", ~pl.col("band").is_in(BANDS), f"is not one of {', '.join(BANDS)}"),
        Check("until", pl.col("until") < pl.col("date"), "is before the row's date"),
        Check("country", has_both, shared),
    ]


def normal_ticks(rows: pl.DataFrame, where: str, warnings: list[str]) -> pl.DataFrame:
    """A tick is dated by its time."""
    day = pl.col("time").dt.date()
    years = f"is not between {EARLIEST.year} and {LATEST.year}"
    checks = [Check("time", ~day.is_between(EARLIEST, LATEST), years)]
    if "date" in rows.columns:
        checks.append(Check("date", pl.col("date") != day, "is not the day of the row's time"))
    refuse_faults(rows, checks, where)
    return rows.with_columns(date=day)


def fx(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    """A currency costs one of itself."""
    wrong = (pl.col("base") == pl.col("quote")) & (pl.col("spot") != 1)
    return [Check("spot", wrong, pl.format("cannot be right: 1 {} is 1 of itself", "base"))]


def borrow_fees(rows: pl.DataFrame, stored: Stored) -> list[Check]:
    """A fee is for a whole underlying, or for one constituent with its weight."""
    constituent, weight = pl.col("constituent"), pl.col("weight")
    no_weight = "is empty: a constituent's fee needs its weight in the underlying"
    no_name = "has no constituent: name it, or leave the weight out for the whole underlying's fee"
    return [
        Check("weight", constituent.is_not_null() & weight.is_null(), no_weight),
        Check("weight", constituent.is_null() & (weight != 1), no_name),
    ]
