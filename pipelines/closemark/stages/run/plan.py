"""What a run is to calculate for one family, and on which version of the inputs.

State is kept at calendar month ends. Every calculation goes on from one, so a night also
calculates the month to date again, and thereby checks it against what is published.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Any

import polars as pl

from closemark.core import contracts
from closemark.core.config import Settings
from closemark.core.dates import DAY, month_end_before, month_starts
from closemark.families.base import Family, IndexDefinition, Stop
from closemark.families.catalogue import family_named
from closemark.stages.run.run import Run
from closemark.store.inputs import Inputs
from closemark.store.manifest import FamilyRecord, Record

_ROWS_AT_ONCE, _MOST_YEARS_AT_ONCE = 600_000, 7
_MOST_ROWS_IN_A_YEAR = 2_000_000  # a larger market is taken a quarter at a time, to spare memory
_LONG_YEARS, _LONG_ROWS = 10, 2_000_000


class Job(Record):
    """Indexes of one market that go on from the same month end, each to its own last day."""

    after: date
    targets: dict[str, date]


class Plan(Record):
    family: str
    record: FamilyRecord  # the inputs and definitions to use, and where each index stands
    jobs: list[Job] = []
    data_through: dict[str, date] = {}  # by index: the last day that has any new data
    stops: list[Stop] = []  # known before any step has run
    roll_missing_days: bool = False
    exact: bool = False  # compare with published figures to the bit, not to a tolerance
    restating: bool = False  # published figures may change
    verifying: bool = False  # the inputs are the published ones, so no row may be added either
    applied: list[str] = []  # what a restatement applies, in words for its notice

    @property
    def first_day(self) -> date:
        return min(job.after for job in self.jobs) + DAY


@dataclass(frozen=True)
class FeedsInForce:
    """The inputs as a step sees them. Nothing dated after `through` is there to be seen."""

    inputs: Inputs
    rolled: Mapping[str, frozenset[date]]
    through: date = date.max

    def rows(self, feed: str, first: date | None = None, last: date | None = None) -> pl.DataFrame:
        known_ahead = "reachDays" in contracts.feed(feed).properties
        return self.inputs.rows(
            feed, first, last if known_ahead else min(last or date.max, self.through)
        )

    def span(self, feed: str) -> tuple[date, date] | None:
        return self.inputs.span(feed)

    def rolled_days(self, market: str) -> frozenset[date]:
        return self.rolled.get(market, frozenset())


@dataclass(frozen=True)
class InForce:
    """Which version of each input a family's record puts in force on a day."""

    run: Run
    name: str
    record: FamilyRecord
    _inputs: dict[tuple[bool, ...], Inputs] = field(default_factory=dict)
    _definitions: dict[str, tuple[object, IndexDefinition]] = field(default_factory=dict)

    @property
    def family(self) -> Family[Any]:
        return family_named(self.name)

    def feeds(self, day: date = date.max, through: date = date.max) -> FeedsInForce:
        late = self.record.late_rows
        applying = tuple(rows.applies_on(day) for rows in late)
        if applying not in self._inputs:
            hidden = [rows for rows in late if not rows.applies_on(day)]
            self._inputs[applying] = Inputs(self.run.context.layout, self.run.batches, hidden)
        return FeedsInForce(self._inputs[applying], self._rolled, through)

    def definition(self, index_id: str, day: date = date.max) -> IndexDefinition:
        model: type[IndexDefinition] = self.family.definition
        keys = self.record.indexes[index_id].definition.on(day)
        read_from, index = self._definitions.get(index_id, (None, None))
        if index is None or read_from != keys:
            index = model.model_validate(keys)
            self._definitions[index_id] = dict(keys), index
        return index

    def settings(self, day: date) -> Settings:
        return Settings.model_validate(self.record.settings.on(day))

    @cached_property
    def origin(self) -> date | None:
        """The month end before the family's first data, where a new index goes on from."""
        spans = filter(None, map(self.feeds().span, self.family.clock_feeds))
        return min((month_end_before(first) for first, _ in spans), default=None)

    @cached_property
    def _rows_a_year(self) -> int:
        bundles = (b for feed in self.family.clock_feeds for b in self.run.batches.bundles(feed))
        rows = sum((bundle.rows_by_year for bundle in bundles), Counter[int]())
        return max([1, *rows.values()])

    @property
    def years_at_once(self) -> int:
        """A window costs as much to set up as a small market's year, so those take several."""
        return min(max(_ROWS_AT_ONCE // self._rows_a_year, 1), _MOST_YEARS_AT_ONCE)

    def is_long(self, plan: Plan) -> bool:
        """Whether its calculation is worth the second that a new process takes to start."""
        years = sum((max(job.targets.values()) - job.after).days for job in plan.jobs) / 365
        return years >= _LONG_YEARS or years * self._rows_a_year >= _LONG_ROWS

    def stretches(self, first: date, last: date) -> list[tuple[date, date]]:
        """The days from `first` to `last`, cut at some year ends, or at each quarter's end."""
        apart = 3 if self._rows_a_year > _MOST_ROWS_IN_A_YEAR else 12 * self.years_at_once
        months = month_starts(first, last)[1:]
        starts = [month for month in months if (12 * month.year + month.month - 1) % apart == 0]
        return list(zip([first, *starts], [*(day - DAY for day in starts), last], strict=True))

    def windows(self, job: Job) -> list[tuple[date, date]]:
        """The job cut into (after, through): into stretches, and wherever the inputs change."""
        through = max(job.targets.values())
        configured = [
            self.record.settings,
            *(self.record.indexes[i].definition for i in job.targets),
        ]
        changes = [version.applies_from for each in configured for version in each.versions]
        changes += [rows.applies_from for rows in self.record.late_rows if rows.applies_from]
        changes += [first for first, _ in self.stretches(job.after + DAY, through)]
        cuts = sorted({day - DAY for day in changes if job.after + DAY < day <= through})
        return list(zip([job.after, *cuts], [*cuts, through], strict=True))

    def jobs(self, targets: Mapping[str, date], again_from: Mapping[str, date]) -> list[Job]:
        """Take each index to its target, calculating it again from any day in `again_from`."""
        grouped: dict[tuple[str, date], dict[str, date]] = defaultdict(dict)
        for index_id, target in targets.items():
            through = self.record.indexes[index_id].through
            first = min(through + DAY, again_from.get(index_id, date.max)) if through else date.min
            if self.origin and target >= max(first, self.origin + DAY):
                after = month_end_before(max(first, self.origin + DAY))
                grouped[self.definition(index_id).market, after][index_id] = target
        return [Job(after=after, targets=group) for (_, after), group in sorted(grouped.items())]

    @cached_property
    def _rolled(self) -> dict[str, frozenset[date]]:
        rows = self.run.base.table("rolled_days", self.name)
        if rows is None:
            inherited = self.run.pin.request.inherited.get(self.name)
            rolled = inherited.rolled_days if inherited else {}
            return {market: frozenset(days) for market, days in rolled.items()}
        by_market = rows.group_by("market").agg("date").collect()
        return {market: frozenset(days) for market, days in by_market.iter_rows()}
