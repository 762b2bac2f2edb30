"""The Canada High Yield family."""

from closemark.core.outline import Outline

OUTLINE = Outline(
    name="canada_hy", title="Canada high yield bonds", steps=("prices", "selection", "calculation")
)
