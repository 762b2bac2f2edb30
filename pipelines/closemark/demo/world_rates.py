"""Made-up yield curves, deposit rates and exchange rates, with forwards that follow from them."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import polars as pl

from closemark.core.arrays import Floats, RowNumbers
from closemark.demo.euro_curves import EuroCurves
from closemark.demo.scenario import Scenario, day_number, trend
from closemark.market.calendars import calendar


@dataclass(frozen=True)
class Economy:
    floor_pct: float  # its short rate when the world's is at zero
    cycle: float  # how much of the world's short rate it adds
    slope_pct: float
    per_dollar: tuple[float, ...]  # in each of `_FX_YEARS`
    fx_daily: float = 0.005


_FX_YEARS = (1999, 2002, 2008.3, 2009.2, 2011.6, 2016, 2021, 2025)
ECONOMIES = {
    "USD": Economy(0.1, 1.0, 1.4, ()),
    "JPY": Economy(-0.15, 0.08, 1.5, (115, 130, 104, 96, 77, 118, 105, 150)),
    "GBP": Economy(0.35, 0.95, 1.2, (0.61, 0.69, 0.5, 0.7, 0.62, 0.69, 0.73, 0.79)),
    "CAD": Economy(0.6, 0.75, 1.0, (1.52, 1.6, 1.0, 1.26, 0.97, 1.38, 1.27, 1.4), 0.004),
    "AUD": Economy(1.6, 0.75, 0.9, (1.6, 1.94, 1.07, 1.5, 0.94, 1.39, 1.3, 1.58), 0.006),
    "NZD": Economy(1.7, 0.9, 0.9, (1.86, 2.38, 1.27, 1.9, 1.19, 1.48, 1.39, 1.74), 0.006),
    "CHF": Economy(-0.75, 0.5, 0.9, (1.4, 1.68, 1.02, 1.16, 0.85, 1.0, 0.89, 0.88)),
    "DKK": Economy(-0.45, 0.8, 1.2, ()),  # pegged to the euro
    "SEK": Economy(-0.2, 0.75, 1.1, (8.0, 10.5, 6.0, 8.8, 6.4, 8.5, 8.3, 10.7), 0.006),
    "NOK": Economy(0.8, 0.75, 0.8, (7.6, 9.0, 5.1, 6.9, 5.5, 8.7, 8.5, 11.0), 0.006),
    "PLN": Economy(2.0, 0.7, 1.0, (3.6, 4.1, 2.2, 3.6, 2.9, 4.0, 3.7, 4.0), 0.006),
    "ILS": Economy(0.4, 0.75, 1.6, (4.1, 4.6, 3.5, 4.1, 3.5, 3.9, 3.25, 3.65), 0.004),
    "MXN": Economy(4.2, 1.0, 1.5, (10.0, 9.2, 10.5, 14.6, 12.2, 17.6, 20.0, 19.5), 0.006),
    "ZAR": Economy(5.6, 0.55, 2.8, (6.0, 11.4, 7.8, 9.9, 7.1, 15.6, 14.9, 18.3), 0.008),
    "SGD": Economy(0.35, 0.55, 1.4, (1.68, 1.84, 1.36, 1.52, 1.21, 1.42, 1.33, 1.34), 0.0025),
    "MYR": Economy(2.6, 0.15, 1.3, (3.8, 3.8, 3.17, 3.65, 3.0, 4.3, 4.05, 4.45), 0.003),
    "CNY": Economy(2.2, -0.08, 1.1, (8.28, 8.28, 7.0, 6.84, 6.42, 6.54, 6.47, 7.25), 0.0012),
    "HKD": Economy(0.2, 0.85, 1.2, (7.75, 7.8, 7.79, 7.76, 7.79, 7.76, 7.76, 7.8), 0.0002),
}
_EUROS_PER_DOLLAR = (0.86, 1.14, 0.64, 0.78, 0.7, 0.92, 0.83, 0.94)
_KRONER_PER_EURO = 7.45
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD")
_WORLD_SHORT_PCT = {1985: 7.5, 2000.7: 6.0, 2003.6: 1.0, 2007.4: 5.1, 2009.1: 0.2, 2015.9: 0.1}
_WORLD_SHORT_PCT |= {2019.2: 2.2, 2020.3: 0.0, 2022.1: 0.0, 2023.6: 5.1, 2025.9: 3.5}
_WORLD_LONG_PCT = {1985: 8.0, 2000.1: 5.2, 2007.4: 3.7, 2011.1: 2.9, 2012.6: 1.4, 2018.8: 1.8}
_WORLD_LONG_PCT |= {2020.5: 0.0, 2021.9: 0.5, 2023.8: 3.2, 2025.9: 3.2}


@dataclass(frozen=True)
class World:
    """Paths in percent, by currency and `day_number`."""

    scenario: Scenario

    @cached_property
    def _level(self) -> Floats:
        return self.scenario.wander("world level", 0.03, 60)

    @cached_property
    def short(self) -> dict[str, Floats]:
        world = trend(_WORLD_SHORT_PCT) + 0.2 * self._level
        return {"EUR": EuroCurves.of(self.scenario).short} | {
            code: own.floor_pct
            + own.cycle * world
            + self.scenario.wander(f"{code} short", 0.008, 40)
            for code, own in ECONOMIES.items()
        }

    @cached_property
    def long(self) -> dict[str, Floats]:
        world = trend(_WORLD_LONG_PCT) + self._level
        return {
            code: own.floor_pct
            + own.slope_pct
            + max(own.cycle, 0.3) * world
            + self.scenario.wander(f"{code} long", 0.018, 60)
            for code, own in ECONOMIES.items()
        }

    def yield_pct(self, currency: str, day: RowNumbers, years: Floats) -> Floats:
        long, short = self.long[currency][day], self.short[currency][day]
        # Slower than the fitted curves' decay, so that they have something to miss.
        rate: Floats = short + (long - short) * (1 + np.expm1(-years / 4) / (years / 4))
        return rate

    def deposit_rates(self, first: date) -> pl.DataFrame:
        days = calendar("TARGET").days(first, self.scenario.last)
        at = day_number(days.to_numpy())
        return pl.concat(
            pl.DataFrame({"date": days, "rate_id": f"{code}-1M", "rate_pct": path[at].round(4)})
            for code, path in self.short.items()
        ).sort("date", maintain_order=True)

    def exchange_rates(self) -> pl.DataFrame:
        """Each currency against the dollar. The forwards keep covered interest parity."""
        days = calendar("TARGET").days(self.scenario.first, self.scenario.last)
        at = day_number(days.to_numpy())
        growth = {code: 1 + path[at].round(4) / 1200 for code, path in self.short.items()}
        frames = []
        for code, path in self._per_dollar().items():
            base, quote = (code, "USD") if code in _QUOTED_IN_DOLLARS else ("USD", code)
            spot = (path[at] if base == "USD" else 1 / path[at]).round(3 if code == "JPY" else 5)
            forward = (spot * growth[quote] / growth[base]).round(5 if code == "JPY" else 7)
            pair = {"date": days, "base": base, "quote": quote}
            frames.append(pl.DataFrame(pair | {"spot": spot, "forward_1m": forward}))
        return pl.concat(frames).sort("date", maintain_order=True)

    def _per_dollar(self) -> dict[str, Floats]:
        dollar = self.scenario.wander("dollar", 0.7, 60)

        def path(code: str, anchors: tuple[float, ...], daily: float) -> Floats:
            noise = dollar + self.scenario.wander(f"{code} fx", 0.7, 60)
            return trend(dict(zip(_FX_YEARS, anchors, strict=True))) * np.exp(daily * noise)

        euro = path("EUR", _EUROS_PER_DOLLAR, 0.005)
        peg = _KRONER_PER_EURO * np.exp(self.scenario.wander("DKK fx", 0.0001, 30))
        floating = {
            c: path(c, e.per_dollar, e.fx_daily) for c, e in ECONOMIES.items() if e.per_dollar
        }
        return {"EUR": euro, "DKK": euro * peg} | floating
