"""What the rule book leaves unsaid about its underlyings and rates. Each can be overridden."""

from typing import NamedTuple


class Rate(NamedTuple):
    currency: str
    day_count_basis: int


class Underlying(NamedTuple):
    currency: str
    rate: str | None
    is_price_index: bool = False


RATES = {
    "SONIA": Rate("GBP", 365),
    "EONIA": Rate("EUR", 360),
    "ESTR": Rate("EUR", 360),
    "FEDFUNDS": Rate("USD", 360),
    "HIBOR": Rate("HKD", 365),
    "TIBOR": Rate("JPY", 365),
    "SORA": Rate("SGD", 365),
}

UNDERLYINGS = {
    **dict.fromkeys(("FTSE100", "FTSE250", "UK-MID-SL"), Underlying("GBP", "SONIA")),
    **dict.fromkeys(("MIB", "SPAIN-SL"), Underlying("EUR", "EONIA")),
    **dict.fromkeys(("JAPAN", "JAPAN-LARGE-SL"), Underlying("JPY", "TIBOR")),
    "CHINA50": Underlying("HKD", "HIBOR"),
    "STI": Underlying("SGD", "SORA"),
    **dict.fromkeys(
        ("BRIC50", "NSHARE", "GOLDMINES", "USA-LARGE-SL", "USA-SMALL-SL"),
        Underlying("USD", "FEDFUNDS"),
    ),
    "KLCI": Underlying("MYR", None, is_price_index=True),
}

# By the highest leverage that each serves. Daily Short 4.7 gives 1x to 3x; that for 5x is assumed.
TRIGGERS_PCT = {2: 25.0, 3: 20.0, 5: 15.0}
