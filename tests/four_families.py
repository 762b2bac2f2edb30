"""A few of the demo's bonds and series, enough for an index of each family."""

from datetime import date

import polars as pl

from closemark.core import contracts
from closemark.demo.market import demo_files
from closemark.demo.scenario import Scenario

FIRST, LAST = date(2023, 12, 18), date(2024, 3, 5)
CONFIG = """\
synthetic = true
indexes = ["MTS-BROAD", "MTS-BROAD-MID", "CA-HY", "CFIIXPVE", "CARD-UNIVERSE-USD", "UKXS"]

[store]
keep_days = 0
"""
_ONLY = {
    "markets": pl.col("country").is_in(["DE", "JP", "US"]),
    "fx": pl.col("base").is_in(["EUR", "JPY", "USD"])
    & pl.col("quote").is_in(["EUR", "JPY", "USD"]),
    "underlyings": pl.col("underlying") == "FTSE100",
    "borrow_fees": pl.col("underlying") == "FTSE100",
    "rates": pl.col("rate_id") == "SONIA",
}


def small_market():
    """The rows, by feed."""
    parts = {}
    for file in demo_files(Scenario(first=FIRST, last=LAST)):
        parts.setdefault(file.feed, []).append(file.rows())
    feeds = {feed: pl.concat(rows, how="diagonal_relaxed") for feed, rows in parts.items()}
    feeds.pop("ticks", None)
    is_corporate = ~pl.col("sector").is_in(["sovereign", "bill", "covered"])
    wanted = (
        feeds["bonds"]
        .filter(pl.col("isin").is_in(feeds["prices"]["isin"].implode()))
        .filter(is_corporate | (_ONLY["markets"] & (pl.col("sector") == "sovereign")))
        .filter(
            pl.int_range(pl.len()).over("currency") % pl.when(is_corporate).then(5).otherwise(2)
            == 0
        )
    )
    for feed, rows in feeds.items():
        if "isin" in rows.columns:
            rows = rows.filter(pl.col("isin").is_in(wanted["isin"].implode()).fill_null(True))
        feeds[feed] = rows.filter(_ONLY.get(feed, True))
    feeds["ratings"] = feeds["ratings"].filter(
        pl.col("issuer").is_in(wanted["issuer"].implode()).fill_null(True),
        _ONLY["markets"].fill_null(True),
    )
    return feeds


def deliver(feeds, folder, after, through):
    """The rows that a vendor would have sent between the two days."""
    folder.mkdir(parents=True, exist_ok=True)
    for feed, rows in feeds.items():
        properties = contracts.feed(feed).properties
        if "datedBy" in properties and "reachDays" not in properties:
            rows = rows.filter(pl.col("date").is_between(after, through, closed="right"))
        elif after != date.min:
            continue
        if not rows.is_empty():
            rows.write_csv(folder / f"{feed}_{through}.csv")
