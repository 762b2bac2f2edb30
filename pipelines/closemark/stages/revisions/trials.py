"""Trials: calculating published days again, to see whether a change would move them."""

from collections.abc import Iterator, Mapping
from datetime import date

from closemark.core import contracts
from closemark.core.progress import Track, untracked
from closemark.stages.calculation.compare import Comparison
from closemark.stages.calculation.engine import Engine
from closemark.stages.calculation.merge import MergedTable, Merger
from closemark.stages.run.plan import Plan
from closemark.stages.run.run import Run


def recalculated(
    run: Run, plan: Plan, again_from: Mapping[str, date], track: Track = untracked
) -> Iterator[MergedTable]:
    """Each year of each table, when indexes are calculated again under a plan that has no jobs."""
    published = {i: day for i, day in plan.record.last_dates.items() if i in again_from}
    merger = _merger(run, plan, published, again_from)
    for year, results in merger.engine.years(track, "recalculating"):
        yield from merger.tables(year, results)


def first_effect(run: Run, now: Plan, trial: Plan, again_from: Mapping[str, date]) -> str | None:
    """The first published figure that the trial's record would move, in words."""
    moved = (table.moved for table in recalculated(run, trial, again_from) if table.moved)
    return _effect_on_kept_days(run, now, trial, again_from) or next(
        (comparison.first_in_words() for comparison in moved), None
    )


def _effect_on_kept_days(
    run: Run, now: Plan, trial: Plan, again_from: Mapping[str, date]
) -> str | None:
    """This software does not give the days that an upgrade left as they were published.

    So they are calculated twice, with the change and without, and the two are compared.
    """
    kept = {i: day for i, day in now.record.kept_days.items() if day >= again_from.get(i, date.max)}
    if not kept:
        return None
    rolling = {"roll_missing_days": True}
    plans = (plan.without_upgrade().model_copy(update=rolling) for plan in (now, trial))
    without, with_it = (_merger(run, plan, kept, again_from) for plan in plans)
    years = with_it.engine.years(untracked, "")
    for year, results in without.engine.years(untracked, ""):
        # A change that brings an index's first data forward gives it earlier years.
        new = with_it.fresh(next((own for each, own in years if each >= year), []))
        for name, rows in without.fresh(results).items():
            comparison = Comparison.of(contracts.table(name), rows, new[name], exact=False)
            if len((moved := comparison.moved(with_it.is_closed(comparison.contract))).rows):
                return moved.first_in_words()
    for stop in without.engine.stops.values():
        return f"{stop.index_id} from {stop.day}, if any: this version cannot calculate that day"
    return None


def _merger(
    run: Run, plan: Plan, targets: Mapping[str, date], again_from: Mapping[str, date]
) -> Merger:
    jobs = plan.in_force(run).jobs(targets, again_from)
    return Merger(Engine(run, plan.model_copy(update={"jobs": jobs})))
