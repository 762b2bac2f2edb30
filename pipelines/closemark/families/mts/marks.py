"""Each bond's value and analytics on each basis, worked out once for all the indexes on it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closemark.bonds.analytics import MEASURES, ResolvedBonds
from closemark.bonds.schedule import PAR
from closemark.bonds.terms import has_plain_cash_flows, with_terms
from closemark.core.lookup import NOWHERE, Positions, day_numbers, positions, taken
from closemark.core.numbering import distinct, numbered
from closemark.families.base import Window, at_checkpoints
from closemark.families.mts.definition import MtsIndex
from closemark.families.mts.ratings import with_ratings
from closemark.market.calendars import Calendar
from closemark.pricing.last_good import EXPLANATIONS, HELD, Ruling
from closemark.pricing.quotes import CLOSE, FIXINGS

_CARRIED = {
    "settlement_date": pl.Date,
    "clean_price": pl.Float64,
    "accrued": pl.Float64,
    "redeemed": pl.Boolean,
}
_DECISIONS = [EXPLANATIONS[ruling][0] if ruling in EXPLANATIONS else None for ruling in Ruling]


@dataclass(frozen=True)
class Axes:
    """Day x bond x basis. Day 0 is the close carried in, and a last bond stands for any other."""

    days: pl.Series
    isins: pl.Series
    bases: pl.Series

    @property
    def cells_a_day(self) -> int:
        return (len(self.isins) + 1) * len(self.bases)

    def day_cells(self, rows: pl.DataFrame) -> Positions:
        """For each `date` and `basis`, the first bond's cell."""
        day = positions(rows, self.days.to_frame(), ["date"])
        return day * self.cells_a_day + numbered(rows["basis"], self.bases)

    def bond_cells(self, rows: pl.DataFrame) -> Positions:
        """For each `isin`, how far its cell is from the first bond's."""
        return numbered(rows["isin"], self.isins) % (len(self.isins) + 1) * len(self.bases)

    @property
    def size(self) -> int:
        return len(self.days) * self.cells_a_day


@dataclass(frozen=True)
class Marks:
    """`value` and `cash` are what 100 of par is worth, and is paid that day."""

    rows: pl.DataFrame  # in order of date, isin and basis
    axes: Axes
    grid: Positions  # the row in each cell


def settlements(window: Window[MtsIndex], calendar: Calendar) -> pl.DataFrame:
    """A row for each basis and business day."""
    days = window.tables["days"]["date"]
    dates = days.to_numpy()
    day_before = calendar.shift_all(dates, -1)
    return pl.concat(
        days.to_frame().with_columns(
            basis=pl.lit(basis),
            is_mid=index.price_side == "mid",
            previous_day=days.shift(fill_value=window.after),  # that dates the close before
            settlement_date=calendar.shift_all(dates, index.settlement_days),
            day_before=day_before,
            previous_settlement=calendar.shift_all(day_before, index.settlement_days),
        )
        for basis, index in sorted({index.basis: index for index in window.indexes}.items())
    )


def mark(
    window: Window[MtsIndex], settled: pl.DataFrame, terms: pl.DataFrame, calendar: Calendar
) -> tuple[Marks, pl.DataFrame]:
    """The marks for each of the rows of `settlements`, and their state.

    On the day that settlement reaches maturity a bond is `redeemed`: priced at par, with nothing
    accrued. It has no marks after that.
    """
    tape, days = _described_tape(window, terms), window.tables["days"]["date"]
    bases = pl.Series(sorted({index.basis for index in window.indexes}))
    carried = window.carried("marks", isin=pl.String, **_CARRIED).rename({"owner": "basis"})
    carried = carried.filter(pl.col("basis").is_in(bases.implode())).with_columns(date=window.after)
    priced = terms[np.flatnonzero(np.bincount(tape["terms_id"].to_numpy()))]
    isins = distinct(pl.concat([priced["isin"], carried["isin"]]))
    axes = Axes(pl.Series("date", [window.after]).append(days), isins, bases)

    carried_cells = axes.day_cells(carried) + axes.bond_cells(carried)
    rows, cells = _priced(tape, settled, axes, carried_cells[~carried["redeemed"].to_numpy()])
    bonds = ResolvedBonds.of(priced, calendar)
    rows = bonds.analytics(rows).with_columns(pl.col("accrued").fill_null(0.0))

    closes = pl.concat([carried, rows[carried.columns]])
    grid = np.full(axes.size, NOWHERE)
    grid[carried_cells], grid[cells] = np.arange(len(carried)), np.arange(len(carried), len(closes))
    previous = closes[["settlement_date", "clean_price", "accrued"]]
    rows = _with_changes(rows, taken(previous, grid.take(cells - axes.cells_a_day)), bonds)
    state = at_checkpoints(closes.rename({"basis": "owner"}), days.to_list(), window)
    return Marks(rows, axes, np.maximum(grid - len(carried), NOWHERE)), state


