"""What new software would do to a family's published figures."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from closemark.core.progress import Track
from closemark.stages.calculation.compare import OLD, Comparison
from closemark.stages.revisions.trials import recalculated
from closemark.stages.run.plan import Plan
from closemark.stages.run.run import Run
from closemark.stages.run.versions import code_version, software
from closemark.store.manifest import FamilyRecord
from closemark.store.results import Writer
from closemark.store.revisions import Revision, Upgrade


@dataclass
class Difference:
    """How the whole history differs from what is published, in brief."""

    first: str = ""  # the first figure to move
    # For each table and day: how many `rows` move, and the largest change of a level.
    days: list[pl.DataFrame] = field(default_factory=list)

    def add(self, moved: Comparison) -> None:
        self.first = self.first or moved.first_in_words()
        change_bp, index_id = pl.lit(None, pl.Float64), pl.lit(None, pl.String)
        if moved.contract.name == "index_levels":
            levels = ("total_return_level", "price_level")
            changes = (1e4 * (pl.col(name) / pl.col(OLD + name) - 1).abs() for name in levels)
            change_bp, index_id = pl.max_horizontal(changes).fill_nan(None), pl.col("index_id")
        rows = moved.rows.select("date", bp=change_bp, index_id=index_id)
        largest = rows.sort("bp", "index_id", descending=True, nulls_last=True).group_by("date")
        self.days.append(largest.agg(pl.first("bp", "index_id"), rows=pl.len()))

    def size(self, through: date = date.max) -> str:
        days = pl.concat(self.days).filter(pl.col("date") <= through)
        rows = f"would move {days['rows'].sum():,} published rows from {days['date'].min()!s} on"
        largest = days.filter(pl.col("bp") > 0).sort(-pl.col("bp"), "date").head(1)
        for day, bp, index_id, _ in largest.rows():
            return f"{rows}, and a level by up to {bp:.4g} bp ({index_id} on {day})"
        return f"{rows}, but changes no level"


def is_known_software(record: FamilyRecord) -> bool:
    """Whether this software, on this kind of machine, has been tried on the family's history."""
    return record.versions == software() and code_version() in record.code_versions


def upgrade_revision(run: Run, plan: Plan, writer: Writer | None, track: Track) -> Revision | None:
    """The family's upgrade as it now stands, or None if this software gives every published day.

    With a writer, the tables and columns that the published files lack are filled in on the way.
    """
    record, difference = plan.record, Difference()
    everything = dict.fromkeys(record.indexes, date.min)
    trial = plan.without_upgrade().model_copy(update={"exact": False, "filling": True})
    for table in recalculated(run, trial, everything, track):
        if table.moved:
            difference.add(table.moved)
        if writer and table.filled is not None:
            table.year.write(writer, table.filled, date.min, date.max)
    if not difference.days:
        return None

    for earlier, was in record.about(Upgrade):
        since = plan.model_copy(update={"exact": False, "filling": True})
        if not any(table.moved for table in recalculated(run, since, everything, track)):
            # It gives the days since the last upgrade. If it does to the earlier ones what that
            # did, the operator's decision stands.
            size = difference.size(max(was.kept_through.values()))
            upgrade = was.model_copy(update={"new": software(), "size": size})
            if size == was.size:
                return earlier.model_copy(update={"subject": upgrade})
            return Revision(subject=upgrade, effect=difference.first)
    kept, size = record.last_dates, difference.size()
    upgrade = Upgrade(old=record.versions, new=software(), kept_through=kept, size=size)
    return Revision(subject=upgrade, effect=difference.first)
