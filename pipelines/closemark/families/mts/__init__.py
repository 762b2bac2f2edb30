"""The MTS Eurozone Government Broad family."""

from closemark.core.outline import QUARTER_START, Outline

OUTLINE = Outline(
    name="mts",
    title="MTS government bonds",
    steps=("thresholds", "prices", "selection", "calculation"),
    occasions={"thresholds": QUARTER_START, "selection": "Selection Day"},
)
