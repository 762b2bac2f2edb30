"""A restatement's notice to clients."""

from datetime import datetime

import polars as pl

from closemark.core.notices import NOT_OFFICIAL, SYNTHETIC

_LEVELS = ("total_return_level", "price_level")


def changed_levels(restatements: pl.DataFrame) -> pl.DataFrame:
    """Each level that changes, at the close or at an earlier fixing."""
    is_close = pl.col("table_name") == "index_levels"
    is_early = pl.col("fixing") != "17:15"
    rows = restatements.filter(pl.col("figure").is_in(_LEVELS), is_close | is_early)
    rows = rows.rename({"old_value": "old_level", "new_value": "new_level"})
    rows = rows.with_columns(pl.col("fixing").fill_null("close"))
    key = ["index_id", "date", "fixing", "figure"]
    rows = rows.select(*key, "old_level", "new_level", "difference_bp")
    return rows.sort(key, descending=[False, False, False, True])


def by_index(levels: pl.DataFrame) -> pl.DataFrame:
    """For each index, the days that change and the largest change of its headline level."""
    most_telling = levels.sort(
        pl.col("fixing") == "close",
        pl.col("figure") == _LEVELS[0],
        pl.col("difference_bp").abs().round(6).fill_null(float("inf")),
        descending=True,
        maintain_order=True,
    )
    return (
        most_telling.group_by("index_id")
        .agg(
            first_date=pl.min("date"),
            last_date=pl.max("date"),
            days=pl.n_unique("date"),
            largest_on=pl.first("date"),
            **{name: pl.first(name) for name in ("old_level", "new_level", "difference_bp")},
        )
        .sort("index_id")
    )


def notice(
    publication: int,
    issued_at: datetime,
    reason: str,
    applied: list[str],
    levels: pl.DataFrame,
    moved_rows: dict[str, int],
    *,
    forward: bool,
    synthetic: bool,
) -> str:
    lines = [f"# Index notice {publication}: {'change' if forward else 'restatement'}", ""]
    lines += [f"Issued on {issued_at:%Y-%m-%d} at {issued_at:%H:%M} UTC.", ""]
    lines += [f"**{SYNTHETIC}**", ""] * synthetic
    lines += ["## Reason", "", reason, ""]
    lines += ["## What changes", "", *(f"- {line}" for line in applied), ""] * bool(applied)
    lines += ["## Effect", ""]
    if forward:
        lines += ["No published figure changes."]
    elif levels.is_empty():
        lines += ["No published index level changes."]
    else:
        lines += [
            "These indexes have been recalculated. Each line shows the largest change of level, "
            f"and restatement-{publication}.csv lists them all.",
            "",
            "| Index | From | To | Days | Largest on | Was | Is now | Change, bp |",
            "| --- | --- | --- | ---: | --- | ---: | ---: | ---: |",
            *map(_table_row, by_index(levels).iter_rows()),
        ]
    others = [name.replace("_", " ") for name in sorted(moved_rows) if name != "index_levels"]
    if others:
        lines += ["", f"Please also take these again for the days affected: {', '.join(others)}."]
    return "\n".join([*lines, "", NOT_OFFICIAL, ""])


def _table_row(row: tuple[object, ...]) -> str:
    *labels, old, new, change = row
    levels = ("none" if level is None else f"{level:.6f}" for level in (old, new))
    cells = [*map(str, labels), *levels, "" if change is None else f"{change:+.4f}"]
    return f"| {' | '.join(cells)} |"
