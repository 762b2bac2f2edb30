"""A year of a table or feed, as its files.

The month in progress has a file of its own, so that a night reads and writes only that. Its rows
join the year's file when the month is over.
"""

from dataclasses import dataclass
from datetime import date

import polars as pl

from closemark.store.results import Published, Writer

_RECENT = "recent-"


@dataclass(frozen=True)
class Year:
    prefix: str  # of its paths, such as "constituents/mts-" or "prices/"
    year: int
    dated_by: str = "date"

    @property
    def path(self) -> str:
        return f"{self.prefix}{self.year}.parquet"

    @property
    def recent_path(self) -> str:
        return f"{self.prefix}{_RECENT}{self.year}.parquet"

    def read(self, base: Published, first: date) -> pl.DataFrame | None:
        """Its last rows, with all that are dated `first` or later. None where it has no file."""
        paths = [self.path] * base.reaches(self.path, first) + [self.recent_path]
        parts = [rows for rows in map(base.read, paths) if rows is not None]
        return pl.concat(parts, how="diagonal") if parts else None

    def write(self, writer: Writer, rows: pl.DataFrame, first: date, recent_from: date) -> None:
        """Put `rows` in the place of those that `read` gave."""
        base, older, recent = writer.base, rows, rows.clear()
        if self.year >= recent_from.year:
            is_recent = rows[self.dated_by] >= recent_from
            older, recent = rows.filter(~is_recent), rows.filter(is_recent)
        if base.reaches(self.path, first):
            writer.write(self.path, older, self.dated_by)
        elif len(older):
            writer.append(self.path, older, self.dated_by)
        if len(recent) or self.recent_path in base.files:
            writer.write(self.recent_path, recent, self.dated_by)


def close_years(writer: Writer, prefix: str, recent_from: date, dated_by: str = "date") -> None:
    """Leave one file for each earlier year, where the writer has not come to it."""
    for path in set(writer.base.paths(prefix + _RECENT)) - writer.entries.keys():
        earlier = Year(prefix, int(path.removeprefix(prefix + _RECENT)[:4]), dated_by)
        if earlier.year < recent_from.year and (rows := writer.base.read(path)) is not None:
            earlier.write(writer, rows, date.max, recent_from)
