"""The 49 indexes of Daily Short 7.2."""

from typing import Any

from closemark.families.short.assumptions import UNDERLYINGS
from closemark.families.short.definition import NO_RATE, ShortIndex

_STAMP_DUTY_AND_EXECUTION_PCT = 0.15  # Daily Short 7.3: 0.10 and 0.05, for China 50 alone

_PLAIN = {1: "Daily Short", 2: "2x Daily Short", 3: "3x Daily Short"}
_GRADED = {1: "Daily Short", 2: "Daily Super Short", 3: "Daily Ultra Short", 5: "x5 Daily Short"}


def _index(code: str, name: str, underlying: str, leverage: int, **keys: Any) -> ShortIndex:
    rate = UNDERLYINGS[underlying].rate or NO_RATE
    return ShortIndex(
        id=code, name=name, underlying=underlying, leverage=leverage, rate=rate, **keys
    )


def _plain(code: str, name: str, underlying: str, **keys: Any) -> list[ShortIndex]:
    return [
        _index(code.format(leverage), f"{name} {kind}", underlying, leverage, **keys)
        for leverage, kind in _PLAIN.items()
    ]


def _strategy(code: str, name: str, underlying: str, *leverages: int) -> list[ShortIndex]:
    return [
        _index(code.format(k), f"{name} {_GRADED[k]} Strategy RT Gross TR", underlying, k)
        for k in leverages
    ]


BUILT_IN = (
    *_plain("BRICUS{}X", "BRIC 50", "BRIC50"),
    *_plain("FCNACS{}X", "N Share", "NSHARE"),
    *_strategy("FMIBI{}X", "MIB", "MIB", 1, 2, 3, 5),
    _index("FMIBI1", "MIB Daily Short", "MIB", 1),
    _index("FMIBI2", "MIB Daily Super Short", "MIB", 2),
    *_plain("FTGMIL{}X", "Gold Mines", "GOLDMINES"),
    *_plain("FTSTIS{}X", "STI", "STI"),
    *_strategy("UKXI{}X", "UK 100", "FTSE100", 1, 2, 3, 5),
    _index("UKXI2", "UK 100 Daily Super Short", "FTSE100", 2),
    _index("UKXS", "UK 100 Daily Short", "FTSE100", 1),
    *_strategy("MCXI{}X", "UK 250", "FTSE250", 1, 2, 3),
    *_plain("SLQUSS{}", "USA Large Cap Super Liquid", "USA-LARGE-SL"),
    *_plain("SLQUKMS{}", "UK Mid Cap Super Liquid", "UK-MID-SL"),
    *_plain("SLQJPLS{}", "Japan Large Cap Super Liquid", "JAPAN-LARGE-SL"),
    *_plain("SLQSPS{}X", "Spain Super Liquid", "SPAIN-SL"),
    *_plain("USCCLS{}X", "USA Small Cap Super Liquid", "USA-SMALL-SL"),
    *_plain("XINUS{}X", "China 50", "CHINA50", transaction_cost_pct=_STAMP_DUTY_AND_EXECUTION_PCT),
    *_plain("WIJPNS{}X", "Japan", "JAPAN"),
    _index("FTKLPS1X", "Bursa Malaysia KLCI Daily Short (Price)", "KLCI", 1, borrowing=False),
)
