"""The family's pure steps, run on frames with no workspace."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import polars as pl

from closemark.core import contracts
from closemark.core.config import PriceSettings, Settings
from closemark.core.dates import month_end_before
from closemark.families.base import Window
from closemark.families.mts.definition import BUILT_IN, MtsIndex
from closemark.families.mts.family import MTS
from tests.support import business_days, day, frame

AS_GIVEN = "[prices]\nverify = false\n"
INDEXES = {index.id: index for index in BUILT_IN}


def index(id="MTS-BROAD", **keys):
    return MtsIndex.model_validate(
        INDEXES.get(id, INDEXES["MTS-BROAD"]).model_dump() | keys | {"id": id}
    )


def quotes(isin, first, last, bid=100.0, offer=None, fixing="17:15"):
    """The same quote on every business day."""
    return [
        {"date": str(each), "isin": isin, "bid": bid, "offer": offer or bid, "fixing": fixing}
        for each in business_days(first, last)
    ]


def amount(isin, outstanding=10e9, date="2015-01-01"):
    return {"date": date, "isin": isin, "outstanding": outstanding}


def feed_rows(feed, rows):
    """Rows as the input store gives them."""
    contract, rows = contracts.feed(feed), frame(rows)
    dates = [c.name for c in contract.columns if c.dtype == pl.Date]
    texts = [name for name in dates if rows.schema.get(name) == pl.String]
    return contract.conform(rows.with_columns(pl.col(texts).str.to_date())).with_columns(
        pl.col(c.name).fill_null(c.default) for c in contract.columns if c.default is not None
    )


@dataclass(frozen=True)
class FrameFeeds:
    frames: dict
    through: date = date.max

    def rows(self, feed, first=None, last=None):
        contract = contracts.feed(feed)
        rows = self.frames.get(feed, contract.empty()).with_columns(batch_id=pl.lit(1))
        if "datedBy" not in contract.properties:
            return rows
        horizon = date.max if "reachDays" in contract.properties else self.through
        dated = pl.col(contract.properties["datedBy"])
        return rows.filter(dated.is_between(first or date.min, min(last or date.max, horizon)))

    def span(self, feed):
        dates = self.frames[feed]["date"] if feed in self.frames else None
        return None if dates is None else (dates.min(), dates.max())

    def rolled_days(self, market):
        return frozenset()


@dataclass(frozen=True)
class Calculated:
    tables: dict
    stops: dict
    warnings: dict

    def rows(self, table, *columns, **equal):
        """The columns of the rows that have the given values. Dates go in and out as text."""
        rows = self.tables[table].with_columns(pl.col(pl.Date).cast(pl.String))
        rows = (rows.filter(**equal) if equal else rows).select(columns)
        return rows.to_series().to_list() if len(columns) == 1 else rows.rows()

    def one(self, table, *columns, **equal):
        (row,) = self.rows(table, *columns, **equal)
        return row

    def level(self, date, column="total_return_level", **equal):
        return self.one("index_levels", column, date=date, **equal)

    def profile(self, effective_date, index_id="MTS-BROAD"):
        rows = self.rows(
            "profiles", "isin", "par", index_id=index_id, effective_date=effective_date
        )
        return dict(rows)


def calculate(indexes, cuts=(), through=None, roll_missing_days=False, **feeds):
    """Take the indexes over all of the prices, in windows that end at each of `cuts`."""
    feeds = FrameFeeds({name: feed_rows(name, rows) for name, rows in feeds.items()})
    first, last = feeds.span("prices")
    settings = Settings(prices=PriceSettings(verify=False))
    parts, states, stops, warnings = defaultdict(list), {}, {}, {}
    ends = [day(str(end)) for end in (*cuts, through or last)]
    for after, end in pairwise([month_end_before(first), *ends]):
        window = Window(indexes, after, end, replace(feeds, through=end), settings)
        tables = {}
        for name, step in MTS.steps.items():
            state = states.get(name, {})
            outcome = step(
                replace(window, state=state, tables=tables, roll_missing_days=roll_missing_days)
            )
            tables = tables | dict(outcome.tables)
            states[name] = {k: v.filter(date=end).drop("date") for k, v in outcome.state.items()}
            warnings = {**outcome.warnings, **warnings}
            for stop in outcome.stops:
                if stop.index_id not in stops or stop.day < stops[stop.index_id].day:
                    stops[stop.index_id] = stop
        for name in set(MTS.tables) & set(tables):
            parts[name].append(contracts.table(name).conform(tables[name]))
    published = {name: _published(name, pl.concat(rows), stops) for name, rows in parts.items()}
    return Calculated(published, stops, warnings)


def _published(name, rows, stops):
    contract = contracts.table(name)
    if "index_id" in rows.columns:
        for stop in stops.values():
            rows = rows.remove(pl.col("date") >= stop.day, index_id=stop.index_id)
    if group := contract.properties.get("supersedes"):
        rows = rows.filter(pl.col("date") == pl.col("date").max().over(group))
    return rows.sort(contract.key)
