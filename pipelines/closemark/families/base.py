"""What a family is handed, and what it hands back.

A family is a list of steps. Each is a pure function of one *window* of days for the indexes of one
market. Any split of a range into windows must give the same bits, so whatever a step needs from
earlier days it either reads from the feeds or carries as state.
"""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated, Any, Generic, Protocol, TypeVar

import polars as pl
from pydantic import Field, PositiveFloat

from closemark.core.config import Section, Settings
from closemark.core.dates import DAY, month_end, month_starts
from closemark.families.rules import Explanation

Tables = Mapping[str, pl.DataFrame]
Currency = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]


class IndexDefinition(Section):
    """The keys that every index takes."""

    id: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._+-]*$")
    family: str
    name: str
    currency: Currency | None = None
    parent: str | None = None
    base_date: date | None = None
    base_level: PositiveFloat = 100.0
    base_price_level: PositiveFloat | None = None
    base_total_return_level: PositiveFloat | None = None
    # Set by the catalogue where the user gave the base date together with a level.
    base_is_fixed: bool = False

    @property
    def market(self) -> str:
        """Indexes of one market are calculated together, and may share rows and state."""
        return self.id

    @property
    def level_currency(self) -> str | None:
        return self.currency

    @property
    def clock(self) -> str:
        """Indexes with one clock have the same last day of data."""
        return self.market

    @property
    def owners(self) -> frozenset[str]:
        """The owners of the rows and state that this index stands on: itself and what it shares."""
        return frozenset({self.id, self.market})


Index = TypeVar("Index", bound=IndexDefinition)


class Feeds(Protocol):
    """The inputs in force."""

    def rows(self, feed: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        """The feed's rows dated from `first` to `last`, in no set order."""

    def span(self, feed: str) -> tuple[date, date] | None:
        """Dates between which all of the feed's rows lie."""

    def rolled_days(self, market: str) -> frozenset[date]:
        """The days on which an operator has had the market's last prices carried."""


@dataclass(frozen=True)
class Stop:
    """An index cannot be calculated from `day` on."""

    index_id: str
    day: date
    reason: str
    waiting: bool = False  # the day's data has not all arrived, as opposed to being wrong


@dataclass(frozen=True)
class Window(Generic[Index]):
    """The calendar days after `after`, up to and including `through`."""

    indexes: Sequence[Index]
    after: date
    through: date
    feeds: Feeds
    settings: Settings = field(default_factory=Settings)
    # This step's state at `after`, without its date. A name is absent until it has had rows.
    state: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    # What the earlier steps made of this window.
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    roll_missing_days: bool = False

    @property
    def first(self) -> date:
        return self.after + DAY

    @property
    def checkpoints(self) -> list[date]:
        """The days whose state a step must return: each calendar month end, and `through`."""
        months = month_starts(self.first, self.through)
        return [min(month_end(month), self.through) for month in months]

    def carried(self, name: str, **schema: Any) -> pl.DataFrame:
        """The named state with `owner` and these columns; empty where there is none yet."""
        columns = {"owner": pl.String, **schema}
        return (
            self.state[name][list(columns)] if name in self.state else pl.DataFrame(schema=columns)
        )


@dataclass(frozen=True)
class Outcome:
    # Tables named in `Family.tables` are published. Any others are only for the later steps.
    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    # Each frame has `owner` and `date`, with rows for the window's checkpoints. There must be
    # none from before the market's first data.
    state: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    # Rows from an index's stop on are discarded, so a step need not leave them out.
    stops: Sequence[Stop] = ()
    # By index: what its operator should know, in words that follow the index's id.
    warnings: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Partition:
    """Built-in indexes that share out their parent's bonds, as the proofs check."""

    parent: str
    parts: Sequence[str]
    complete: bool = True  # False where the parent has bonds that are in no part


@dataclass(frozen=True)
class Family(Generic[Index]):
    name: str
    definition: type[Index]
    built_in: Sequence[Index]
    feeds: Sequence[str]  # all that it reads: a late row of any of them is tried
    clock_feeds: Sequence[str]  # those whose rows make a day: nothing happens before their first
    tables: Sequence[str]  # those that it publishes
    steps: Mapping[str, Callable[[Window[Index]], Outcome]]  # in order; the last makes the levels
    # The last day, later than the one given, with any data for the index. Asked once a clock.
    last_data_day: Callable[[Index, Feeds, date], date | None]
    # The (feed, market) pairs that the index needs on a day: a failed quality check on one stops
    # it. A market is a currency for the bond feeds and for fx, else a rate's or underlying's id.
    needs: Callable[[Index, Feeds, date], set[tuple[str, str]]]
    # The index's next scheduled events after a day, by name.
    upcoming: Callable[[Index, Feeds, date], Mapping[str, date]] = lambda index, feeds, day: {}
    # The days from the first to the last on which the index must have a level, for the proofs.
    days: Callable[[Index, Feeds, date, date], pl.Series] | None = None
    partitions: Sequence[Partition] = ()
    # Next month's profile for indexes of one market, from a day's data: the fixed one if there is
    # one. It is given that day's `bond_analytics` and `constituents`, and the `profiles` and
    # `selections` that are not yet in effect. It returns index_id, effective_date, isin, par,
    # market_value, modified_duration and reason, with a par of 0 for a bond that is left out.
    project: Callable[[Sequence[Index], Feeds, date, Tables], pl.DataFrame] | None = None
    # How the rules judge one bond on a day, from the inputs up to that day.
    explain: Callable[[Index, Feeds, str, date], Explanation] | None = None
    # Why an index cannot get from its last day (None before it starts) to a target, where no step
    # could tell from its window. It sees all of the inputs, so it may only stop an index.
    held_up: Callable[[Index, Feeds, date | None, date], Stop | None] | None = None


def at_checkpoints(rows: pl.DataFrame, days: Sequence[date], window: Window[Any]) -> pl.DataFrame:
    """State from daily `rows`: for each checkpoint, those of the last of `days` by then.

    Rows dated `window.after` serve a checkpoint that comes before all of `days`.
    """
    known = [window.after, *sorted(days)]
    sources = [known[bisect_right(known, day, lo=1) - 1] for day in window.checkpoints]
    pairs = pl.DataFrame({"date": sources, "_checkpoint": window.checkpoints})
    chosen = rows.join(pairs, on="date", maintain_order="left")
    return chosen.with_columns(date=pl.col("_checkpoint")).drop("_checkpoint")


def combined(outcomes: Sequence[Outcome]) -> Outcome:
    """Several outcomes as one, with the frames of each name stacked."""

    def stacked(parts: Sequence[Mapping[str, pl.DataFrame]]) -> dict[str, pl.DataFrame]:
        names = dict.fromkeys(name for part in parts for name in part)
        return {name: pl.concat(part[name] for part in parts if name in part) for name in names}

    return Outcome(
        stacked([outcome.tables for outcome in outcomes]),
        stacked([outcome.state for outcome in outcomes]),
        [stop for outcome in outcomes for stop in outcome.stops],
        {index: text for outcome in outcomes for index, text in outcome.warnings.items()},
    )
