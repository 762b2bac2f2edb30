"""Bond analytics and the MTS indexes as one would write them with QuantLib and pandas.

It imports nothing from closemark. It knows what the demo's euro market needs: ACT/ACT bonds, T+2,
rebalances at the close, and prices that are taken as given.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pandas as pd
import QuantLib as ql

MEASURES = ["accrued", "yield_pct", "macaulay_duration", "modified_duration", "convexity"]

CLOSE = "17:15"
_FIXINGS = ("11:00", "16:00", CLOSE)
_TARGET = ql.TARGET()
_DAY_COUNT = ql.ActualActual(ql.ActualActual.ISMA)
_INVESTMENT_GRADE = r"A|BBB|Baa"


def _date(day: Any) -> ql.Date:
    return ql.Date() if pd.isna(day) else ql.Date(day.day, day.month, day.year)


def build_bonds(terms: pd.DataFrame) -> dict[str, ql.FixedRateBond]:
    bonds = {}
    for bond in terms.itertuples():
        schedule = ql.Schedule(
            *(_date(bond.issue_date), _date(bond.maturity_date), ql.Period(int(bond.frequency))),
            *(ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward),
            *(False, _date(bond.first_coupon_date)),
        )
        bonds[bond.isin] = ql.FixedRateBond(
            2, 100.0, schedule, [bond.coupon_pct / 100], _DAY_COUNT, ql.Unadjusted
        )
    return bonds


def analytics(bonds: dict[str, ql.FixedRateBond], prices: pd.DataFrame) -> pd.DataFrame:
    """`MEASURES` for each row's date, isin and price."""
    settles = {day: _TARGET.advance(_date(day), 2, ql.Days) for day in prices["date"].unique()}
    rows = []
    for day, isin, price in prices[["date", "isin", "price"]].itertuples(index=False):
        bond, settlement = bonds[isin], settles[day]
        convention = (_DAY_COUNT, ql.Compounded, bond.frequency())
        rate = bond.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), *convention, settlement)
        macaulay = ql.BondFunctions.duration(
            bond, rate, *convention, ql.Duration.Macaulay, settlement
        )
        modified = macaulay / (1 + rate / bond.frequency())
        convexity = ql.BondFunctions.convexity(bond, rate, *convention, settlement)
        rows.append((bond.accruedAmount(settlement), 100 * rate, macaulay, modified, convexity))
    return pd.DataFrame(rows, prices.index, MEASURES)


