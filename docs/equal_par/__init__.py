"""An example of a bond family. Copy this folder into `closemark/families` to try it."""

from closemark.core.outline import Outline

OUTLINE = Outline(
    name="equal_par",
    title="Euro government bonds in equal amounts",
    steps=("prices", "selection", "calculation"),
)
