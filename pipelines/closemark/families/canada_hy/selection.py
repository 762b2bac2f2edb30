"""The second step: when each index starts, and what it holds after each close (Canada 6).

In every array here, day 0 is the close carried in from before the window.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from closemark.families.base import Outcome, Stop, Window
from closemark.families.canada_hy import records
from closemark.families.canada_hy.definition import (
    FAMILY,
    MARKET,
    WIDEST,
    CanadaIndex,
    bond_calendar,
)
from closemark.families.canada_hy.membership import UNSEEN, VERDICTS, Codes, Judge, is_member
from closemark.pricing.quotes import Prices

_CARRIED = {"isin": pl.String, "verdict": pl.String, "par": pl.Float64}
_CODES = {name: code for code, name in enumerate(VERDICTS["name"])}


@dataclass(frozen=True)
class _Book:
    """One index's verdicts and par, as arrays of day x bond."""

    index: CanadaIndex
    codes: Codes
    par: Prices
    first_date: date | None


def select_members(window: Window[CanadaIndex]) -> Outcome:
    """Besides what it publishes, makes `starts`, `holdings`, and `in_play`: the bond-days held."""
    if "bond_days" not in window.tables:
        return Outcome(stops=list(_missed_base_dates(window, [])))
    rows, days = window.tables["bond_days"], window.tables["days"]
    isins = window.tables["terms"]["isin"].unique(maintain_order=True)
    dates = pl.Series("date", [window.after]).append(days["date"])
    carried = window.carried("verdicts", **_CARRIED)
    judge = Judge.of(rows, (len(days), len(isins)))
    widest, *books = (
        _book(window, index, judge, dates, isins, carried) for index in (WIDEST, *window.indexes)
    )
    in_play = ((widest.par[:-1] > 0) | (widest.par[1:] > 0)).ravel()
    cells = _cells(books, dates)
    cells = cells.hstack(rows.select("date", "isin", *records.FACTS)[cells["row"]])

    starts = pl.DataFrame(
        [(book.index.id, book.first_date) for book in books if book.first_date],
        {"index_id": pl.String, "first_date": pl.Date},
        orient="row",
    )
    short = days.drop_nulls("shortfall")
    rolled = pl.Series(sorted(window.feeds.rolled_days(MARKET)), dtype=pl.Date)
    is_rolled = pl.col("date").is_in(rolled.implode()) | window.roll_missing_days
    holdings = cells.filter((pl.col("old_par") > 0) | (pl.col("new_par") > 0))
    checkpoints = pl.DataFrame({"date": window.checkpoints})
    return Outcome(
        tables={
            "memberships": records.memberships(cells),
            "profile_changes": records.profile_changes(holdings),
            "price_decisions": records.price_decisions(rows, in_play),
            "rolled_days": short.filter(is_rolled).select(
                "date", family=pl.lit(FAMILY), market=pl.lit(MARKET), reason="shortfall"
            ),
            "holdings": holdings.select(
                "date", "index_id", "row", "old_par", "new_par", "is_first"
            ),
            "in_play": rows.select("date").with_columns(in_play=in_play),
            "starts": starts,
        },
        state={
            "verdicts": _state([widest, *books], checkpoints["date"], dates, isins),
            "starts": starts.rename({"index_id": "owner"})
            .join(checkpoints, how="cross", maintain_order="left_right")
            .filter(pl.col("date") >= pl.col("first_date")),
        },
        stops=[
            *_missed_base_dates(window, starts["index_id"].to_list()),
            *_waits(starts, short.filter(~is_rolled)),
            *records.faults(holdings),
            *_lost_terms(window, carried, isins),
        ],
        warnings=records.missing_schedules(holdings),
    )


def _book(
    window: Window[CanadaIndex],
    index: CanadaIndex,
    judge: Judge,
    dates: pl.Series,
    isins: pl.Series,
    carried: pl.DataFrame,
) -> _Book:
    """Members are followed from the first price on, so they do not depend on the base date."""
    own = {isin: rest for _, isin, *rest in carried.filter(owner=index.id).rows()}
    before = [own.get(isin, ("unseen", 0.0)) for isin in isins]
    codes = judge.verdicts(index, np.array([_CODES[name] for name, _ in before], dtype=np.int8))
    available = judge.rows["available"].to_numpy().reshape(judge.shape)
    par = np.vstack([[par for _, par in before], available]) * is_member(codes)

    started = dict(window.carried("starts", first_date=pl.Date).rows())
    first_date = started.get(index.id)
    if first_date is None and index is not WIDEST:
        may_start = dates.eq(index.base_date) if index.base_is_fixed else dates.ge(index.base_date)
        days = dates.filter(may_start & (dates > window.after) & pl.Series(par.any(axis=1)))
        first_date = days[0] if len(days) else None
    return _Book(index, codes, par, first_date)


