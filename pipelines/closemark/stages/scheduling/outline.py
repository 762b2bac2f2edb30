"""The pipeline's outline, for a scheduler that must draw it without loading the calculation.

Tests hold these lists equal to the contracts and the registry of families.
"""

FEEDS = (
    "amounts",
    "bonds",
    "borrow_fees",
    "events",
    "fx",
    "holidays",
    "markets",
    "official_profiles",
    "prices",
    "rates",
    "ratings",
    "schedules",
    "thresholds",
    "ticks",
    "underlyings",
    "universe",
)

STAGES = {
    "mts": ("prepare", "thresholds", "prices", "selection", "calculation", "proofs"),
    "canada_hy": ("prepare", "prices", "selection", "calculation", "proofs"),
    "card": ("prepare", "prices", "fixing", "calculation", "proofs"),
    "short": ("prepare", "calculation", "proofs"),
}

QUARTER_START = "quarter start"

# The stages that decide something only on certain days. But for the quarter's start, each day is
# named as in its family's `upcoming`.
OCCASIONS = {
    ("mts", "thresholds"): QUARTER_START,
    ("mts", "selection"): "Selection Day",
    ("card", "fixing"): "fixing date",
}
