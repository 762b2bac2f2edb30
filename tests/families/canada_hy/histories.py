"""Seeded random markets in which far more happens, on any day of the week, than ever would."""

import random
from datetime import timedelta

from tests.families.canada_hy.plain import is_open, months_on
from tests.families.canada_hy.steps import amount, bond, event, rating, schedule

SPELLINGS = {
    "sp": ["A", "BBB-", "BBB", "BB+", "BB-", "B", "CCC+", "D", "NR"],
    "fitch": ["A-", "BBB+", "BBB-", "BB", "BB+", "B-", "CC", "D", "NR"],
    "moodys": ["A2", "Baa3", "Baa1", "Ba1", "Ba3", "B2", "Caa1", "Ca", "NR"],
    "dbrs": ["A", "BBB (low)", "BBB", "BB (high)", "BB", "B (low)", "CCC", "D", "NR"],
}
SECTORS = ["energy", "energy", "financial", "financial", "industrial", "real estate", "government"]
KINDS = ["plain"] * 4 + ["sink", "sink", "step", "odd last", "reset", "nvcc", "floating", "coco"]


def history(seed, first, length=420, count=36):
    draw = random.Random(seed)
    days = [first + timedelta(n) for n in range(length)]
    feeds = {name: [] for name in ("bonds", "ratings", "amounts", "events", "schedules", "prices")}
    for number in range(count):
        terms = _terms(draw, f"B{number:02}", KINDS[number % len(KINDS)], days, feeds)
        later = [day for day in days if day > terms["issue_date"]]
        _credit(draw, terms, later, feeds)
        _amounts(draw, terms, later, feeds)
        price = draw.uniform(80, 105)
        for day in filter(is_open, days):
            price *= 1 + draw.gauss(0, 0.005)
            if draw.random() > 0.02:
                bid = round(price, 2)
                feeds["prices"].append(
                    {"date": day, "isin": terms["isin"], "bid": bid, "offer": bid + 0.5}
                )
    return feeds


def _terms(draw, isin, kind, days, feeds):
    issue = days[0] + timedelta(draw.choice([-200, -100, draw.randrange(5, 300)]))
    maturity = months_on(days[0], draw.choice([draw.randrange(24, 28), 60 + draw.randrange(6)]))
    maturity = maturity.replace(day=draw.randint(1, 27))
    terms = bond(isin, coupon_pct=draw.randrange(16, 40) / 4, sector=draw.choice(SECTORS)) | {
        "auction_date": draw.choice([None, issue - timedelta(4)]),
        "issue_date": issue,
        "maturity_date": maturity,
        "coupon_type": {"step": "step", "reset": "fixed-to-variable", "floating": "floating"}.get(
            kind, "fixed"
        ),
        "features": {"sink": "sinking", "nvcc": "nvcc", "coco": "coco"}.get(kind),
        "institutional_buyers": draw.choice([None, 9, 10, 25]),
    }
    coupon_dates = [d for n in range(-12, 0) if (d := months_on(maturity, 6 * n)) > issue]
    if kind in ("sink", "step"):
        for n, day in enumerate(coupon_dates[:3]):
            row = (
                ("sink", day, 10)
                if kind == "sink"
                else ("coupon", day, terms["coupon_pct"] + n + 1)
            )
            feeds["schedules"].append(schedule(isin, *row))
    elif kind == "odd last":
        terms |= {"last_coupon_date": maturity, "maturity_date": maturity + timedelta(70)}
    elif kind == "reset":
        terms["effective_maturity_date"] = months_on(maturity, -6)
    feeds["bonds"].append(terms)
    return terms


def _credit(draw, terms, days, feeds):
    subject = draw.choice([{}, {}, {"isin": None, "issuer": terms["issuer"]}])
    agencies = draw.sample(list(SPELLINGS), draw.choice([1, 1, 1, 2, 3, 4]))
    first = terms["issue_date"] - timedelta(40)
    for agency in agencies:
        for day in [first, *draw.sample(days, min(len(days), draw.randrange(7)))]:
            spelling = draw.choice(SPELLINGS[agency][2:6] if day == first else SPELLINGS[agency])
            row = rating(terms["isin"], spelling, day, agency, solicited=draw.random() > 0.1)
            feeds["ratings"].append(row | (subject if draw.random() < 0.9 else {}))
    if draw.random() < 0.4:
        day = draw.choice(days)
        feeds["events"].append(event(terms["isin"], "default", day))
        if draw.random() < 0.7:
            feeds["events"].append(
                event(terms["isin"], "cure", day + timedelta(draw.randrange(1, 150)))
            )


def _amounts(draw, terms, days, feeds):
    isin, size = terms["isin"], draw.choice([80e6, 100e6, 250e6, 400e6])
    first = terms["issue_date"] - timedelta(4)
    feeds["amounts"].append(amount(isin, size, first))
    if sinks := [
        row for row in feeds["schedules"] if row["isin"] == isin and row["kind"] == "sink"
    ]:
        left = size
        for row in sinks:
            left -= size * draw.choice([0.1, 0.1, 0.04, 0.15])
            feeds["amounts"].append(amount(isin, left, row["date"]))
        return
    for day in sorted(draw.sample(days[::7], 3)):
        how = draw.choice(["reopen", "buy back", "strip", "tender", "call part", "call all"])
        if how == "call all":
            feeds["events"].append(event(isin, "call", day, 102.0))
            return
        size += {"reopen": 30e6, "strip": 0}.get(how, -15e6)
        feeds["amounts"].append(amount(isin, size, day, 10e6 if how == "strip" else None))
        if how in ("tender", "call part"):
            paid = (draw.uniform(95, 106), draw.choice([15e6, 10e6]))
            feeds["events"].append(event(isin, how.split()[0], day, *paid))
