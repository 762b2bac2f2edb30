"""A family whose index's daily return is the mean of some others'."""

from datetime import date

import polars as pl

from closemark.core.dates import DAY
from closemark.core.family import Family
from closemark.core.indexes import IndexDefinition
from closemark.core.outline import Outline
from closemark.core.steps import Outcome, State, Step, Window

OUTLINE = Outline(name="blend", title="Blends", steps=("calculation",), holds_bonds=False)
LEVELS = State("levels", required=True)


class Blend(IndexDefinition):
    components: tuple[str, ...]

    @property
    def stands_on(self):
        return self.components


def calculate(window: Window[Blend]) -> Outcome[None]:
    (index,) = window.indexes
    beneath = window.feeds.levels(index.components, window.first, window.through)
    returns = beneath.group_by("date", maintain_order=True).agg(pl.mean("return_pct"))
    level, rows = window.carried(LEVELS)["total_return_level"].first(), []
    for day, return_pct in returns.rows():
        return_pct = level and return_pct
        level = level * (1 + return_pct / 100) if level else index.base_level
        rows.append({"date": day, "total_return_level": level, "return_pct": return_pct})
    levels = pl.DataFrame(rows, {"date": pl.Date, "total_return_level": float, "return_pct": float})
    levels = levels.with_columns(
        index_id=pl.lit(index.id),
        published_level=pl.col("total_return_level").round(4),
        status=pl.lit("firm"),
        rebalanced=False,
    )
    state = window.at_closes(LEVELS, levels, levels["date"].to_list())
    return Outcome(None, {"index_levels": levels}, {LEVELS: state})


def last_data_day(index, feeds, after):
    return feeds.levels(index.components, after + DAY, date.max)["date"].max()


FAMILY = Family(
    OUTLINE,
    Blend,
    steps=[Step(calculate, publishes=["index_levels"], carries=[LEVELS])],
    last_data_day=last_data_day,
)
