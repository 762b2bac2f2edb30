"""A second implementation of verification: one quote at a time, straight from the rules."""

import math
from decimal import Decimal
from functools import cache
from statistics import median

from scipy.optimize import brentq

from tests.support import day


@cache
def yield_bp(clean, coupon, days_left):
    """An annual bond's, in years of 365.25 days."""
    years = days_left / 365.25
    times = [years - n for n in range(math.ceil(years))]
    dirty = clean + coupon * (1 - times[-1])

    def surplus(rate):
        return (
            sum(coupon * math.exp(-rate * t) for t in times) + 100 * math.exp(-rate * years) - dirty
        )

    return 1e4 * math.expm1(brentq(surplus, -5, 5, xtol=1e-14))


def apart(one, other):
    return abs(Decimal(f"{one:.6f}") - Decimal(f"{other:.6f}"))


class Desk:
    """`rulings` has the decision, the evidence and the bid used, by (date, fixing, isin)."""

    def __init__(self, bonds, prices, reviews, move, spread, auto):
        self.bonds = {bond["isin"]: bond for bond in bonds}
        self.move, self.spread, self.auto = Decimal(str(move)), Decimal(str(spread)), auto
        by_source = {"primary": {}, "indicative": {}, "second": {}}
        for row in prices:
            by_source[row["source"]][row["date"], row["fixing"], row["isin"]] = row
        self.quotes, self.second = (
            by_source["indicative"] | by_source["primary"],
            by_source["second"],
        )
        self.reviews = {(r["date"], r["fixing"], r["isin"]): r for r in reviews}
        overrides = {key: r for key, r in self.reviews.items() if r["action"] == "override"}
        self.market = {
            key: q for key, q in (self.quotes | overrides).items() if 0 < q["bid"] <= q["offer"]
        }
        # Who is held does not depend on who is suspect, but the reverse does.
        self.rulings = {}
        for _ in range(2):
            self.unused = {
                k for k, ruling in self.rulings.items() if ruling[0] in ("held", "rolled")
            }
            self.rulings = {}
            self.rule_on_all()

    def rule_on_all(self):
        moments = sorted({key[:2] for key in self.quotes})
        for isin in self.bonds:
            goods, held = [], None
            for key in ((*moment, isin) for moment in moments):
                if key not in self.quotes and key not in self.reviews:
                    decision, evidence, quote = "rolled", None, None
                else:
                    decision, evidence, quote = self.rule(key, goods, held)
                    held = quote if evidence == "breach" else None
                if decision not in ("held", "rolled"):
                    goods.append(quote | {"decision": decision})
                if decision and (goods or key in self.quotes or key in self.reviews):
                    self.rulings[key] = decision, evidence, goods[-1]["bid"] if goods else None

    def rule(self, key, goods, held):
        quote, action = self.quotes.get(key), self.reviews.get(key, {}).get("action")
        if action == "override":
            return "overridden", None, self.reviews[key]
        if action == "roll":
            return "rolled", None, None
        if action == "accept" and quote["bid"] > 0:
            return "accepted", None, quote
        if not 0 < quote["bid"] <= quote["offer"]:
            return "held", None, None
        is_firm, last = quote["source"] == "primary", goods[-1] if goods else None
        is_wide = is_firm and apart(quote["bid"], quote["offer"]) > self.spread
        if is_wide or (last and apart(quote["bid"], last["bid"]) > self.move):
            evidence = self.auto and self.evidence(key, quote, last, held)
            return ("accepted", evidence, quote) if evidence else ("held", "breach", quote)
        if last and self.is_far(last, quote):
            after_suspect = last["decision"] == "suspect"
            if not after_suspect or self.is_far(goods[-2], quote):
                return "suspect", None, quote
        return None if is_firm else "indicative", None, quote

    def evidence(self, key, quote, last, held):
        def is_near(other):
            return other and all(apart(quote[s], other[s]) <= self.move for s in ("bid", "offer"))

        changes = [last and self.changes(last, quote, side) for side in ("bid", "offer")]
        if all(c and abs(c[0] - c[1]) <= max(3, abs(c[1]) / 4) for c in changes):
            return "neighbours"
        if is_near(self.second.get(key)):
            return "second source"
        return "next fixing" if is_near(held) else None

    def is_far(self, last, quote):
        if not (changes := self.changes(last, quote, "bid", self.unused)):
            return False
        (own, middle, theirs), least = changes, max(10, 10 * 365.25 / self.days_left(quote))
        far = [each for each in theirs if abs(own - each) > max(least, abs(each) / 2)]
        return abs(own - middle) > least and len(far) > len(theirs) / 2

    def changes(self, last, quote, side, unused=()):
        """The bond's own yield change, its neighbours' median and theirs, if there are any."""
        own = self.bonds[quote["isin"]]

        def change(isin):
            ends = [self.market.get((q["date"], q["fixing"], isin)) for q in (last, quote)]
            if all(ends):
                coupon = self.bonds[isin]["coupon_pct"]
                then, now = (yield_bp(q[side], coupon, self.days_left(q)) for q in ends)
                return now - then
            return None

        def distance(bond):
            gap = (day(bond["maturity_date"]) - day(own["maturity_date"])).days
            return abs(gap), gap, bond["isin"]

        others = [b for b in self.bonds.values() if b is not own and b["country"] == own["country"]]
        near = [b["isin"] for b in sorted(others, key=distance) if change(b["isin"]) is not None]
        theirs = [change(i) for i in near[:4] if (quote["date"], quote["fixing"], i) not in unused]
        mine = change(own["isin"])
        return (mine, median(theirs), theirs) if len(theirs) >= 2 and mine is not None else None

    def days_left(self, quote):
        return (day(self.bonds[quote["isin"]]["maturity_date"]) - day(quote["date"])).days
