"""The MTS family's entry in the registry."""

from closemark.families.base import Family
from closemark.families.mts.calculation import calculate
from closemark.families.mts.definition import BUILT_IN, FAMILY, MtsIndex
from closemark.families.mts.prices import last_data_day, price_market
from closemark.families.mts.selection import select_profiles
from closemark.families.mts.timetable import upcoming


def _bond_feeds(index: MtsIndex) -> list[str]:
    return ["bonds", "amounts", "prices", "official_profiles"] + ["ratings"] * bool(
        index.min_ig_ratings
    )


MTS = Family(
    name=FAMILY,
    definition=MtsIndex,
    built_in=BUILT_IN,
    feeds=("bonds", "amounts", "prices", "ratings", "official_profiles", "holidays"),
    clock_feeds=("prices",),
    tables=(
        *("index_levels", "index_fixings", "index_analytics", "bond_analytics", "constituents"),
        *("rebalanced_holdings", "contributions", "profiles", "selections", "profile_changes"),
        *("price_decisions", "rolled_days"),
    ),
    steps={"prices": price_market, "selection": select_profiles, "calculation": calculate},
    last_data_day=last_data_day,
    needs=lambda index, feeds, day: {(feed, index.currency) for feed in _bond_feeds(index)},
    upcoming=upcoming,
)