class Mts:
    """Every table here has a row for each day and a column for each bond."""

    def __init__(self, feeds: dict[str, pd.DataFrame]) -> None:
        self.amounts, self.ratings = (feeds[f].sort_values("date") for f in ("amounts", "ratings"))
        self.terms, self.bonds = feeds["bonds"].set_index("isin"), build_bonds(feeds["bonds"])
        quotes = feeds["prices"].pivot(index=["date", "fixing"], columns="isin").sort_index()
        bid, self.offer = (quotes[side].astype(float).ffill() for side in ("bid", "offer"))
        self.prices = {"bid": bid, "mid": (bid + self.offer) / 2}
        self.days = bid.index.unique("date")
        self.settles = pd.Series(
            [pd.Timestamp(_TARGET.advance(_date(d), 2, ql.Days).to_date()) for d in self.days],
            self.days,
        )
        self.measures: dict[str, dict[str, pd.DataFrame]] = {}
        self.coupons = self._coupons()
        self.facts: dict[pd.Timestamp, pd.DataFrame] = {}

    def _measures(self, side: str) -> dict[str, pd.DataFrame]:
        rows = _at(self.prices[side], CLOSE).stack().dropna().rename("price").reset_index()
        settles, terms = rows["date"].map(self.settles), self.terms
        issued, matures = (rows["isin"].map(terms[c]) for c in ("issue_date", "maturity_date"))
        rows = rows[(settles >= issued) & (settles < matures)]
        tables = rows.join(analytics(self.bonds, rows)).pivot(index="date", columns="isin")
        return {name: tables[name] for name in ("price", *MEASURES)}

    def _coupons(self) -> pd.DataFrame:
        """Each coupon, on the first day that settles on or after it."""
        paid = pd.DataFrame(0.0, self.days, self.terms.index)
        for isin, bond in self.bonds.items():
            for coupon in bond.cashflows()[:-1]:
                row = self.settles.searchsorted(pd.Timestamp(coupon.date().to_date()))
                if 0 < row < len(self.days):
                    paid.loc[self.days[row], isin] += coupon.amount()
        return paid

    def profile(self, index: dict[str, Any], month_end: pd.Timestamp) -> pd.Series:
        """Par by isin, for the next month."""
        if month_end not in self.facts:
            self.facts[month_end] = self._facts(month_end)
        facts, start = self.facts[month_end], month_end + pd.offsets.MonthBegin()
        shortest, longest = (
            start + pd.DateOffset(years=int(index[key] or 100))
            for key in ("min_years", "max_years")
        )
        chosen = (
            facts["country"].isin(index["countries"])
            & (facts["par"] >= index["min_outstanding"])
            & (facts["votes"] >= index["min_ig_ratings"])
            & (facts["maturity_date"] > start + pd.DateOffset(years=1))
            & facts["maturity_date"].between(shortest, longest, inclusive="left")
        )
        return facts.loc[chosen, "par"].astype(float)

    def _facts(self, month_end: pd.Timestamp) -> pd.DataFrame:
        """The bonds that any index could hold, as known on the month's Selection Day."""
        day, terms = self.days[self.days > month_end.replace(day=15)][0], self.terms
        par = self.amounts[self.amounts["date"] <= day].groupby("isin")["outstanding"].last()
        rated = self.ratings[self.ratings["date"] <= day].groupby(["country", "agency"])["rating"]
        votes = rated.last().str.match(_INVESTMENT_GRADE).groupby("country").sum()
        return terms.assign(par=par, votes=terms["country"].map(votes).fillna(0))[
            (terms["coupon_type"] == "fixed")
            & terms["features"].isna()
            & (terms["issue_date"] <= day)
            & terms.index.isin(self.offer.loc[day, CLOSE].dropna().index)
        ]

    def history(self, index: dict[str, Any]) -> pd.DataFrame:
        """Levels and analytics on each day after the first month's end."""
        return pd.concat(self._months(index)).assign(index_id=index["id"]).reset_index()

    def _months(self, index: dict[str, Any]) -> Iterator[pd.DataFrame]:
        side = index["price_side"]
        clean = {fixing: _at(self.prices[side], fixing) for fixing in _FIXINGS}
        bid, offer = _at(self.prices["bid"], CLOSE), _at(self.offer, CLOSE)
        if side not in self.measures:
            self.measures[side] = self._measures(side)
        measures, levels = self.measures[side], {"price": 100.0, "total_return": 100.0}
        ends = self.days.to_series().groupby(self.days.to_period("M")).max().to_list()
        old = None
        for eve, end in pairwise(ends):
            par = self.profile(index, eve)
            old = par if old is None else old
            days = self.days[(self.days > eve) & (self.days <= end)]
            own = clean[CLOSE].loc[eve]
            entry = offer.loc[eve, par.index].where(~par.index.isin(old.index), own)
            exit_ = bid.loc[eve, old.index].where(~old.index.isin(par.index), own)
            held = {name: table.loc[days, par.index] for name, table in measures.items()}
            worth = {fixing: clean[fixing].loc[days, par.index] @ par for fixing in _FIXINGS}
            interest, coupons = held["accrued"] @ par, self.coupons.loc[days, par.index] @ par
            month = {}
            for name, with_income in (("price", 0), ("total_return", 1)):
                then = with_income * measures["accrued"].loc[eve]
                kept = ((exit_ + then) * old).sum() / ((own + then) * old).sum()
                accrued, cash = with_income * interest, with_income * coupons
                closing = worth[CLOSE] + accrued
                opening = closing.shift(fill_value=((entry + then) * par).sum() / kept)
                closes = levels[name] * ((closing + cash) / opening).cumprod()
                divisor = opening / closes.shift(fill_value=levels[name])
                for fixing in _FIXINGS:
                    month[f"{name}_level_{fixing}"] = (worth[fixing] + accrued + cash) / divisor
                levels[name] = closes.iloc[-1]
            value = (held["price"] + held["accrued"]) * par / 100
            for name in MEASURES[1:]:
                weight = value * held["modified_duration"] if name == "yield_pct" else value
                month[name] = (held[name] * weight).sum(axis=1) / weight.sum(axis=1)
            yield pd.DataFrame(month).assign(market_value=value.sum(axis=1), bond_count=len(par))
            old = par


def _at(quotes: pd.DataFrame, fixing: str) -> pd.DataFrame:
    return quotes.xs(fixing, level="fixing")


def mts(feeds: dict[str, pd.DataFrame], indexes: list[dict[str, Any]]) -> Iterator[pd.DataFrame]:
    """The indexes' histories, a few at a time."""
    market = Mts(feeds)
    for first in range(0, len(indexes), 4):
        yield pd.concat(map(market.history, indexes[first : first + 4]))
