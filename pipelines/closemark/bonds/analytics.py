"""Accrued interest, income, yield and risk for many bond-days at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from closemark.bonds.daycounts import coupons_earned, share_of_period
from closemark.bonds.repayments import repayments, with_schedules
from closemark.bonds.schedule import PAR, Calendars, resolve_periods
from closemark.bonds.yields import CashFlows, ListedFlows, RegularFlows, yield_and_risk
from closemark.core.arithmetic import divide
from closemark.core.lookup import ranges

RISK = ("yield_pct", "macaulay_duration", "modified_duration", "convexity")
MEASURES = (
    *("accrued", "dirty_price", "yield_pct", "simple_yield_pct", "macaulay_duration"),
    *("modified_duration", "convexity", "dv01", "years_to_maturity"),
)
# Small enough for the solver's arrays to stay in the processor's cache.
_BLOCK_ROWS = 8192
_IS_LAST = pl.col("period") == pl.col("last_period")
_LISTED_FROM = ("terms_id", "day", "left", "periods_to_maturity", "is_ex", "pay_date")
# Of use only while the periods are resolved, and so not copied for each bond-day.
_SPENT = (
    "ex_dividend_days",
    "first_coupon_date",
    "last_coupon_date",
    "step",
    "length",
    "interest",
    "quoted_interest",
    "period",
    "last_period",
)


@dataclass(frozen=True)
class ResolvedBonds:
    """Terms resolved into periods. Its methods take rows with a `terms_id` of those terms.

    Prices and payments are per 100 of the par that is still outstanding.
    """

    periods: pl.DataFrame
    # The repayments of the bonds that have irregular periods; see `repayments.repayments`.
    repayments: pl.DataFrame
    is_scheduled: bool = False

    @classmethod
    def of(
        cls, terms: pl.DataFrame, calendar: Calendars, schedules: pl.DataFrame | None = None
    ) -> "ResolvedBonds":
        """With the schedules feed, even an empty one, bonds are priced to effective maturity."""
        if schedules is None:
            periods = _numbered(resolve_periods(terms, calendar))
            at_maturity = periods.filter(~pl.col("is_regular"), _IS_LAST).select(
                "terms_id", date="maturity_date", price=PAR, share=1.0
            )
            return cls(periods, at_maturity)
        terms = with_schedules(terms, schedules)
        steps = terms.select("terms_id", "isin").join(schedules.filter(kind="coupon"), on="isin")
        periods = resolve_periods(terms, calendar, steps.rename({"value": "coupon_pct"}))
        periods = _to_effective_maturity(_numbered(periods), terms)
        irregular = periods.filter(~pl.col("is_regular"))
        listed = terms.join(irregular, on="terms_id", how="semi")
        return cls(periods, repayments(listed, schedules), is_scheduled=True)

    def analytics(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add `MEASURES`, from `settlement_date` and `clean_price`. Null from maturity on."""
        position = self._position(rows)
        years, dirty = pl.col("years_to_maturity"), pl.col("dirty_price")
        gain = divide(self._redemption + pl.col("next_coupon"), pl.col("quoted_dirty_price")) - 1
        if self.is_scheduled:
            # The last payment need not fall on a coupon date, but its yield gives its worth.
            frequency = pl.col("frequency")
            growth = divide(pl.col("yield_pct"), 100 * frequency).log1p() * years * frequency
            gain = pl.when("is_regular").then(gain).otherwise(growth.exp() - 1)
        measures = position.hstack(self._risk(position)).with_columns(
            simple_yield_pct=pl.when("is_final", pl.col("yield_pct").is_not_null()).then(
                100 * divide(gain, years)
            ),
            dv01=divide(pl.col("modified_duration") * dirty, 10_000),
        )
        return rows.hstack(measures.select(pl.when(self._is_alive).then(name) for name in MEASURES))

    def dirty_price_at_yield(self, rows: pl.DataFrame) -> pl.Series:
        """The inverse of `analytics`, from `settlement_date` and `yield_pct`."""
        position = self._position(rows.with_columns(clean_price=0.0))
        quoted, paid, frequency = _floats(
            position, "quoted_dirty_price", "dirty_price", "frequency"
        )
        value = np.full(len(rows), np.nan)
        with np.errstate(all="ignore"):  # as in `yield_and_risk`
            rate = np.log1p(rows["yield_pct"].to_numpy() / 100 / frequency)
            for at, flows in self._blocks(position):
                value[at] = flows.moments(rate[at]).value
        return pl.Series("dirty_price", value + (paid - quoted), nan_to_null=True)

    def accrual(self, rows: pl.DataFrame) -> pl.DataFrame:
        """The `coupon_pct` and `accrued` at `settlement_date`, whatever the effective maturity."""
        position = self._position(rows.with_columns(clean_price=PAR))
        alive = pl.col("settlement_date") < pl.col("maturity_date")
        return position.select("coupon_pct", pl.when(alive).then("accrued").otherwise(0.0))

    def coupon_received(self, rows: pl.DataFrame, since: str) -> pl.Series:
        """The coupons that a holder gains from settlement on `since` to `settlement_date`.

        A coupon is gained when the bond goes ex-dividend, else on its date.
        """
        payments = self.periods.filter(pl.col("end") == pl.col("pay_date"))
        paid_from = _sort_key(payments, pl.max_horizontal("ex_from", "issue_date"))
        first, stop = (
            np.searchsorted(paid_from, _sort_key(rows, pl.col(day)), side="right")
            for day in (since, "settlement_date")
        )
        row, payment = ranges(first, np.maximum(stop - first, 0))
        amounts = payments["payment"].to_numpy()[payment]
        return pl.Series("coupon", np.bincount(row, amounts, len(rows)), dtype=pl.Float64)

    @property
    def _redemption(self) -> pl.Expr:
        return pl.col("redemption") if self.is_scheduled else pl.lit(PAR)

    @property
    def _is_alive(self) -> pl.Expr:
        end = "effective_maturity" if self.is_scheduled else "maturity_date"
        return pl.col("settlement_date") < pl.col(end)

    def _position(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Where each row stands in its period. Before issue, it stands at the issue date."""
        ends = _sort_key(self.periods, pl.when(_IS_LAST).then(date.max).otherwise("end"))
        found = np.searchsorted(ends, _sort_key(rows, pl.col("settlement_date")), side="right")

        start, end, day = pl.col("start"), pl.col("end"), pl.col("day")
        coupon, is_ex, left = pl.col("coupon"), pl.col("is_ex"), pl.col("left")
        day_counts = set(self.periods["day_count"].unique())
        earned = pl.col("earned_before") + coupon * coupons_earned(start, day, day_counts)
        quoted = pl.col("quoted_earned_before") + coupon * share_of_period(start, day)
        accrued = pl.col("earned") - is_ex * pl.col("payment")
        quoted_accrued = pl.col("quoted_earned") - is_ex * pl.col("quoted_payment")
        return (
            self.periods.drop(_SPENT)[found]
            .hstack(rows.select("settlement_date", "clean_price"))
            .with_columns(
                day=pl.col("settlement_date").clip(start, end),
                is_ex=pl.col("settlement_date") >= pl.max_horizontal("ex_from", "issue_date"),
            )
            .with_columns(
                earned=earned,
                quoted_earned=quoted,
                next_coupon=~is_ex * pl.col("quoted_payment"),
                left=share_of_period(day, end),
            )
            .with_columns(
                accrued=accrued,
                dirty_price=pl.col("clean_price") + accrued,
                quoted_dirty_price=pl.col("clean_price")
                + pl.when("is_canadian").then(quoted_accrued).otherwise(accrued),
                years_to_maturity=divide(left + pl.col("periods_to_maturity"), pl.col("frequency")),
            )
        )

    def _risk(self, position: pl.DataFrame) -> pl.DataFrame:
        risk = {name: np.full(len(position), np.nan) for name in RISK}
        price, frequency = _floats(position, "quoted_dirty_price", "frequency")
        for at, flows in self._blocks(position):
            for name, values in yield_and_risk(flows, price[at], frequency[at]).items():
                risk[name][at] = values
        return pl.DataFrame([pl.Series(name, risk[name], nan_to_null=True) for name in RISK])

    def _blocks(self, position: pl.DataFrame) -> Iterator[tuple[np.ndarray, CashFlows]]:
        """The rows of living bonds, some at a time, with their cash flows."""
        regular, alive, *columns = position.select(
            "is_regular",
            is_alive=self._is_alive,
            time_to_first=pl.col("left") + pl.col("periods_to_payment"),
            first="next_coupon",
            coupon="coupon",
            count=pl.col("periods_to_maturity") - pl.col("periods_to_payment"),
            principal=self._redemption,
        )
        arrays = {column.name: column.to_numpy() for column in columns}
        for at in _in_blocks(regular & alive):
            yield at, RegularFlows(**{name: values[at] for name, values in arrays.items()})
        for at in _in_blocks(~regular & alive):
            yield at, self._listed_flows(position.select(_LISTED_FROM)[at])

    @cached_property
    def _payments(self) -> pl.DataFrame:
        """The general path's table: each payment of the irregular bonds, per 100 of original par.

        `outstanding` is the share of original par on the payment's eve, and `after` the periods
        from it to maturity. Par that is repaid between coupon dates comes with its interest.
        """
        repaid = self.repayments.with_columns(settlement_date="date", clean_price=PAR)
        position = self._position(repaid)
        on_coupon_date = pl.col("day") == pl.col("pay_date")
        accrued = pl.when("is_canadian").then("quoted_earned").otherwise("earned")
        principal = position.hstack(repaid.select("price", "share")).select(
            "terms_id",
            "share",
            date="settlement_date",
            after=pl.col("left") + pl.col("periods_to_maturity"),
            principal=pl.col("share") * pl.col("price"),
            accrued=pl.col("share") * accrued * ~on_coupon_date,
            coupon=0.0,
        )
        coupons = self.periods.filter(~pl.col("is_regular"), pl.col("end") == pl.col("pay_date"))
        coupons = coupons.select(
            "terms_id",
            share=0.0,
            date="end",
            after="periods_to_maturity",
            principal=0.0,
            accrued=0.0,
            coupon="quoted_payment",
        )
        outstanding = pl.col("outstanding")
        return (
            pl.concat([coupons, principal])
            .sort("terms_id", "date", maintain_order=True)
            .with_columns(outstanding=pl.col("share").cum_sum(reverse=True).over("terms_id"))
            .filter(outstanding > 0)
            .with_columns(interest=pl.col("coupon") * outstanding + pl.col("accrued"))
        )

    def _listed_flows(self, block: pl.DataFrame) -> CashFlows:
        """The general path: every payment after the day, less any interest that has gone ex."""
        payments = self._payments
        first, stop = (
            np.searchsorted(_sort_key(payments, pl.col("date")), _sort_key(block, day), "right")
            for day in (pl.col("day"), pl.lit(date.max))
        )
        row, payment = ranges(first, stop - first)
        after, paid_on, interest, principal, outstanding = (
            payments[c].to_numpy()
            for c in ("after", "date", "interest", "principal", "outstanding")
        )
        left, to_maturity, is_ex, next_date = (
            block[c].to_numpy()[row] for c in ("left", "periods_to_maturity", "is_ex", "pay_date")
        )
        is_due = ~is_ex | (paid_on[payment] > next_date)
        amount = (interest[payment] * is_due + principal[payment]) / outstanding[first][row]
        return ListedFlows(row, left + (to_maturity - after[payment]), amount)


def _numbered(periods: pl.DataFrame) -> pl.DataFrame:
    return periods.with_row_index("period").with_columns(
        last_period=pl.col("period").max().over("terms_id")
    )


def _to_effective_maturity(periods: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """Count the periods to effective maturity. One on a coupon date leaves a bond regular."""
    effective, end = pl.col("effective_maturity"), pl.col("end")
    ends_here = effective.is_between("start", end, closed="right")
    unused = pl.col("periods_to_maturity") + share_of_period(effective, end)
    scheduled = terms.select("terms_id", effective, "redemption", "has_steps", "has_sinks")
    return periods.join(scheduled, on="terms_id", maintain_order="left").with_columns(
        periods_to_maturity=pl.col("periods_to_maturity")
        - pl.when(ends_here).then(unused).max().over("terms_id"),
        is_final=pl.col("pay_date") >= effective,
        is_regular=pl.col("is_regular")
        & (pl.col("pay_date") == effective).any().over("terms_id")
        & ~pl.any_horizontal("has_steps", "has_sinks"),
    )


def _in_blocks(chosen: pl.Series) -> Iterator[np.ndarray]:
    rows = np.flatnonzero(chosen.to_numpy())
    return (rows[first : first + _BLOCK_ROWS] for first in range(0, len(rows), _BLOCK_ROWS))


def _floats(frame: pl.DataFrame, *columns: str) -> list[np.ndarray]:
    return [frame[name].cast(pl.Float64).to_numpy() for name in columns]


def _sort_key(frame: pl.DataFrame, day: pl.Expr) -> np.ndarray:
    """`terms_id` and a date as one integer that sorts as the pair does."""
    terms_id, days = frame.select("terms_id", day=day.to_physical())
    key: np.ndarray = np.multiply(terms_id.to_numpy(), 2**32, dtype=np.int64) + days.to_numpy()
    return key
