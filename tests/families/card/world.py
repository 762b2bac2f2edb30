"""A small world with known yields, and the family's steps run on it with no workspace."""

import math
from dataclasses import replace
from datetime import date
from functools import cache

import polars as pl

from closemark.core.dates import month_end
from closemark.families.card.definition import BUILT_IN, CardIndex
from closemark.families.card.family import FAMILY as CARD
from tests.families.card.plain import Bond
from tests.families.harness import run_family
from tests.support import business_days, day

INDEXES = {index.id: index for index in BUILT_IN}
UNIVERSE = "CARD-UNIVERSE-USD"
CALENDARS = {"US": "US", "JP": "JAPAN", "DE": "TARGET", "IT": "TARGET", "GB": "UK"}


def _ladder(country, currency, frequency, par, *lives, **terms):
    return [
        Bond(
            *(f"{country}{life}", country, currency, 1.0 + life / 8, frequency),
            day(f"{2024 + life}-{(6, 7, 9)[number % 3]:02}-{(15, 20, 7)[number % 3]:02}"),
            par * (1 + number % 3),
            **terms,
        )
        for number, life in enumerate(lives)
    ]


BONDS = (
    *_ladder("US", "USD", 2, 50e9, 2, 4, 6, 8, 9, 12, 25),
    *_ladder("JP", "JPY", 2, 4e12, 2, 6, 20, day_count="ACT/365F"),
    *_ladder("DE", "EUR", 1, 20e9, 2, 4, 8, 12, 28),
    *_ladder("IT", "EUR", 2, 15e9, 4, 12),
)
_SHORT_PCT = {"US": 4.0, "JP": -0.4, "DE": 2.0, "IT": 3.0, "GB": 4.5}
_DOLLARS = {"USD": 1.0, "EUR": 1.08, "JPY": 0.0065, "GBP": 1.27, "AUD": 0.66}
_PREMIUM = {"USD": 1.0, "EUR": 1.0013, "JPY": 1.0046, "GBP": 1.0002, "AUD": 1.0009}


def moving_yield(bond, when):
    years, wave = (bond.maturity - when).days / 365.25, when.toordinal() / 9
    curve = _SHORT_PCT[bond.country] + 1.5 * (1 - math.exp(-years / 6))
    return (
        curve + 0.08 * math.sin(wave + ord(bond.country[0])) + 0.02 * math.sin(bond.coupon_pct * 9)
    )


def dollars(currency, when):
    """The spot and forward."""
    wave = 0.02 * math.sin(when.toordinal() / 7 + ord(currency[0])) * (currency != "USD")
    spot = _DOLLARS[currency] * (1 + wave)
    return spot, spot * _PREMIUM[currency]


def settlement(when):
    """For months whose last weekday is a business day."""
    return (
        month_end(when)
        if when == business_days(str(when), str(month_end(when)), "WEEKDAYS")[-1]
        else when
    )


@cache
def _feeds(first, last, bonds, yields, rates):
    countries = sorted({bond.country for bond in bonds})
    return {
        "bonds": [
            {"isin": b.isin, "issuer": b.country, "country": b.country, "currency": b.currency}
            | {"sector": "sovereign", "coupon_pct": b.coupon_pct, "frequency": b.frequency}
            | {"issue_date": str(b.maturity.replace(year=2015)), "maturity_date": str(b.maturity)}
            | {"day_count": b.day_count}
            for b in bonds
        ],
        "amounts": [{"date": "2016-01-01", "isin": b.isin, "outstanding": b.par} for b in bonds],
        "markets": [{"date": "2020-01-01", "country": c, "member": True} for c in countries],
        "ratings": [
            {
                "date": "2016-01-01",
                "agency": "sp",
                "rating": "BBB" if c == "IT" else "AA",
                "country": c,
            }
            for c in countries
        ],
        "prices": [
            {"date": str(d), "isin": b.isin, "bid": clean, "offer": clean + 0.05}
            for b in bonds
            for d in business_days(first, last, CALENDARS[b.country])
            if (settles := settlement(d)) < b.maturity
            for clean in [b.dirty(settles, yields(b, d)) - b.accrued(settles)]
        ],
        "fx": [
            {"date": str(d), "base": c, "quote": "USD", "spot": spot, "forward_1m": forward}
            for d in business_days(first, last)
            for c in ("EUR", "JPY", "GBP", "AUD")
            for spot, forward in [rates(c, d)]
        ],
    }


def world(first="2024-05-20", last="2024-07-03", bonds=BONDS, yields=moving_yield, rates=dollars):
    """Each feed's rows, as a list that the caller may change."""
    return {name: [*rows] for name, rows in _feeds(first, last, bonds, yields, rates).items()}


def without(rows, **equal):
    """The rows, less those whose values start with all of these."""
    kept = [r for r in rows if not all(r[k].startswith(v) for k, v in equal.items())]
    assert len(kept) < len(rows)
    return kept


def index(id=UNIVERSE, **keys):
    return CardIndex.model_validate(
        INDEXES.get(id, INDEXES[UNIVERSE]).model_dump() | keys | {"id": id}
    )


def calculate(indexes, feeds, cuts=(), roll_missing_days=False):
    found = run_family(CARD, indexes, feeds, cuts, roll=roll_missing_days)
    # As in the engine, nothing is published from before an index's first day.
    first_day = found.tables["index_levels"]["date"].min() or date.max
    tables = {n: rows.filter(pl.col("date") >= first_day) for n, rows in found.tables.items()}
    return replace(found, tables=tables)
