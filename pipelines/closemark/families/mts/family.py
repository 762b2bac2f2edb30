"""The MTS family's entry in the registry."""

from closemark.families.base import Family, Partition
from closemark.families.mts.definition import BUILT_IN, FAMILY, MtsIndex
from closemark.families.mts.explanation import explain
from closemark.families.mts.held_impact import calculate_within_limit
from closemark.families.mts.prices import last_data_day, price_market
from closemark.families.mts.projection import project
from closemark.families.mts.selection import select_profiles
from closemark.families.mts.thresholds import quarterly_thresholds
from closemark.families.mts.timetable import index_calendar, upcoming

_LONG_BANDS = ("15-25Y", "25Y-PLUS")
_BANDS = ("1-3Y", "3-5Y", "5-7Y", "7-10Y", "10-15Y", *_LONG_BANDS)


def _bond_feeds(index: MtsIndex) -> list[str]:
    always = ["bonds", "amounts", "prices", "official_profiles", "thresholds"]
    return always + ["ratings"] * bool(index.min_ig_ratings)


MTS = Family(
    name=FAMILY,
    definition=MtsIndex,
    built_in=BUILT_IN,
    feeds=(
        *("bonds", "amounts", "prices", "ratings", "official_profiles", "holidays"),
        *("thresholds", "price_reviews"),
    ),
    clock_feeds=("prices",),
    tables=(
        *("index_levels", "index_fixings", "index_analytics", "bond_analytics", "constituents"),
        *("rebalanced_holdings", "contributions", "profiles", "selections", "profile_changes"),
        *("price_decisions", "price_thresholds", "rolled_days"),
    ),
    steps={
        "thresholds": quarterly_thresholds,
        "prices": price_market,
        "selection": select_profiles,
        "calculation": calculate_within_limit,
    },
    last_data_day=last_data_day,
    needs=lambda index, feeds, day: {(feed, index.currency) for feed in _bond_feeds(index)},
    upcoming=upcoming,
    project=project,
    explain=explain,
    days=lambda index, feeds, first, last: index_calendar(index, feeds).days(first, last),
    partitions=[
        Partition(parent, [f"{broad}-{band}" for band in bands])
        for broad in ("MTS-BROAD", "MTS-BROAD-IG")
        for parent, bands in ((broad, _BANDS), (f"{broad}-15Y-PLUS", _LONG_BANDS))
    ],
)
