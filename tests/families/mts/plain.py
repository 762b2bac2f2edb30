"""The MTS rules a day and a bond at a time, to check the columnar engine against.

It follows the rule book's formulas and the readings in docs/mts.md, and imports nothing from
closemark. It knows ACT/ACT bonds, T+2, and TARGET from May 2020 to March 2021.
"""

from calendar import monthrange
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cache, cached_property

FIXINGS = MORNING, _, CLOSE = "11:00", "16:00", "17:15"
DAY = timedelta(days=1)
COUNTRIES = {"AT", "BE", "FI", "FR", "DE", "IE", "IT", "NL", "PT", "ES"}
INVESTMENT_GRADES = {"AAA", "AA", "A-", "BBB", "BBB-", "Aaa", "Aa2", "A3", "Baa2", "Baa3"}


def is_open(day):
    return day.weekday() < 5 and (day.month, day.day) not in ((12, 25), (1, 1))


def next_day(day):
    return day + DAY if is_open(day + DAY) else next_day(day + DAY)


def settles(day):
    return next_day(next_day(day))


def add_months(day, months):
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    last = monthrange(year, month + 1)[1]
    at_end = day.day == monthrange(day.year, day.month)[1]
    return date(year, month + 1, last if at_end else min(day.day, last))


@dataclass(frozen=True)
class Bond:
    isin: str
    country: str
    coupon_pct: float
    frequency: int
    issue_date: date
    maturity_date: date
    first_coupon_date: date | None = None
    ex_dividend_days: int = 0
    currency: str = "EUR"
    sector: str = "sovereign"
    coupon_type: str = "fixed"
    features: str | None = None
    on_mts: bool | None = None

    @cached_property
    def grid(self):
        dates = [self.maturity_date]
        while dates[-1] > self.issue_date:
            dates.append(add_months(self.maturity_date, -len(dates) * 12 // self.frequency))
        return dates[::-1]

    def periods(self, start, end):
        return sum(
            (min(end, b) - max(start, a)).days / (b - a).days
            for a, b in zip(self.grid, self.grid[1:], strict=False)
            if a < end and b > start
        )

    def interest(self, start, end):
        return self.coupon_pct / self.frequency * self.periods(start, end)

    @cached_property
    def coupons(self):
        """(start, first settlement without it, payment date, amount) of each."""
        paid = [day for day in self.grid[1:] if day >= (self.first_coupon_date or date.min)]
        rows = []
        for start, end in zip([self.issue_date, *paid], paid, strict=False):
            record = end
            for _ in range(self.ex_dividend_days):
                record -= DAY
                while not is_open(record):
                    record -= DAY
            rows.append((start, min(record + DAY, end), end, self.interest(start, end)))
        return rows

    def accrued(self, settlement):
        for start, ex, end, amount in self.coupons:
            if start <= settlement < end:
                return self.interest(start, settlement) - (amount if settlement >= ex else 0)
        return 0.0

    def received(self, since, settlement):
        return sum(amount for _, ex, _, amount in self.coupons if since < ex <= settlement)

    def flows(self, settlement):
        """(periods away, amount) of what a buyer gets."""
        start, flows, time = max(settlement, self.issue_date), [], 0.0
        for _, ex, end, amount in self.coupons:
            if end > start:
                time += self.periods(start, end)
                flows.append((time, amount if settlement < ex else 0.0))
                start = end
        return [*flows, (time, 100.0)]


@cache
def measures(bond, settlement, clean):
    flows, f, dirty = bond.flows(settlement), bond.frequency, clean + bond.accrued(settlement)
    growth = 1.0
    for _ in range(12):
        error = sum(cash / growth**k for k, cash in flows) - dirty
        growth += error / sum(k * cash / growth ** (k + 1) for k, cash in flows)
    macaulay = sum(k * cash / growth**k for k, cash in flows) / dirty / f
    return {
        "yield_pct": 100 * f * (growth - 1),
        "macaulay_duration": macaulay,
        "modified_duration": macaulay / growth,
        "convexity": sum((k * k + k) * c / growth ** (k + 2) for k, c in flows) / dirty / f**2,
        "dv01": macaulay / growth * dirty / 10_000,
        "years_to_maturity": flows[-1][0] / f,
        "coupon_pct": bond.coupon_pct,
    }


@dataclass
class Market:
    bonds: list
    amounts: list  # (date, isin, outstanding), in date order
    ratings: list  # (date, agency, rating, country), in date order
    quotes: dict  # (date, fixing, isin) -> (bid, offer), in time order

    @cached_property
    def days(self):
        return sorted({day for day, _, _ in self.quotes})

    @cached_property
    def fixings(self):
        return {(day, fixing) for day, fixing, _ in self.quotes}

    @cached_property
    def last_quotes(self):
        latest, history = {}, {}
        for day in self.days:
            for fixing in FIXINGS:
                for bond in self.bonds:
                    if quote := self.quotes.get((day, fixing, bond.isin)):
                        latest[bond] = quote
                history[day, fixing] = dict(latest)
        return history

    def price(self, bond, day, fixing, side):
        bid, offer = self.last_quotes[day, fixing][bond]
        return {"bid": bid, "offer": offer, "mid": (bid + offer) / 2}[side]


def selected(market, index, month):
    """The bonds and amounts chosen in `month` for the month after."""
    day, start = next_day(month.replace(day=15)), add_months(month.replace(day=1), 1)
    amounts = {isin: par for dated, isin, par in market.amounts if dated <= day}
    grades = {(c, agency): grade for dated, agency, grade, c in market.ratings if dated <= day}
    profile = {}
    for bond in market.bonds:
        votes = sum(
            grades.get((bond.country, a)) in INVESTMENT_GRADES for a in ("sp", "moodys", "fitch")
        )
        if (
            (bond.currency, bond.sector, bond.coupon_type) == ("EUR", "sovereign", "fixed")
            and bond.features is None
            and bond.on_mts is not False
            and bond in market.last_quotes[day, CLOSE]
            and bond.issue_date <= day
            and bond.country in COUNTRIES & set(index.countries)
            and amounts.get(bond.isin, 0) >= 2e9
            and votes >= index.min_ig_ratings
            and bond.maturity_date >= add_months(start, round(12 * index.min_years))
            and bond.maturity_date != add_months(start, 12 if index.min_years == 1 else 0)
            and bond.maturity_date < add_months(start, round(12 * (index.max_years or 200)))
        ):
            profile[bond] = amounts[bond.isin]
    return profile


@dataclass
class History:
    fixings: dict = field(default_factory=dict)  # (date, fixing) -> (price, total return)
    analytics: dict = field(default_factory=dict)  # date -> name -> value
    profiles: dict = field(default_factory=dict)  # effective date -> isin -> par
    weights: dict = field(default_factory=dict)  # (date, isin) -> weight at the close
    open_weights: dict = field(default_factory=dict)


def history(market, index):
    """From the first month end on which the index has a bond."""
    result, side = History(), index.price_side
    held, levels, divisors, yesterday = None, {}, {}, None

    def value(profile, kind, day, fixing=CLOSE, sides=None):
        return sum(
            par / 100 * market.price(bond, day, fixing, (sides or {}).get(bond, side))
            + par / 100 * (bond.accrued(settles(day)) if kind == "dirty" else 0)
            for bond, par in profile.items()
        )

    def weights(profile, day):
        whole = value(profile, "dirty", day)
        return {(day, b.isin): value({b: n}, "dirty", day) / whole for b, n in profile.items()}

    for day in market.days:
        ends_month = next_day(day).month != day.month
        cash, at = 0.0, {}
        if held is None:
            if not (ends_month and selected(market, index, day)):
                continue
            held = selected(market, index, day)
            at = {(kind, CLOSE): 100.0 for kind in ("clean", "dirty")}
            result.profiles[next_day(day)] = {bond.isin: par for bond, par in held.items()}
            ends_month = False
        else:
            coupons = sum(
                n / 100 * b.received(settles(yesterday), settles(day)) for b, n in held.items()
            )
            repaid = sum(n for b, n in held.items() if b.maturity_date <= settles(day))
            held = {b: n for b, n in held.items() if b.maturity_date > settles(day)}
            cash = coupons + repaid
            for kind, paid in (("clean", repaid), ("dirty", cash)):
                for fixing in FIXINGS:
                    worth = value(held, kind, day, fixing) + paid
                    at[kind, fixing] = worth / divisors[kind] if divisors[kind] else levels[kind]
        levels = {kind: at[kind, CLOSE] for kind in ("clean", "dirty")}
        for fixing in FIXINGS:
            if (day, fixing) in market.fixings and ("clean", fixing) in at:
                result.fixings[day, fixing] = (at["clean", fixing], at["dirty", fixing])
        result.analytics[day] = _analytics(market, side, held, day) | {"cash": cash}
        result.weights |= weights(held, day)

        divisors = {kind: value(held, kind, day) / levels[kind] for kind in levels}
        if ends_month:
            new = selected(market, index, day) or held
            early = day < date(2020, 11, 30) and (day, MORNING) in market.fixings
            strike = MORNING if early else CLOSE
            sides = dict.fromkeys(new.keys() - held, "offer") | dict.fromkeys(
                held.keys() - new, "bid"
            )
            for kind in levels:
                level = at[kind, strike]
                if held:
                    level *= value(held, kind, day, strike, sides) / value(held, kind, day, strike)
                divisors[kind] = value(new, kind, day, strike, sides) / level
            held = new
            if new:
                result.profiles[next_day(day)] = {bond.isin: par for bond, par in new.items()}
        result.open_weights |= weights(held, day)
        yesterday = day
    return result


def _analytics(market, side, held, day):
    rows = []
    for bond, par in held.items():
        clean = market.price(bond, day, CLOSE, side)
        value = par / 100 * (clean + bond.accrued(settles(day)))
        row = measures(bond, settles(day), clean) | {"par": par, "value": value}
        stale = (day, CLOSE, bond.isin) not in market.quotes
        rows.append(row | {"risk": value * row["modified_duration"], "stale_weight": stale})

    def mean(name, by):
        return sum(r[name] * r[by] for r in rows) / sum(r[by] for r in rows) if rows else None

    by_value = ("macaulay_duration", "modified_duration", "convexity", "dv01", "stale_weight")
    return {
        "bond_count": len(rows),
        "notional": sum(row["par"] for row in rows),
        "market_value": sum(row["value"] for row in rows),
        "yield_pct": mean("yield_pct", "risk"),
        **{name: mean(name, "par") for name in ("coupon_pct", "years_to_maturity")},
        **{name: mean(name, "value") for name in by_value},
    }
