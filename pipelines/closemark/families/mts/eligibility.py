"""Which bonds an index takes on a Selection Day (MTS 4 and 6.1)."""

from collections.abc import Sequence

import polars as pl

from closemark.bonds.terms import has_feature, with_terms
from closemark.families.base import Feeds
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.ratings import with_ratings
from closemark.families.mts.timetable import Month
from closemark.families.rules import Rule, verdict

_NOT_A_PLAIN_BULLET = (
    *("callable", "puttable", "extendible", "exchangeable", "convertible", "hybrid", "nvcc"),
    *("coco", "at1", "sinking", "amortizing", "prepayable", "abs", "mbs", "strip"),
)
_TERMS = (
    *("issuer", "country", "currency", "sector", "coupon_type", "features", "on_mts"),
    *("issue_date", "maturity_date"),
)


def eligibility(index: MtsIndex) -> list[Rule]:
    maturity, outstanding = pl.col("maturity_date"), pl.col("outstanding")
    # Appendix A has "> 1 year" for the whole index, so that bound alone is excluded.
    shortest = _years_on(index.min_years)
    long_enough = maturity > shortest if index.min_years in (0, 1) else maturity >= shortest
    short_enough = maturity < _years_on(index.max_years) if index.max_years else pl.lit(True)
    quoted = (pl.col("first_quoted") <= pl.col("quoted_by")) & pl.col("on_mts").fill_null(True)
    large_enough = (outstanding >= index.min_outstanding) & (outstanding > 0)
    return [
        Rule("currency", "MTS 4.1.1", pl.col("currency") == index.currency),
        Rule("sovereign bond", "MTS 4.1.1", pl.col("sector") == "sovereign"),
        Rule("country", "MTS 4.1.1", pl.col("country").is_in(index.countries)),
        Rule("nominal fixed coupon", "MTS 4.1.1", pl.col("coupon_type") == "fixed"),
        Rule("bullet without options", "MTS 4.1.1", ~has_feature(*_NOT_A_PLAIN_BULLET)),
        Rule("minimum maturity", "MTS Appendix A", long_enough),
        Rule("maximum maturity", "MTS Appendix A", short_enough),
        Rule("settled by Selection Day", "MTS 6.1", pl.col("issue_date") <= pl.col("date")),
        Rule("quoted on MTS", "MTS 4.1.1", quoted),
        Rule("minimum amount", "MTS 4.1.1", large_enough),
        Rule("investment grade", "MTS 4.1.2", pl.col("ig_ratings") >= index.min_ig_ratings),
    ]


def _years_on(years: float) -> pl.Expr:
    """Maturities are measured from the first calendar day of the profile's month."""
    return pl.col("effective_date").dt.month_start().dt.offset_by(f"{round(years * 12)}mo")


def candidates(
    currency: str, months: Sequence[Month], terms: pl.DataFrame, tape: pl.DataFrame, feeds: Feeds
) -> pl.DataFrame:
    """What the rules ask of each unmatured bond in the currency, on each month's Selection Day."""
    timetable = pl.DataFrame(
        {
            "date": [month.selection_day for month in months],
            "effective_date": [month.next_effective_date for month in months],
        }
    )
    current = pl.col("maturity_date") > months[0].selection_day
    isins = terms.filter(pl.col("currency") == currency, current).select("isin").unique()
    rows = timetable.join(isins.sort("isin"), how="cross", maintain_order="left_right")
    rows = with_terms(rows, terms, *_TERMS).filter(pl.col("maturity_date") > pl.col("date"))
    amounts = feeds.rows("amounts").select("date", "isin", "outstanding").sort("date")
    return (
        with_ratings(rows, feeds.rows("ratings"))
        .join_asof(amounts, on="date", by="isin", check_sortedness=False)
        .join(
            tape.group_by("isin").agg(pl.col("first_quoted").min()),
            on="isin",
            how="left",
            maintain_order="left",
        )
        .with_columns(quoted_by=pl.col("date"))
    )


def select(index: MtsIndex, bonds: pl.DataFrame) -> pl.DataFrame:
    """The verdict on each candidate that had been issued or quoted."""
    known = (pl.col("issue_date") <= pl.col("date")) | (
        pl.col("first_quoted") <= pl.col("quoted_by")
    )
    return bonds.filter(known).select(
        "effective_date",
        "isin",
        *verdict(eligibility(index), otherwise=("MTS 4.2", "meets every rule")),
        par="outstanding",
    )