def _cells(books: Sequence[_Book], dates: pl.Series) -> pl.DataFrame:
    """From each index's start on, the bond-days that it holds or whose verdict changes.

    They are in order of index, date and isin. `row` is each one's place in `bond_days`.
    """
    days = dates.to_numpy()[1:, np.newaxis]
    frames = []
    for book in books:
        start = np.datetime64(book.first_date or date.max)
        is_first = np.broadcast_to(days == start, book.codes[1:].shape)
        columns = {
            "old_code": np.where(is_first, UNSEEN, book.codes[:-1]),
            "new_code": book.codes[1:],
            "old_par": book.par[:-1] * ~is_first,
            "new_par": book.par[1:],
            "is_first": is_first,
        }
        matters = (columns["old_code"] != columns["new_code"]) | (columns["new_par"] > 0)
        matters &= days >= start
        cells = {name: values[matters] for name, values in columns.items()}
        frames.append(
            pl.DataFrame({"row": np.flatnonzero(matters), **cells}).with_columns(
                index_id=pl.lit(book.index.id)
            )
        )
    return pl.concat(frames)


def _state(
    books: Sequence[_Book], checkpoints: pl.Series, dates: pl.Series, isins: pl.Series
) -> pl.DataFrame:
    """Every verdict of an index that has started, and only the members of one that has not."""
    at = dates.search_sorted(checkpoints, side="right").to_numpy() - 1
    frames = []
    for book in books:
        codes, par = book.codes[at], book.par[at]
        has_started = (checkpoints >= (book.first_date or date.max)).to_numpy()[:, np.newaxis]
        kept = is_member(codes) | (has_started & (codes != UNSEEN))
        checkpoint, bond = np.nonzero(kept)
        columns = {
            "date": checkpoints.gather(checkpoint),
            "isin": isins.gather(bond),
            "verdict": VERDICTS["name"].gather(codes[kept]),
            "par": par[kept],
        }
        frames.append(pl.DataFrame(columns).with_columns(owner=pl.lit(book.index.id)))
    return pl.concat(frames)


def _waits(starts: pl.DataFrame, unready: pl.DataFrame) -> Iterator[Stop]:
    for index_id, first_date in starts.rows():
        for day, shortfall in unready.filter(pl.col("date") >= first_date).head(1).rows():
            advice = "Ingest the rest, or carry the last prices with --roll-missing-days."
            yield Stop(index_id, day, f"{shortfall}. {advice}", waiting=True)


def _missed_base_dates(window: Window[CanadaIndex], started: Sequence[str]) -> Iterator[Stop]:
    for index in window.indexes:
        base = index.base_date
        if index.base_is_fixed and base <= window.through and index.id not in started:
            calendar = bond_calendar(window.feeds)
            advice = (
                "Ingest that day's prices, with the amounts and ratings, or change base_date."
                if calendar.is_open(base)
                else f"That is no {calendar.name} business day: the one before is "
                f"{calendar.shift(base, -1)}."
            )
            problem = f"it has no priced bond on {base}, a base date that was given with a level."
            yield Stop(index.id, base, f"{problem} {advice}")


def _lost_terms(
    window: Window[CanadaIndex], carried: pl.DataFrame, isins: pl.Series
) -> Iterator[Stop]:
    """A correction that applies only from now on may have taken a member out of the market."""
    lost = carried.filter(
        pl.col("par") > 0, pl.col("owner") != MARKET, ~pl.col("isin").is_in(isins.implode())
    )
    for index_id, isin in lost.select("owner", "isin").rows():
        reason = (
            f"it holds {isin}, which the bonds feed no longer gives as a living bond in CAD. "
            "Restore its terms, and change them with a row that has valid_from."
        )
        yield Stop(index_id, window.first, reason)
