"""The made-up Canadian high-yield market: its yields, its quotes and its files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, partial

import numpy as np
import polars as pl

from closemark.core.arrays import Floats
from closemark.demo.canada_bonds import Bond, make_bond
from closemark.demo.scenario import LAST_DAY, DemoFile, Scenario, clean_price, day_number, trend
from closemark.families.canada_hy import OUTLINE
from closemark.families.canada_hy.credit import RATED_BY_ISSUER
from closemark.market.calendars import calendar
from closemark.market.ratings import DEFAULT, NOTCH, SCALES

_FIRST_SALE, _FIRST_QUOTE = date(1996, 1, 1), date(2004, 12, 1)
_DAYS_BETWEEN_SALES = {"small": 45, "full": 12}
_RATE_PCT = {
    1996: 7.0,
    2004: 4.2,
    2008: 3.8,
    2009: 2.3,
    2016: 0.8,
    2019: 1.9,
    2020.5: 0.4,
    2023: 3.5,
}
_BB_SPREAD_PCT = {
    **{1996: 3.0, 2007.4: 2.0, 2008.6: 4.0, 2008.95: 9.0, 2010: 3.5, 2014.5: 2.6, 2016.1: 5.0},
    **{2017: 2.8, 2020.12: 2.4, 2020.23: 6.0, 2021: 2.6, 2022.6: 3.4, 2025: 2.0},
}
_WIDER_PER_NOTCH = 1.13
_NO_QUOTE, _WRONG_QUOTE = 0.001, 0.0002  # the chance of each, per bond and day
_STEP_UP_PCT = 0.75
# Agency -> notch -> the first of its spellings.
_SPELLINGS = {
    agency: {notch: spelling for spelling, notch in reversed(scale.items())}
    for agency, scale in SCALES.items()
}


@dataclass(frozen=True)
class _Yields:
    rate_pct: Floats
    spread_pct: Floats

    @classmethod
    def of(cls, scenario: Scenario) -> "_Yields":
        return cls(
            trend(_RATE_PCT) + scenario.wander("canada rates", 0.025, 60),
            trend(_BB_SPREAD_PCT) * np.exp(scenario.wander("canada spreads", 0.01, 40)),
        )

    def yield_pct(self, days: np.ndarray, notch: np.ndarray | int) -> Floats:
        risk = _WIDER_PER_NOTCH ** (notch - NOTCH["BB"])
        return np.asarray(self.rate_pct[days] + self.spread_pct[days] * risk)


def files(scenario: Scenario) -> Iterator[DemoFile]:
    if scenario.last < _FIRST_QUOTE:
        return
    yields = _Yields.of(scenario)
    first = max(scenario.first, _FIRST_QUOTE)
    bonds = [bond for bond in _sales(scenario, yields) if bond.quoted_until > first]
    terms = pl.DataFrame([bond.terms for bond in bonds], infer_schema_length=None)
    yield DemoFile("bonds", "canada.csv", lambda: terms)
    by_then = pl.col("date") <= scenario.last
    feeds = {
        "amounts": _rows(bonds, lambda b: b.amounts, "outstanding", "unavailable").filter(by_then),
        "events": _rows(bonds, lambda b: b.events, "event", "price", "amount").filter(by_then),
        "ratings": _ratings(bonds, terms).filter(by_then),
        "schedules": _rows(bonds, lambda b: b.schedule, "kind", "value"),
    }
    for feed, rows in feeds.items():
        yield DemoFile(feed, "canada.csv", rows.clone)

    quotes = cache(partial(_quotes, scenario, yields, bonds))
    for year in range(first.year, scenario.last.year + 1):
        days = pl.col("date").is_between(max(first, date(year, 1, 1)), date(year, 12, 31)) & by_then
        yield DemoFile("prices", f"canada_{year}.parquet", partial(_chosen, quotes, days))


def _sales(scenario: Scenario, yields: _Yields) -> Iterator[Bond]:
    canada, gap = calendar("CANADA"), _DAYS_BETWEEN_SALES[scenario.size] / scenario.bonds_times
    for number in range(int((scenario.last - _FIRST_SALE).days / gap) + 1):
        sold_on = canada.shift(_FIRST_SALE + timedelta(days=number * gap), 0)
        if sold_on > scenario.last:
            break
        bond = make_bond(scenario, number, sold_on, canada)
        terms = bond.terms
        coupon = round(float(yields.yield_pct(day_number(sold_on), bond.credit[0][1])) * 8) / 8
        terms["coupon_pct"] = coupon
        terms["name"] = f"{terms['issuer']} {coupon:g}% {terms['maturity_date']:%b %Y}"
        if terms["coupon_type"] == "step":
            first_coupon = terms["first_coupon_date"]
            for n in (1, 2):
                day = first_coupon.replace(year=first_coupon.year + 2 * n)
                bond.schedule.append((day, "coupon", coupon + n * _STEP_UP_PCT))
        yield bond


def _rows(
    bonds: Sequence[Bond], rows_of: Callable[[Bond], Sequence[tuple[object, ...]]], *columns: str
) -> pl.DataFrame:
    rows = [(bond.terms["isin"], *row) for bond in bonds for row in rows_of(bond)]
    frame = pl.DataFrame(rows, ["isin", "date", *columns], orient="row", infer_schema_length=None)
    return frame.sort("date", "isin", maintain_order=True)


def _ratings(bonds: Sequence[Bond], terms: pl.DataFrame) -> pl.DataFrame:
    """A financial issuer is rated itself, and any other through its bond."""

    def spelt(bond: Bond) -> list[tuple[object, ...]]:
        return [(day, by, _SPELLINGS[by][notch], asked) for day, by, notch, asked in bond.ratings]

    of_issuer = pl.col("sector").is_in(RATED_BY_ISSUER)
    return (
        _rows(bonds, spelt, "agency", "rating", "solicited")
        .join(terms.select("isin", "issuer", "sector"), on="isin", maintain_order="left")
        .with_columns(pl.when(~of_issuer).then("isin"), pl.when(of_issuer).then("issuer"))
        .drop("sector")
    )


def _chosen(quotes: Callable[[], pl.DataFrame], days: pl.Expr) -> pl.DataFrame:
    return quotes().filter(days)


def _quotes(scenario: Scenario, yields: _Yields, bonds: Sequence[Bond]) -> pl.DataFrame:
    every_day = calendar("CANADA").days(_FIRST_SALE, LAST_DAY).to_numpy()
    frames = []
    for bond in bonds:
        life = np.array([bond.terms["auction_date"], bond.quoted_until], dtype="datetime64[D]")
        days = every_day[slice(*np.searchsorted(every_day, life))]
        random = scenario.random("canada quotes", bond.terms["isin"])
        price = _prices(bond, days, yields, random)
        price *= np.where(random.random(len(days)) < _WRONG_QUOTE, 1.05, 1)
        quoted = random.random(len(days)) >= _NO_QUOTE
        rows = {"date": days[quoted], "isin": bond.terms["isin"], "price": price[quoted].round(3)}
        frames.append(pl.DataFrame(rows))
    quotes = pl.concat(frames).with_columns(family=pl.lit(OUTLINE.name))
    return quotes.sort("date", maintain_order=True)


def _prices(bond: Bond, days: np.ndarray, yields: _Yields, random: np.random.Generator) -> Floats:
    """Priced off its yield while it pays, and off its hoped-for recovery while it does not."""
    since, notches = zip(*bond.credit, strict=True)
    notch = np.array(notches)[np.searchsorted(np.array(since, dtype=days.dtype), days, "right") - 1]
    end = bond.terms.get("effective_maturity_date", bond.terms["maturity_date"])
    years = np.maximum(day_number(end) - day_number(days), 1) / 365.25
    own = np.cumsum(random.normal(0, 1, len(days)))
    rate = yields.yield_pct(day_number(days), notch) * np.exp(0.002 * own)
    performing = clean_price(np.array(bond.terms["coupon_pct"]), np.array(2.0), years, rate)
    recovery = random.uniform(35, 65) * np.exp(0.008 * own)
    return np.where(notch == DEFAULT, recovery, performing)
