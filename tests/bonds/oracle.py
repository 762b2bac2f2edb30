"""Random bonds, and what QuantLib makes of them."""

import random
from calendar import monthrange
from datetime import date, timedelta

import QuantLib as ql

from tests.support import bond

ICMA = "ACT/ACT ICMA"
DAY_COUNTS = {
    ICMA: None,  # made for each bond
    "ACT/365F": ql.Actual365Fixed(),
    "ACT/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
MEASURES = ("accrued", "yield_pct", "macaulay_duration", "modified_duration", "convexity")
_ql = ql.Date.from_date


def random_bond(rng: random.Random, isin, day_count, first, last, day_of_month):
    """`first` and `last` say whether that coupon is regular, short or long."""
    frequency = rng.choice([1, 1, 2, 2, 3, 4, 6, 12])
    year, month = rng.randrange(2005, 2060), rng.randrange(1, 13)
    anchor = date(year, month, min(day_of_month, monthrange(year, month)[1]))

    def regular(periods):
        return _regular(anchor, frequency, periods).to_date()

    def inside(periods):
        start, end = regular(periods), regular(periods + 1)
        return start + timedelta(rng.randrange(16, (end - start).days - 1))

    count = rng.randrange(3, min(year - 2002, 30) * min(frequency, 2) + 1)
    issue = {"regular": regular(-count), "short": inside(-count), "long": inside(-count - 1)}[first]
    return bond(isin, str(anchor)) | {
        "coupon_pct": rng.randrange(0, 80) / 8,
        "frequency": frequency,
        "issue_date": issue,
        "first_coupon_date": regular(1 - count) if first == "long" or rng.random() < 0.3 else None,
        "last_coupon_date": None if last == "regular" else anchor,
        "maturity_date": {"regular": anchor, "short": inside(0), "long": inside(1)}[last],
        "day_count": day_count,
        "ex_dividend_days": rng.choice([0, 0, 1, 7]),
    }


def schedule(terms):
    anchor = terms["last_coupon_date"] or terms["maturity_date"]
    odd = (terms["first_coupon_date"], terms["last_coupon_date"])
    return ql.Schedule(
        *(_ql(terms["issue_date"]), _ql(terms["maturity_date"]), ql.Period(terms["frequency"])),
        *(ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward),
        ql.Date.isEndOfMonth(_ql(anchor)),
        *(_ql(day) if day else ql.Date() for day in odd),
    )


def _regular(anchor, frequency, periods):
    step = ql.Period(periods * 12 // frequency, ql.Months)
    return ql.NullCalendar().advance(_ql(anchor), step, ql.Unadjusted, True)


def _in_periods(terms):
    """ACT/ACT on the bond's notional dates. QuantLib's own are counted from each odd period."""
    anchor, frequency = terms["last_coupon_date"] or terms["maturity_date"], terms["frequency"]
    back = (anchor.year - terms["issue_date"].year + 2) * frequency
    dates = [_regular(anchor, frequency, n) for n in range(-back, 4)]
    grid = ql.Schedule(
        *(dates, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.Period(frequency)),
        *(ql.DateGeneration.Backward, False, [True] * (len(dates) - 1)),
    )
    return ql.ActualActual(ql.ActualActual.ISMA, grid)


class Oracle:
    """Interest is on the bond's own day count, and discounting is in coupon periods."""

    def __init__(self, terms):
        self.frequency, self.periods = terms["frequency"], _in_periods(terms)
        dates, day_count = schedule(terms), DAY_COUNTS[terms["day_count"]] or self.periods
        self.dates = [each.to_date() for each in dates]
        coupons = ql.FixedRateLeg(
            dates, day_count, [100.0], [terms["coupon_pct"] / 100], ql.Unadjusted
        )
        self.leg = [
            *(
                self._going_ex(ql.as_fixed_rate_coupon(c), terms["ex_dividend_days"])
                for c in coupons
            ),
            ql.Redemption(100.0, _ql(terms["maturity_date"])),
        ]

    @staticmethod
    def _going_ex(coupon, days):
        """QuantLib wants the first day without the coupon, which follows the last one with it."""
        ex = ql.TARGET().advance(coupon.date(), -days, ql.Days) + 1 if days else ql.Date()
        return ql.FixedRateCoupon(
            *(coupon.date(), coupon.nominal(), coupon.rate(), coupon.dayCounter()),
            *(coupon.accrualStartDate(), coupon.accrualEndDate()),
            *(coupon.referencePeriodStart(), coupon.referencePeriodEnd(), ex),
        )

    def at(self, settlement, yield_pct):
        """The clean price at that yield, and `MEASURES`."""
        rate = ql.InterestRate(yield_pct / 100, self.periods, ql.Compounded, self.frequency)
        when = (False, _ql(settlement))
        accrued = ql.CashFlows.accruedAmount(self.leg, *when)
        return {
            "price": ql.CashFlows.npv(self.leg, rate, *when) - accrued,
            "accrued": accrued,
            "yield_pct": yield_pct,
            "macaulay_duration": ql.CashFlows.duration(self.leg, rate, ql.Duration.Macaulay, *when),
            "modified_duration": ql.CashFlows.duration(self.leg, rate, ql.Duration.Modified, *when),
            "convexity": ql.CashFlows.convexity(self.leg, rate, *when),
        }

    def settlements(self, rng):
        """Days in the first and last periods, on and around coupon dates, and anywhere."""
        issue, first, *_, penultimate, maturity = self.dates
        coupon = rng.choice(self.dates[1:-1])

        def between(start, end):
            return start + timedelta(rng.randrange((end - start).days))

        days = {coupon, between(issue, first), between(penultimate, maturity)}
        days |= {end - timedelta(rng.randrange(1, 13)) for end in (first, coupon, maturity)}
        # QuantLib takes no bond to be ex-dividend on its issue date.
        return sorted(day for day in days | {between(issue, maturity)} if day > issue)