def bond_analytics(marks: Marks) -> pl.DataFrame:
    published = pl.when(~pl.col("redeemed")).then(pl.col("clean_price", *MEASURES))
    return marks.rows.with_columns(published)


def _priced(
    tape: pl.DataFrame, settled: pl.DataFrame, axes: Axes, carried_live: Positions
) -> tuple[pl.DataFrame, Positions]:
    """The tape's rows on each basis, less those after a bond's redemption, and their cells."""
    on_tape = np.repeat(np.arange(len(tape)), len(axes.bases))
    basis = np.tile(np.arange(len(axes.bases)), len(tape))
    day = positions(tape, axes.days.to_frame(), ["date"])
    cells = (day * axes.cells_a_day + axes.bond_cells(tape)).take(on_tape) + basis
    settling = basis * (len(axes.days) - 1) + (day - 1).take(on_tape)
    matures = day_numbers(tape["maturity_date"]).take(on_tape)
    redeemed = day_numbers(settled["settlement_date"]).take(settling) >= matures
    is_live = np.zeros(axes.size, dtype=bool)
    is_live[carried_live], is_live[cells] = True, ~redeemed
    was_live = is_live.take(cells - axes.cells_a_day)

    kept = np.flatnonzero(~redeemed | was_live)
    is_mid = settled["is_mid"].to_numpy().take(settling)
    flags = {"is_mid": is_mid, "redeemed": redeemed, "was_live": was_live}
    rows = (
        taken(tape, on_tape.take(kept))
        .hstack(taken(settled[["basis", "settlement_date"]], settling.take(kept)))
        .hstack([pl.Series(name, values.take(kept)) for name, values in flags.items()])
        .with_columns(_price(fixing).alias(f"clean_{fixing}") for fixing in FIXINGS)
    )
    return rows.with_columns(clean_price=f"clean_{CLOSE}"), cells.take(kept)


def _with_changes(rows: pl.DataFrame, previous: pl.DataFrame, bonds: ResolvedBonds) -> pl.DataFrame:
    rows = rows.hstack(previous.rename(lambda name: f"previous_{name}")).with_columns(
        _since=pl.coalesce("previous_settlement_date", "settlement_date"),
    )
    clean, accrued, coupon = pl.col("clean_price"), pl.col("accrued"), pl.col("coupon")
    is_live = ~pl.col("redeemed")
    return rows.hstack([bonds.coupon_received(rows, since="_since")]).with_columns(
        price_change=clean - pl.col("previous_clean_price"),
        income=accrued - pl.col("previous_accrued") + coupon,
        value=is_live * (clean + accrued),
        cash=coupon + ~is_live * clean,
    )


def _described_tape(window: Window[MtsIndex], terms: pl.DataFrame) -> pl.DataFrame:
    """The tape of the bonds that can be valued, with their terms and ratings."""
    tape = with_terms(
        window.tables["tape"],
        terms.with_columns(plain=has_plain_cash_flows()),
        *("terms_id", "plain", "name", "country", "sector", "coupon_pct", "maturity_date"),
    )
    tape = with_ratings(tape.filter("plain"), terms, window.feeds.rows("ratings"))
    rulings = {fixing: tape[f"ruling_{fixing}"].to_numpy() for fixing in FIXINGS}
    is_held = np.isin(list(Ruling), HELD)
    decided = pl.DataFrame({"price_decision": _DECISIONS}).with_columns(
        stale=pl.col("price_decision").is_in(["held", "rolled"]).fill_null(False)
    )
    return tape.drop("plain", "first_quoted", "ig_ratings", "^ruling_.*$").hstack(
        [
            *taken(decided, rulings[CLOSE].astype(np.int64)),
            *(pl.Series(f"held_{f}", is_held.take(ruling)) for f, ruling in rulings.items()),
        ]
    )


def _price(fixing: str) -> pl.Expr:
    bid, offer = pl.col(f"bid_{fixing}"), pl.col(f"offer_{fixing}")
    quoted = pl.when("is_mid").then((bid + offer) * 0.5).otherwise(bid)  # MTS 5.1
    return pl.when("redeemed").then(PAR).otherwise(quoted)
