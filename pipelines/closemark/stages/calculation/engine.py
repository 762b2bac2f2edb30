"""The one engine: a family's steps over a plan's windows, for a night, a backfill or a trial."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby
from pathlib import Path

import polars as pl
from pydantic import TypeAdapter

from closemark.core import contracts
from closemark.core.dates import DAY, month_start
from closemark.core.errors import DataError
from closemark.core.progress import Track, untracked
from closemark.families.base import Outcome, Stop, Window
from closemark.stages.run.plan import InForce, Plan
from closemark.stages.run.run import Run
from closemark.store.files import os_errors

Frames = dict[str, pl.DataFrame]

_NOTES = TypeAdapter(tuple[list[Stop], dict[str, str]])


@dataclass(frozen=True, order=True)
class Piece:
    """One window of one job."""

    through: date
    job: int
    after: date


@dataclass
class Calculated:
    """What all of the steps made of one piece."""

    piece: Piece
    tables: Frames
    state: dict[tuple[str, str], pl.DataFrame]  # by step and name

    def in_year(self, year: int) -> "Calculated | None":
        after = max(self.piece.after, date(year - 1, 12, 31))
        piece = Piece(min(self.piece.through, date(year, 12, 31)), self.piece.job, after)
        if piece.through <= after or piece == self.piece:
            return self if piece == self.piece else None
        within = pl.col("date").is_between(after + DAY, piece.through)
        return Calculated(
            piece,
            {name: rows.filter(within) for name, rows in self.tables.items()},
            {key: rows.filter(within) for key, rows in self.state.items()},
        )


Years = Iterator[tuple[int, list[Calculated]]]


@dataclass
class Engine:
    """Each step leaves its results in `folder`, so the next can run in another process."""

    run: Run
    plan: Plan
    folder: Path
    stops: dict[str, Stop] = field(default_factory=dict)  # each index's earliest
    warnings: dict[str, str] = field(default_factory=dict)  # each index's first

    def __post_init__(self) -> None:
        self.in_force = InForce(self.run, self.plan.family, self.plan.record)
        self.family = self.in_force.family
        self.pieces = sorted(
            Piece(through, number, after)
            for number, job in enumerate(self.plan.jobs)
            for after, through in self.in_force.windows(job)
        )
        self._state: dict[tuple[str, int], tuple[date, Frames]] = {}
        self._note(self.plan.stops)

    def limit(self, index_id: str, job: int) -> date:
        """The last day to which the index has not been stopped."""
        target = self.plan.jobs[job].targets[index_id]
        return min(target, self.stops[index_id].day - DAY) if index_id in self.stops else target

    @property
    def goes_on_from(self) -> date:
        """The first day that the next run will calculate, for the index that is furthest on."""
        limits = (self.limit(i, n) for n, job in enumerate(self.plan.jobs) for i in job.targets)
        return month_start(min(max(limits), date.max - DAY) + DAY)

    def run_step(self, step: str, track: Track = untracked) -> None:
        """Run any step but the last over all pieces, and keep what it makes."""
        self._begin(step)
        shutil.rmtree(self.folder / step, ignore_errors=True)
        (self.folder / step).mkdir(parents=True)
        for piece in track(self.pieces, f"{self.family.name}: {step}"):
            self._save(step, piece, self._run(step, piece, self._load(step, piece).tables))
        notes = _NOTES.dump_json(([*self.stops.values()], self.warnings))
        (self.folder / step / "notes.json").write_bytes(notes)

    def years(self, track: Track = untracked) -> Years:
        """Run the last step, and give everything that the steps made, a year at a time."""
        *_, step = self.family.steps
        self._begin(step)
        return self._years([step], lambda piece: self._load(step, piece), track, step)

    def years_in_one_go(self, track: Track, label: str) -> Years:
        """Like `years`, but taking each window through all steps, with nothing kept on disk."""
        steps = list(self.family.steps)
        return self._years(steps, lambda piece: Calculated(piece, {}, {}), track, label)

    def _years(
        self, steps: list[str], so_far: Callable[[Piece], Calculated], track: Track, label: str
    ) -> Years:
        together = groupby(self.pieces, lambda p: p.through.year // self.in_force.years_at_once)
        for pieces in track([list(some) for _, some in together], f"{self.family.name}: {label}"):
            results = [self._finish(so_far(piece), steps) for piece in pieces]
            first = min(piece.after for piece in pieces) + DAY
            for year in range(first.year, pieces[-1].through.year + 1):
                parts = list(filter(None, (result.in_year(year) for result in results)))
                yield year, parts
                parts.clear()  # the caller's name for them would keep them while the next are made
            results.clear()

    def _finish(self, result: Calculated, steps: list[str]) -> Calculated:
        for step in steps:
            outcome = self._run(step, result.piece, result.tables)
            result.tables |= outcome.tables
            result.state |= {(step, name): rows for name, rows in outcome.state.items()}
        published = (name for name in self.family.tables if name in result.tables)
        tables = {name: contracts.table(name).conform(result.tables[name]) for name in published}
        return replace(result, tables=tables)

    def _run(self, step: str, piece: Piece, tables: Frames) -> Outcome:
        job, first = self.plan.jobs[piece.job], piece.after + DAY
        limits = {index_id: self.limit(index_id, piece.job) for index_id in job.targets}
        live = [index_id for index_id, limit in limits.items() if limit >= first]
        if not live:
            return Outcome()
        through = min(piece.through, max(limits.values()))
        indexes = [self.in_force.definition(index_id, first) for index_id in live]
        if piece.after == job.after:
            owners = [owner for index in indexes for owner in index.owners]
            stored = self.run.base.state(self.family.name, step, job.after.year)
            state = _on(job.after, stored, pl.col("owner").is_in(owners))
        else:
            state = _on(*self._state[step, piece.job])
        window = Window(
            indexes=indexes,
            after=piece.after,
            through=through,
            feeds=self.in_force.feeds(first, through),
            settings=self.in_force.settings(first),
            state=state,
            tables=dict(tables) if through == piece.through else _up_to(through, tables),
            roll_missing_days=self.plan.roll_missing_days,
        )
        try:
            outcome = self.family.steps[step](window)
        except DataError as error:  # a fault of the whole market, which the others outlive
            outcome = Outcome(stops=[Stop(index_id, first, str(error)) for index_id in live])
        self._note([stop for stop in outcome.stops if stop.day <= limits[stop.index_id]])
        self.warnings = {**outcome.warnings, **self.warnings}
        self._state[step, piece.job] = through, dict(outcome.state)
        return outcome

    def _note(self, stops: list[Stop]) -> None:
        for stop in stops:
            if stop.index_id not in self.stops or stop.day < self.stops[stop.index_id].day:
                self.stops[stop.index_id] = stop

    def _earlier(self, step: str) -> list[str]:
        steps = list(self.family.steps)
        return steps[: steps.index(step)]

    def _begin(self, step: str) -> None:
        for earlier in self._earlier(step):
            notes = (self.folder / earlier / "notes.json").read_bytes()
            stops, self.warnings = _NOTES.validate_json(notes)
            self._note(stops)

    def _save(self, step: str, piece: Piece, outcome: Outcome) -> None:
        folder = self.folder / step / f"{piece.job}-{piece.through}"
        folder.mkdir()
        for kind, frames in (("table", outcome.tables), ("state", outcome.state)):
            for name, rows in frames.items():
                with os_errors():
                    rows.write_ipc(folder / f"{name}.{kind}")

    def _load(self, step: str, piece: Piece) -> Calculated:
        result = Calculated(piece, {}, {})
        for earlier in self._earlier(step):
            for path in (self.folder / earlier / f"{piece.job}-{piece.through}").iterdir():
                rows = pl.read_ipc(path.read_bytes())
                if path.suffix == ".table":
                    result.tables[path.stem] = rows
                else:
                    result.state[earlier, path.stem] = rows
        return result


def _on(day: date, state: Frames, *also: pl.Expr) -> Frames:
    return {n: rows.filter(pl.col("date") == day, *also).drop("date") for n, rows in state.items()}


def _up_to(day: date, tables: Frames) -> Frames:
    by_then = pl.col("date") <= day
    return {
        n: rows.filter(by_then) if "date" in rows.columns else rows for n, rows in tables.items()
    }
