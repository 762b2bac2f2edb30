"""Made-up euro government yield curves and ratings, with a sovereign crisis from 2010 to 2013."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from closemark.core.arrays import Floats, RowNumbers
from closemark.demo.scenario import Scenario, trend
from closemark.market.ratings import LETTERS, NOTCH, SCALES


@dataclass(frozen=True)
class Sovereign:
    code: str
    name: str
    size: float  # of its programme, where 1 is the largest
    calm_spread_pct: float
    crisis_spread_pct: float
    ratings: tuple[str, str, str]  # before the crisis, at its worst, and long after
    frequency: int = 1


SOVEREIGNS = (
    Sovereign("DE", "Germany", 0.9, 0.0, 0.0, ("AAA", "AAA", "AAA")),
    Sovereign("FR", "France", 0.9, 0.15, 0.9, ("AAA", "AA", "AA")),
    Sovereign("IT", "Italy", 1.0, 0.5, 4.0, ("AA-", "BBB-", "BBB"), frequency=2),
    Sovereign("ES", "Spain", 0.7, 0.35, 4.3, ("AA+", "BBB-", "A")),
    Sovereign("NL", "Netherlands", 0.4, 0.08, 0.4, ("AAA", "AA+", "AAA")),
    Sovereign("BE", "Belgium", 0.45, 0.2, 2.0, ("AA+", "AA-", "AA")),
    Sovereign("AT", "Austria", 0.35, 0.14, 0.9, ("AAA", "AA+", "AA+")),
    Sovereign("FI", "Finland", 0.25, 0.1, 0.4, ("AAA", "AA+", "AA+")),
    Sovereign("IE", "Ireland", 0.25, 0.22, 7.0, ("AAA", "BBB-", "AA-")),
    Sovereign("PT", "Portugal", 0.25, 0.45, 10.0, ("AA", "BB-", "BBB+")),
)

_SHORT_PCT = {1985: 7.0, 1998.9: 3.2, 2000.8: 4.8, 2003.5: 2.1, 2008.5: 4.3, 2009.4: 0.9}
_SHORT_PCT |= {2012.6: 0.1, 2016.5: -0.6, 2021.9: -0.6, 2023.7: 3.6, 2025.5: 2.0}
_LONG_PCT = {1985: 7.8, 1998.9: 4.9, 2000.1: 6.0, 2005.7: 3.8, 2008.5: 4.9, 2012.5: 2.5}
_LONG_PCT |= {2016.6: 0.8, 2018.1: 1.4, 2020.9: 0.0, 2021.9: 0.3, 2023.8: 2.9, 2025.5: 3.1}
_CRISIS = {2008.3: 0.0, 2009.1: 0.2, 2009.9: 0.1, 2011.0: 0.5, 2012.0: 1.0, 2012.6: 0.85}
_CRISIS |= {2013.3: 0.45, 2015.0: 0.15, 2022.0: 0.1}


@dataclass(frozen=True)
class EuroCurves:
    """Paths in percent, by `day_number`."""

    short: Floats
    long: Floats
    spreads: Floats  # sovereign x day
    stress: Floats  # from 0 in calm to 1 at the height of the crisis

    @classmethod
    def of(cls, scenario: Scenario) -> "EuroCurves":
        level, stress = scenario.wander("euro level", 0.032, 60), trend(_CRISIS)
        fear = scenario.wander("euro fear", 0.012, 30)
        spreads = [
            (s.calm_spread_pct + s.crisis_spread_pct * stress)
            * np.exp(fear + scenario.wander(f"{s.code} spread", 0.008, 20))
            for s in SOVEREIGNS
        ]
        short = trend(_SHORT_PCT) + 0.3 * level + scenario.wander("euro short", 0.012, 40)
        return cls(short, trend(_LONG_PCT) + level, np.array(spreads), stress)

    def yield_pct(self, sovereign: RowNumbers, day: RowNumbers, years: Floats) -> Floats:
        shortness = -np.expm1(-years / 3) / (years / 3)
        core = self.long[day] + (self.short[day] - self.long[day]) * shortness
        rate: Floats = core + self.spreads[sovereign, day] * (1 - 0.4 * shortness)
        return rate


def ratings(scenario: Scenario) -> pl.DataFrame:
    """Each agency steps a notch at a time, down through the crisis and then back up."""
    rows = []
    for sovereign in SOVEREIGNS:
        calm, worst, after = (NOTCH[letters] for letters in sovereign.ratings)
        for agency in ("sp", "moodys", "fitch"):
            spelling = {notch: text for text, notch in reversed(SCALES[agency].items())}
            random = scenario.random("ratings", sovereign.code, agency)
            steps = [(date(1995, 1, 2), calm)]
            for start, days, notches in (
                (date(2010, 3, 1), 800, range(calm + 1, worst + 1)),
                (date(2014, 1, 1), 2400, range(worst - 1, after - 1, -1)),
            ):
                offsets = np.sort(random.choice(days, len(notches), replace=False))
                steps += zip((np.datetime64(start) + offsets).tolist(), notches, strict=True)
            rows += [
                (day, agency, spelling.get(notch, LETTERS[notch - 1]), sovereign.code)
                for day, notch in steps
            ]
    frame = pl.DataFrame(rows, ["date", "agency", "rating", "country"], orient="row")
    return frame.filter(pl.col("date") <= scenario.last).sort("date", "country", "agency")
