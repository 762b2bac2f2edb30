"""The pipeline's outline, for a scheduler that must draw it without loading the calculation.

A test holds the feeds equal to the contracts.
"""

from closemark.families import OUTLINES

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

STAGES = {name: ("prepare", *outline.steps, "proofs") for name, outline in OUTLINES.items()}
