"""The CaRD family's entry in the registry."""

from datetime import date

import polars as pl

from closemark.core.dates import month_start
from closemark.families.base import Family, Feeds
from closemark.families.card.calculation import calculate
from closemark.families.card.definition import BUILT_IN, FAMILY, CardIndex
from closemark.families.card.explanation import explain
from closemark.families.card.fixing import fix_profiles
from closemark.families.card.markets import members
from closemark.families.card.positions import REINVESTED_BEFORE
from closemark.families.card.prices import last_data_day, price_bonds
from closemark.families.card.projection import project
from closemark.families.card.timetable import Timetable, upcoming


def _needs(index: CardIndex, feeds: Feeds, day: date) -> set[tuple[str, str]]:
    """The markets of the day's universe and, from its fixing, of the next month's."""
    months = [month_start(day)]
    if day >= Timetable.of(feeds).fixing_day(index, day):
        months.append(month_start(day, 1))
    listed = feeds.rows("universe", months[0], months[-1])
    derived = members(list(set(months) - set(listed["month"])), feeds.rows("markets"))
    licensed = feeds.rows("bonds").join(listed, on="isin", how="semi")
    markets = pl.concat(rows.select("country", "currency") for rows in (derived, licensed))
    held = set(markets.filter(~pl.col("country").is_in(index.exclude_countries))["currency"])
    bond_feeds = ["bonds", "amounts", "prices", "official_profiles", "markets", "universe"]
    needs = {(feed, c) for feed in bond_feeds + ["ratings"] * bool(index.min_quality) for c in held}
    if held - {index.currency}:
        needs |= {("fx", currency) for currency in held | {index.currency}}
    if day < REINVESTED_BEFORE:
        needs |= {("rates", f"{currency}-1M") for currency in held}
    return needs


CARD = Family(
    name=FAMILY,
    definition=CardIndex,
    built_in=BUILT_IN,
    feeds=(
        *("bonds", "amounts", "prices", "price_reviews", "ratings", "fx", "rates", "markets"),
        *("universe", "official_profiles", "holidays"),
    ),
    clock_feeds=("prices",),
    tables=(
        *("index_levels", "index_analytics", "bond_analytics", "constituents", "contributions"),
        *("rebalanced_holdings", "profiles", "selections", "profile_changes", "price_decisions"),
        *("rolled_days", "card_buckets", "card_turnover", "hedges"),
    ),
    steps={"prices": price_bonds, "fixing": fix_profiles, "calculation": calculate},
    last_data_day=last_data_day,
    needs=_needs,
    upcoming=upcoming,
    project=project,
    explain=explain,
    days=lambda index, feeds, first, last: Timetable.of(feeds).calendar.days(first, last),
)
