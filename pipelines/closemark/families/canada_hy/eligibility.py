"""Which bonds an index holds after a day's close (Canada 4 and 6).

The rules are tried on business days only, so every date in them rolls forward by itself.
"""

from datetime import date, timedelta

import polars as pl

from closemark.families.canada_hy.credit import BBB, GRADES, D
from closemark.families.canada_hy.definition import CURRENCY, CanadaIndex
from closemark.families.canada_hy.facts import industry
from closemark.families.rules import Rule

DOWNGRADE_WAIT = timedelta(days=30)  # Canada 6.2.2
DEFAULT_STAY = timedelta(days=90)  # Canada 6.3.2
MIN_BUYERS = 10
ODD_LAST_FROM = date(2011, 2, 15)
NVCC_FROM, OLDER_NVCC_FROM = date(2017, 7, 1), date(2018, 2, 7)
STEP_UPS_ISSUED_FROM = date(2019, 3, 1)
BUYERS_FOR_ISSUES_FROM = date(2019, 4, 15)

RATING = pl.lit(pl.Series(GRADES)).gather(pl.col("grade"))

_DAY, _ISSUED = pl.col("date"), pl.col("issue_date")


def eligibility(index: CanadaIndex, *, held: bool) -> list[Rule]:
    """The rules for a bond that the index `held` at the previous close, or did not.

    Both lists have the same rules in the same order, and a bond that may join may also stay.
    """
    return [*own_rules(index), *market_rules(held=held)]


def own_rules(index: CanadaIndex) -> list[Rule]:
    """Those that differ from one index to another."""
    wanted = [industry(pl.lit(sector)) for sector in index.sectors or ()]
    issued = pl.col("issued")
    return [
        Rule(
            "industry",
            "Canada 1.1.2",
            pl.any_horizontal(not wanted, *(pl.col("industry") == name for name in wanted)),
            pl.col("sector"),
            " or ".join(index.sectors or ["any"]),
        ),
        Rule(
            "minimum issue size",
            "Canada 4.5.1",
            issued >= index.min_outstanding,
            issued,
            f"at least {index.min_outstanding:,.0f}, with reopenings",
        ),
    ]


def market_rules(*, held: bool) -> list[Rule]:
    return [*_kind_rules(), *_dated_rules(), *_life_rules(), *_credit_rules(held), _priced(held)]


def _kind_rules() -> list[Rule]:
    features, coupon_type = pl.col("features"), pl.col("coupon_type")
    currency, frequency = pl.col("currency"), pl.col("frequency")
    return [
        Rule("currency", "Canada 4.1.1", currency == CURRENCY, currency, CURRENCY),
        Rule(
            "fixed coupon",
            "Canada 4.3.1",
            ~coupon_type.is_in(["floating", "inflation"]),
            coupon_type,
            "fixed, step or fixed-to-variable",
        ),
        Rule("semi-annual coupon", "Canada 4.4.1", frequency == 2, frequency, "2 a year"),
        Rule(
            "kind of security",
            "Canada 4.3.1",
            ~pl.col("is_excluded_kind"),
            features,
            "not convertible, mbs, prepayable, retail or strip",
        ),
        Rule("no capital trigger", "Canada 4.2.2", ~pl.col("is_coco"), features, "not coco"),
        Rule("no Tier 1 capital", "Canada 4.3.2", ~pl.col("is_at1"), features, "not at1"),
        Rule(
            "bullet if asset-backed",
            "Canada 4.2.1",
            ~pl.col("is_abs") | pl.col("is_bullet"),
            features,
            "abs only if it is repaid all at once",
        ),
    ]


