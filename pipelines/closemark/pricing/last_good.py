"""The last good price of each bond at each fixing (MTS pricing 3.2)."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from closemark.core.config import PriceSettings
from closemark.pricing.quotes import Flags, Prices, Quotes, latest


class Ruling(IntEnum):
    """What was done with a quote."""

    TAKEN = 0
    ROLLED = 1
    INDICATIVE = 2
    NOT_POSITIVE = 3
    CROSSED = 4


# The decision and reason that are published for each.
EXPLANATIONS = {
    Ruling.ROLLED: ("rolled", "MTS 2.4.1: no quote, so the last price is kept"),
    Ruling.INDICATIVE: ("indicative", "MTS pricing 3.2.1: no primary quote, so BondVision's"),
    Ruling.NOT_POSITIVE: ("held", "MTS 5.2: the quote is not above zero"),
    Ruling.CROSSED: ("held", "MTS 5.2: the bid is above the offer"),
}
HELD = [ruling for ruling, (decision, _) in EXPLANATIONS.items() if decision == "held"]


@dataclass(frozen=True)
class Tape:
    """Arrays of day x fixing x bond. Prices are NaN until a bond has had a good one."""

    bid: Prices
    offer: Prices
    ruling: NDArray[np.int8]


def last_good_prices(quotes: Quotes, alive: Flags, settings: PriceSettings) -> Tape:
    """`alive` is day x bond. Day 0 holds the prices carried in, which are good already."""
    ruling = np.select(
        [
            ~quotes.present,
            (quotes.bid <= 0) | (quotes.offer <= 0),
            (quotes.bid > quotes.offer) & settings.verify,
            quotes.indicative,
        ],
        [Ruling.ROLLED, Ruling.NOT_POSITIVE, Ruling.CROSSED, Ruling.INDICATIVE],
        Ruling.TAKEN,
    ).astype(np.int8)
    ruling[0] = Ruling.TAKEN
    living = alive[:, np.newaxis, :]
    good = (ruling == Ruling.TAKEN) | (ruling == Ruling.INDICATIVE)
    moments = (ruling.shape[0] * ruling.shape[1], ruling.shape[2])
    source = latest((good | ~living).reshape(moments))

    def carry(prices: Prices) -> Prices:
        usable = np.where(good & living, prices, np.nan).reshape(moments)
        return np.take_along_axis(usable, source, axis=0).reshape(prices.shape)

    return Tape(carry(quotes.bid), carry(quotes.offer), ruling)
