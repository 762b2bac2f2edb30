"""Made-up overnight rates, which follow the broad course of the real ones."""

from datetime import date

import numpy as np
import polars as pl

from closemark.demo.scenario import FIRST_DAY, Scenario, day_number, trend
from closemark.families.short.funding import ESTR_FROM
from closemark.market.calendars import calendar

_EURO_PCT = {1998.9: 3.1, 2000.8: 4.8, 2003.5: 2.1, 2008.5: 4.2, 2009.4: 0.5, 2016.5: -0.4}
_EURO_PCT |= {2022.5: -0.55, 2023.7: 3.9, 2025.5: 1.9}
_DOLLAR_PCT = {1998.9: 4.8, 2000.5: 6.5, 2003.5: 1.0, 2007: 5.3, 2009: 0.15, 2015.9: 0.2}
_DOLLAR_PCT |= {2019: 2.4, 2020.3: 0.1, 2022.2: 0.1, 2023.6: 5.3, 2025.9: 3.9}
_STERLING_PCT = {1998.9: 6.3, 2003.5: 3.6, 2007.6: 5.8, 2009.2: 0.45, 2021.9: 0.1, 2023.7: 5.2}

# Each rate's calendar and course.
_RATES = {
    "SONIA": ("UK", _STERLING_PCT | {2025.9: 4.0}),
    "EONIA": ("TARGET", _EURO_PCT),
    "FEDFUNDS": ("US", _DOLLAR_PCT),
    "HIBOR": ("WEEKDAYS", {year: 0.85 * pct for year, pct in _DOLLAR_PCT.items()}),
    "SORA": ("WEEKDAYS", {year: 0.6 * pct for year, pct in _DOLLAR_PCT.items()}),
    "TIBOR": ("JAPAN", {1998.9: 0.3, 2002: 0.05, 2007.5: 0.55, 2016.2: -0.03, 2024: 0, 2025: 0.5}),
}


def overnight_rates(scenario: Scenario) -> pl.DataFrame:
    """From a fortnight early, so that an index can start on any first day."""
    first = max(FIRST_DAY, date.fromordinal(scenario.first.toordinal() - 14))
    frames = []
    for rate_id, (calendar_name, course) in _RATES.items():
        days = calendar(calendar_name).days(first, scenario.last)
        path = trend(course) + scenario.wander(f"{rate_id} noise", 0.006, 10)
        rate_pct = np.round(path[day_number(days.to_numpy())], 3)
        frames.append(days.to_frame().with_columns(rate_id=pl.lit(rate_id), rate_pct=rate_pct))
    gives_way = (pl.col("rate_id") == "EONIA") & (pl.col("date") >= ESTR_FROM)
    rows = pl.concat(frames).with_columns(
        rate_id=pl.when(gives_way).then(pl.lit("ESTR")).otherwise("rate_id"),
        rate_pct=pl.when(gives_way)
        .then((pl.col("rate_pct") - 0.085).round(3))
        .otherwise("rate_pct"),
    )
    return rows.sort("date", "rate_id")
