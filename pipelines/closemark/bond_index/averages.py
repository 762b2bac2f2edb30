"""Each index's analytics: its size, and its bonds' measures in their averages."""

import polars as pl

from closemark.bond_index.method import Average, Method
from closemark.bond_index.valuation import Valued
from closemark.bonds.analytics import RISK
from closemark.core.arithmetic import share

# A bond has all of these or none: it has none in default, or once it is redeemed.
_OF_PERFORMING = (*RISK, "dv01")
_MEASURES = (*_OF_PERFORMING, "coupon_pct", "years_to_maturity", "stale")


def averages(valued: Valued, method: Method) -> pl.DataFrame:
    """For each of the days, the figures of `index_analytics` other than cash."""
    par = pl.col("new_par" if method.averages_after_close else "kept_par")
    value, duration = pl.col("dirty_price") * 0.01, pl.col("modified_duration")
    # What one unit of a bond's par counts for, under each kind of average.
    weights = {
        Average.BY_VALUE: value,
        Average.BY_PAR: pl.ones(pl.len()),
        Average.BY_VALUE_AND_DURATION: value * duration,
    }
    terms = {"notional": weights[Average.BY_PAR], "market_value": value}
    wholes = {}
    for measure in _MEASURES:
        average, is_risk = method.averages.get(measure, Average.BY_VALUE), measure in _OF_PERFORMING
        wholes[measure] = f"_{average.name}_{is_risk}"
        terms[measure] = weights[average] * pl.col(measure)
        terms[wholes[measure]] = weights[average] * (duration.is_not_null() if is_risk else 1)
    sums = valued.weighted_totals(par * pl.col("spot"), **terms)
    return sums.select(
        "notional",
        "market_value",
        *(share(pl.col(measure), pl.col(wholes[measure])).alias(measure) for measure in _MEASURES),
        *valued.totals(bond_count=par > 0),
    ).rename({"stale": "stale_weight"})
