"""The Canada High Yield family's entry in the registry."""

from closemark.families.base import Family, Partition
from closemark.families.canada_hy.calculation import calculate
from closemark.families.canada_hy.definition import (
    BROAD,
    FAMILY,
    INDUSTRIES,
    CanadaIndex,
    bond_calendar,
)
from closemark.families.canada_hy.outlook import explain, project
from closemark.families.canada_hy.prices import last_data_day, price_market
from closemark.families.canada_hy.selection import select_members

_BOND_FEEDS = ("bonds", "amounts", "prices", "ratings", "events", "schedules")

CANADA_HY = Family(
    name=FAMILY,
    definition=CanadaIndex,
    built_in=(BROAD, *INDUSTRIES),
    feeds=(*_BOND_FEEDS, "holidays", "price_reviews"),
    clock_feeds=("prices",),
    tables=(
        *("index_levels", "index_analytics", "bond_analytics", "constituents"),
        *("rebalanced_holdings", "contributions", "memberships", "profile_changes"),
        *("price_decisions", "rolled_days"),
    ),
    steps={"prices": price_market, "selection": select_members, "calculation": calculate},
    last_data_day=last_data_day,
    needs=lambda index, feeds, day: {(feed, index.currency) for feed in _BOND_FEEDS},
    days=lambda index, feeds, first, last: bond_calendar(feeds).days(first, last),
    partitions=[Partition(BROAD.id, [index.id for index in INDUSTRIES], complete=False)],
    project=project,
    explain=explain,
)
