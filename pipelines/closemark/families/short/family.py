"""The Daily Short family's entry in the registry."""

from closemark.families.base import Family
from closemark.families.short import timetable
from closemark.families.short.built_in import BUILT_IN
from closemark.families.short.calculation import calculate
from closemark.families.short.definition import FAMILY, ShortIndex

SHORT = Family(
    name=FAMILY,
    definition=ShortIndex,
    built_in=BUILT_IN,
    feeds=("underlyings", "ticks", "rates", "borrow_fees", "fx", "holidays"),
    clock_feeds=("underlyings",),
    tables=("index_levels", "short_sessions", "short_events"),
    steps={"calculation": calculate},
    last_data_day=timetable.last_data_day,
    needs=timetable.needs,
    days=timetable.days,
    held_up=timetable.held_up,
)
