"""The Daily Short family."""

from closemark.core.outline import Outline

OUTLINE = Outline(
    name="short",
    title="Daily short",
    steps=("calculation",),
    holds_bonds=False,
    worldwide=True,
    published_places=2,
)
