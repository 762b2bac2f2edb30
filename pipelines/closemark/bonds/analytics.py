"""Accrued interest, income, yield and risk for many bond-days at once."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.bonds.daycounts import coupons_earned, share_of_period
from closemark.bonds.schedule import PAR, resolve_periods
from closemark.bonds.yields import CashFlows, ListedFlows, RegularFlows, yield_and_risk
from closemark.core.arithmetic import divide
from closemark.market.calendars import Calendar

RISK = ("yield_pct", "macaulay_duration", "modified_duration", "convexity")
MEASURES = (
    *("accrued", "dirty_price", "yield_pct", "simple_yield_pct", "macaulay_duration"),
    *("modified_duration", "convexity", "dv01", "years_to_maturity"),
)
# Small enough for the solver's arrays to stay in the processor's cache.
_BLOCK_ROWS = 8192


@dataclass(frozen=True)
class ResolvedBonds:
    """Terms resolved into periods. Its methods take rows with a `terms_id` of those terms."""

    periods: pl.DataFrame

    @classmethod
    def of(cls, terms: pl.DataFrame, calendar: Calendar) -> "ResolvedBonds":
        periods = resolve_periods(terms, calendar).with_row_index("period")
        return cls(periods.with_columns(last_period=pl.col("period").max().over("terms_id")))

    def analytics(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Add `MEASURES`, from `settlement_date` and `clean_price`. Null from maturity on."""
        position = self._position(rows)
        years, dirty = pl.col("years_to_maturity"), pl.col("dirty_price")
        final_gain = divide(PAR + pl.col("next_coupon"), pl.col("quoted_dirty_price")) - 1
        measures = position.hstack(self._risk(position)).with_columns(
            simple_yield_pct=pl.when("is_final", pl.col("yield_pct").is_not_null()).then(
                100 * divide(final_gain, years)
            ),
            dv01=divide(pl.col("modified_duration") * dirty, 10_000),
        )
        alive = pl.col("settlement_date") < pl.col("maturity_date")
        return rows.hstack(measures.select(pl.when(alive).then(name) for name in MEASURES))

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
        row, payment = _ranges(first, np.maximum(stop - first, 0))
        amounts = payments["payment"].to_numpy()[payment]
        return pl.Series("coupon", np.bincount(row, amounts, len(rows)), dtype=pl.Float64)

    def _position(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Where each row stands in its period. Before issue, it stands at the issue date."""
        is_last = pl.col("period") == pl.col("last_period")
        ends = _sort_key(self.periods, pl.when(~is_last).then("end").otherwise(pl.date(9999, 1, 1)))
        found = np.searchsorted(ends, _sort_key(rows, pl.col("settlement_date")), side="right")

        start, end, day = pl.col("start"), pl.col("end"), pl.col("day")
        coupon, is_ex, left = pl.col("coupon"), pl.col("is_ex"), pl.col("left")
        day_counts = set(self.periods["day_count"].unique())
        accrued = pl.col("earned_before") + coupon * coupons_earned(start, day, day_counts)
        quoted = pl.col("quoted_earned_before") + coupon * share_of_period(start, day)
        return (
            self.periods[found]
            .hstack(rows.select("settlement_date", "clean_price"))
            .with_columns(
                day=pl.col("settlement_date").clip(start, end),
                is_ex=pl.col("settlement_date") >= pl.max_horizontal("ex_from", "issue_date"),
            )
            .with_columns(
                accrued=accrued - is_ex * pl.col("payment"),
                quoted_accrued=quoted - is_ex * pl.col("quoted_payment"),
                next_coupon=~is_ex * pl.col("quoted_payment"),
                left=share_of_period(day, end),
            )
            .with_columns(
                dirty_price=pl.col("clean_price") + pl.col("accrued"),
                quoted_dirty_price=pl.col("clean_price")
                + pl.when("is_canadian").then("quoted_accrued").otherwise("accrued"),
                years_to_maturity=divide(left + pl.col("periods_to_maturity"), pl.col("frequency")),
            )
        )

    def _risk(self, position: pl.DataFrame) -> pl.DataFrame:
        risk = {name: np.full(len(position), np.nan) for name in RISK}
        regular = position["is_regular"].to_numpy()
        columns = position.select(
            *("period", "last_period", "pay_date", "left", "next_coupon", "coupon"),
            *("periods_to_payment", "periods_to_maturity", "quoted_dirty_price"),
            pl.col("frequency").cast(pl.Float64),
        )
        for chosen, flows_of in ((regular, _regular_flows), (~regular, self._listed_flows)):
            rows = np.flatnonzero(chosen)
            for number, block in enumerate(columns.filter(chosen).iter_slices(_BLOCK_ROWS)):
                price, frequency = (
                    block[c].to_numpy() for c in ("quoted_dirty_price", "frequency")
                )
                at = rows[number * _BLOCK_ROWS :][: len(block)]
                for name, values in yield_and_risk(flows_of(block), price, frequency).items():
                    risk[name][at] = values
        return pl.DataFrame(risk, nan_to_null=True)

    def _listed_flows(self, block: pl.DataFrame) -> CashFlows:
        """The general path: one cash flow at the end of each period that is left."""
        first, last = (block[c].to_numpy().astype(np.int64) for c in ("period", "last_period"))
        row, period = _ranges(first, last - first + 1)
        later = self.periods.select(
            "end", "pay_date", "quoted_payment", "principal", after="periods_to_maturity"
        )[period]
        now = block.select("left", "periods_to_maturity", "next_coupon", next_date="pay_date")[row]
        is_next = pl.col("pay_date") == pl.col("next_date")
        coupon = pl.when(is_next).then("next_coupon").otherwise("quoted_payment")
        flows = later.hstack(now).select(
            time=pl.col("left") + (pl.col("periods_to_maturity") - pl.col("after")),
            amount=coupon * (pl.col("end") == pl.col("pay_date")) + pl.col("principal"),
        )
        return ListedFlows(row, flows["time"].to_numpy(), flows["amount"].to_numpy())


def _regular_flows(block: pl.DataFrame) -> CashFlows:
    return RegularFlows(
        time_to_first=(block["left"] + block["periods_to_payment"]).to_numpy(),
        first=block["next_coupon"].to_numpy(),
        coupon=block["coupon"].to_numpy(),
        count=(block["periods_to_maturity"] - block["periods_to_payment"]).to_numpy(),
        principal=PAR,
    )


def _sort_key(frame: pl.DataFrame, day: pl.Expr) -> np.ndarray:
    """`terms_id` and a date as one integer that sorts as the pair does."""
    key = pl.col("terms_id").cast(pl.Int64) * 2**32 + day.cast(pl.Int64)
    return frame.select(key).to_series().to_numpy()


def _ranges(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, j) with first[i] <= j < first[i] + counts[i]."""
    row = np.repeat(np.arange(len(first)), counts)
    return row, np.arange(len(row)) + (first - (np.cumsum(counts) - counts))[row]
