"""The CaRD family's entry in the registry. It has no indexes yet."""

from closemark.families.base import Family, IndexDefinition

CARD = Family(
    "card",
    IndexDefinition,
    (),
    (),
    (),
    (),
    {},
    lambda index, feeds, after: None,
    lambda index, feeds, day: set(),
)
