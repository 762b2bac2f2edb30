"""The Canada High Yield family's entry in the registry. It has no indexes yet."""

from closemark.families.base import Family, IndexDefinition

CANADA_HY = Family(
    "canada_hy",
    IndexDefinition,
    (),
    (),
    (),
    (),
    {},
    lambda index, feeds, after: None,
    lambda index, feeds, day: set(),
)
