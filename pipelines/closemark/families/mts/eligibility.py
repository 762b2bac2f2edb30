"""Which bonds an index takes on a Selection Day (MTS 4 and 6.1)."""

from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from closemark.bonds.terms import has_feature, with_terms
from closemark.core.lookup import as_of, taken
from closemark.families.base import Feeds
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.ratings import with_ratings
from closemark.families.mts.timetable import Month
from closemark.families.rules import Rule, RuleBooks

_NOT_A_PLAIN_BULLET = (
    *("callable", "puttable", "extendible", "exchangeable", "convertible", "hybrid", "nvcc"),
    *("coco", "at1", "sinking", "amortizing", "prepayable", "abs", "mbs", "strip"),
)
_TERMS = (
    *("terms_id", "country", "currency", "sector", "coupon_type", "features", "on_mts"),
    *("issue_date", "maturity_date"),
)
_MATURITY = pl.col("maturity_date")
_HAS_SETTLED = pl.col("issue_date") <= pl.col("date")
_WAS_QUOTED = pl.col("first_quoted") <= pl.col("quoted_by")


def eligibility(index: MtsIndex) -> list[Rule]:
    """The rules, for rows of `candidates`. The first that a bond fails is given as the reason."""
    outstanding, ig_ratings = pl.col("outstanding"), pl.col("ig_ratings")
    on_mts = pl.col("on_mts").fill_null(True)
    return [
        _one_of("currency", "currency", index.currency),
        _one_of("sovereign bond", "sector", "sovereign"),
        _one_of("country", "country", *index.countries),
        _one_of("nominal fixed coupon", "coupon_type", "fixed"),
        Rule(
            "bullet without options",
            "MTS 4.1.1",
            ~has_feature(*_NOT_A_PLAIN_BULLET),
            pl.col("features").fill_null("none"),
            "no option, conversion or early repayment, and not a strip",
        ),
        _minimum_maturity(index.min_years),
        _maximum_maturity(index.max_years),
        Rule(
            "settled by Selection Day",
            "MTS 6.1",
            _HAS_SETTLED,
            pl.col("issue_date"),
            "on or before Selection Day",
        ),
        Rule(
            "quoted on MTS",
            "MTS 4.1.1",
            _WAS_QUOTED & on_mts,
            pl.when(on_mts)
            .then(pl.format("first quoted {}", "first_quoted"))
            .otherwise(pl.lit("on_mts is false")),
            "quoted by Selection Day",
        ),
        Rule(
            "minimum amount",
            "MTS 4.1.1",
            (outstanding >= index.min_outstanding) & (outstanding > 0),
            outstanding,
            f"at least {index.min_outstanding:,.0f}" if index.min_outstanding else "above 0",
        ),
        Rule(
            "investment grade",
            "MTS 4.1.2",
            ig_ratings >= index.min_ig_ratings,
            ig_ratings,
            f"at least {index.min_ig_ratings} of Fitch, Moody's and S&P",
        ),
    ]


def _one_of(name: str, column: str, *allowed: str) -> Rule:
    value = pl.col(column)
    return Rule(name, "MTS 4.1.1", value.is_in(allowed), value, ", ".join(allowed))


def _minimum_maturity(years: float) -> Rule:
    # Appendix A has "> 1 year" for the whole index, so that bound is excluded, like that of none.
    edge, excluded = _years_on(years), years in (0, 1)
    passes = _MATURITY.gt(edge) if excluded else _MATURITY.ge(edge)
    limit = f"{'more than' if excluded else 'at least'} {_in_words(years)}"
    return Rule("minimum maturity", "MTS Appendix A", passes, _MATURITY, limit)


def _maximum_maturity(years: float | None) -> Rule:
    passes = _MATURITY.lt(_years_on(years)) if years else pl.lit(True)
    limit = f"less than {_in_words(years)}" if years else "none"
    return Rule("maximum maturity", "MTS Appendix A", passes, _MATURITY, limit)


def _years_on(years: float) -> pl.Expr:
    return pl.col("month_start").dt.offset_by(f"{round(years * 12)}mo")


def _in_words(years: float) -> str:
    return f"{years:g} year{'' if years == 1 else 's'} from the 1st of the profile's month"


def candidates(
    currency: str,
    months: Sequence[Month],
    terms: pl.DataFrame,
    tape: pl.DataFrame,
    feeds: Feeds,
    prices_begin: date | None = None,
    *,
    always: Sequence[str] = (),
) -> pl.DataFrame:
    """What the rules ask, on each Selection Day, of each live bond issued or quoted by then.

    For a Selection Day before `prices_begin`, a bond counts as quoted if it was on that first day.
    The bonds in `always` have a row for every month, whatever they are.
    """
    timetable = pl.DataFrame(
        {
            "date": [month.selection_day for month in months],
            "quoted_by": [max(month.selection_day, prices_begin or date.min) for month in months],
            "effective_date": [month.next_effective_date for month in months],
            "month_start": [month.next_effective_date.replace(day=1) for month in months],
        }
    )
    asked_for = pl.col("isin").is_in(always)
    live = terms.filter(
        asked_for | (pl.col("currency") == currency) & _MATURITY.gt(months[0].selection_day)
    )
    bonds = live.select(pl.col("isin").unique().sort()).join(
        tape.group_by("isin").agg(pl.col("first_quoted").min()),
        on="isin",
        how="left",
        maintain_order="left",
    )
    rows = with_terms(
        timetable.join(bonds, how="cross", maintain_order="left_right"), terms, *_TERMS
    )
    rows = rows.filter(asked_for | _MATURITY.gt(pl.col("date")) & (_HAS_SETTLED | _WAS_QUOTED))
    amounts = feeds.rows("amounts")[["date", "isin", "outstanding"]]
    return as_of(with_ratings(rows, terms, feeds.rows("ratings")), amounts, "isin")


def select(indexes: Sequence[MtsIndex], bonds: pl.DataFrame) -> pl.DataFrame:
    """Each index's verdict on each of the candidates."""
    index, bond = np.divmod(np.arange(len(indexes) * len(bonds)), max(len(bonds), 1))
    return pl.DataFrame(
        [
            *taken(pl.DataFrame({"index_id": [each.id for each in indexes]}), index),
            *taken(bonds.select("effective_date", "isin", par="outstanding"), bond),
            *_rule_books(tuple(indexes)).verdicts(bonds),
        ]
    )


@cache
def _rule_books(indexes: tuple[MtsIndex, ...]) -> RuleBooks:
    return RuleBooks.of(map(eligibility, indexes), otherwise=("MTS 4.2", "meets every rule"))
