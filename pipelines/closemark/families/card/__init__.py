"""The CaRD family."""

from closemark.core.outline import Outline

OUTLINE = Outline(
    name="card",
    title="Carry and roll down (CaRD) government bonds",
    steps=("prices", "fixing", "calculation"),
    occasions={"fixing": "fixing date"},
    worldwide=True,
)
