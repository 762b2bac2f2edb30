"""The pipeline's outline, for a scheduler that must draw it without loading the calculation.

Tests hold these lists equal to the contracts and the registry of families.
"""

FEEDS = (
    "amounts",
    "bonds",
    "fx",
    "holidays",
    "official_profiles",
    "prices",
    "rates",
    "ratings",
    "underlyings",
)

STAGES = {
    "mts": ("prepare", "prices", "selection", "calculation"),
    "canada_hy": ("prepare",),
    "card": ("prepare",),
    "short": ("prepare",),
}

QUARTER_START = "quarter start"

# The stages that decide something only on certain days. But for the quarter's start, each day is
# named as in its family's `upcoming`.
OCCASIONS = {
    ("mts", "selection"): "Selection Day",
}
