"""A small two-country market across a month end and a year end, for tests of the stages."""

import math

import polars as pl

from tests.support import bond, business_days, day, make_workspace

FIRST, LAST = "2023-11-01", "2024-02-06"
CONFIG = 'indexes = ["MTS-BROAD", "MTS-BROAD-IG"]\n[prices]\nverify = false\n'
PORTUGAL = {"issuer": "Portugal", "country": "PT"}

BONDS = [
    bond("DE-A", "2030-01-15", 3),
    bond("DE-B", "2034-12-20", 2),
    bond("PT-C", "2028-06-15", 5, **PORTUGAL),
    bond("PT-D", "2040-02-01", 4, **PORTUGAL),
]
AMOUNTS = [{"date": "2023-01-02", "isin": b["isin"], "outstanding": 5e9} for b in BONDS]
RATINGS = [
    {"date": "2020-01-02", "country": country, "agency": agency, "rating": "A"}
    for country in ("DE", "PT")
    for agency in ("sp", "fitch")
]


def quotes(first=FIRST, last=LAST):
    rows = []
    for date in business_days(first, last):
        for number, terms in enumerate(BONDS):
            bid = round(97 + 2 * number + math.sin(date.toordinal() / 5 + number) / 2, 3)
            rows.append({"date": date, "isin": terms["isin"], "bid": bid, "offer": bid + 0.125})
    return pl.DataFrame(rows)


def moved(date, isin="DE-A", by=1.0):
    """That day's quote for the bond, some points higher."""
    row = quotes(date, date).filter(pl.col("isin") == isin, pl.col("date") == day(date))
    return row.with_columns(pl.col("bid", "offer") + by)


def small_workspace(root, last=LAST, config=CONFIG, **replacing):
    feeds = {"bonds": BONDS, "amounts": AMOUNTS, "ratings": RATINGS, "prices": quotes(last=last)}
    return make_workspace(root, config, **feeds | replacing)