def _dated_rules() -> list[Rule]:
    odd_last, buyers = pl.col("has_odd_last"), pl.col("institutional_buyers")
    nvcc_from = pl.when(_ISSUED.ge(NVCC_FROM)).then(NVCC_FROM).otherwise(OLDER_NVCC_FROM)
    return [
        Rule(
            "last coupon",
            "Canada 4.4.3",
            ~odd_last | (_DAY.ge(ODD_LAST_FROM) & ~pl.col("is_last_too_long")),
            pl.when(odd_last).then(pl.lit("odd")).otherwise(pl.lit("regular")),
            f"regular; from {ODD_LAST_FROM}, also odd and under 12 months",
        ),
        Rule(
            "NVCC start date",
            "Canada 4.2.2",
            ~pl.col("is_nvcc") | _DAY.ge(nvcc_from),
            pl.when("is_nvcc").then(_ISSUED),
            f"NVCC counts from {NVCC_FROM}, or from {OLDER_NVCC_FROM} if issued before that",
        ),
        Rule(
            "step-up issue date",
            "Canada 4.4.4",
            ~pl.col("is_step") | _ISSUED.ge(STEP_UPS_ISSUED_FROM),
            pl.when("is_step").then(_ISSUED),
            f"a step-up must be issued from {STEP_UPS_ISSUED_FROM}",
        ),
        Rule(
            "institutional buyers",
            "Canada 4.1.1",
            _ISSUED.lt(BUYERS_FOR_ISSUES_FROM) | (buyers >= MIN_BUYERS).fill_null(True),
            buyers,
            f"at least {MIN_BUYERS}, if given, for an issue from {BUYERS_FOR_ISSUES_FROM}",
        ),
    ]


def _life_rules() -> list[Rule]:
    sold_on, available, exit_on = pl.col("sold_on"), pl.col("available"), pl.col("reset_exit_on")
    return [
        Rule("auctioned or issued", "Canada 6.2.1", _DAY.ge(sold_on), sold_on, "by this day"),
        Rule("par to hold", "Canada 6.1.1", available > 0, available, "above 0"),
        Rule(
            "more than a year left",
            "Canada 6.3.1",
            _DAY.lt(pl.col("one_year_from")),
            pl.col("effective_maturity"),
            "effective maturity more than one calendar year away",
        ),
        Rule(
            "first fixed-rate period",
            "Canada 4.4.2",
            _DAY.lt(exit_on).fill_null(True),
            exit_on,
            "a fixed-to-variable bond does not return once its reset has removed it",
        ),
    ]


def _credit_rules(held: bool) -> list[Rule]:
    grade, downgraded_on = pl.col("grade"), pl.col("downgraded_on")
    defaulted_on, in_default = pl.col("defaulted_on"), pl.col("in_default")
    # Whatever its ratings do, a defaulted member sees out its 90 days.
    sits_out = in_default & held
    return [
        Rule(
            "default",
            "Canada 6.3.2",
            ~in_default | (_DAY.lt(defaulted_on + DEFAULT_STAY) & held),
            defaulted_on,
            f"none; a member stays for {DEFAULT_STAY.days} days after one",
        ),
        Rule("rated", "Canada 1.7.1", grade.is_not_null() | sits_out, RATING, "by any agency"),
        Rule(
            "below investment grade", "Canada 6.3.3", (grade > BBB) | sits_out, RATING, "below BBB"
        ),
        # A cure stops a member's clock even while the agencies have yet to follow it.
        Rule("rated above D", "Canada 6.2.3", (grade < D) | held, RATING, "above D, to join"),
        Rule(
            "wait after a downgrade",
            "Canada 6.2.2",
            _DAY.ge(downgraded_on + DOWNGRADE_WAIT).fill_null(True) | sits_out,
            downgraded_on,
            f"at least {DOWNGRADE_WAIT.days} days since it left investment grade",
        ),
    ]


def _priced(held: bool) -> Rule:
    """A member's price may be rolled, but no bond is bought at an old one."""
    fresh = pl.col("fresh_price")
    return Rule("priced", "Canada 4.2.1", fresh.is_not_null() | held, fresh, "that day, to join")
