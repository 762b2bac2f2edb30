"""The rules run on past a day, as if no more news came and every quoted bond stayed quoted."""

from collections.abc import Sequence
from datetime import date
from functools import cache

import numpy as np
import polars as pl

from closemark.bonds.repayments import sinks
from closemark.core.dates import DAY, month_start
from closemark.families.base import Feeds, Tables
from closemark.families.canada_hy.definition import CanadaIndex, bond_calendar
from closemark.families.canada_hy.eligibility import eligibility
from closemark.families.canada_hy.facts import bond_days, described_terms, live_bonds, of_bonds
from closemark.families.canada_hy.membership import MEMBER, UNSEEN, VERDICTS, Judge, is_member
from closemark.families.canada_hy.prices import with_fresh_prices
from closemark.families.rules import Explanation, findings

_DAY = pl.col("date")


def explain(index: CanadaIndex, feeds: Feeds, isin: str, day: date) -> Explanation:
    """The verdict at the day's close. Members are kept on easier terms, so it replays the past."""
    calendar = bond_calendar(feeds)
    day = calendar.shift(day + DAY, -1)
    terms = described_terms(of_bonds(feeds.rows("bonds"), [isin]), feeds.rows("schedules"))
    first, last = min(day, *terms["sold_on"]), max(day, *terms["maturity_date"])
    days = calendar.days(first, last)
    prices = pl.concat(
        of_bonds(feeds.rows("prices", date(year, 1, 1), min(day, date(year, 12, 31))), [isin])
        for year in range(first.year, day.year + 1)
    )
    rows = bond_days(terms, days, feeds, calendar, known_by=day)
    rows = with_fresh_prices(rows, prices, feeds.rows("price_reviews", first, day), verify=True)
    fresh = pl.col("fresh_price")
    rows = rows.with_columns(pl.when(_DAY.gt(day)).then(fresh.forward_fill()).otherwise(fresh))

    codes = Judge.of(rows, (len(days), 1)).verdicts(index, np.array([UNSEEN], dtype=np.int8))[:, 0]
    member, now = is_member(codes), days.search_sorted(day) + 1  # day 0 is before the first

    def change_at(close: int) -> str:
        verb = "joins" if member[close] else "leaves"
        return f"{verb}: {_in_words(codes[close - 1], codes[close])}"

    note = ""
    if member[now] != member[now - 1]:
        earns = "earns from the next day" if member[now] else "still earned this day's return"
        note = f"At this close it {change_at(now)}. It {earns}."
    elif not rows["is_seen"][now - 1]:
        note = "It is not in this market, which has CAD bonds other than Canada's own, once sold."
    found = findings(eligibility(index, held=bool(member[now - 1])), rows[now - 1])
    for close in (now + np.flatnonzero(member[now:] != member[now]))[:1].tolist():
        return Explanation(day, found, days[close - 1], change_at(close), note)
    return Explanation(day, found, note=note)


def project(
    indexes: Sequence[CanadaIndex], feeds: Feeds, day: date, tables: Tables
) -> pl.DataFrame:
    """The holdings that would open next month, at the day's prices, after any scheduled sinks."""
    calendar, schedules = bond_calendar(feeds), feeds.rows("schedules")
    days = calendar.days(day, calendar.last_day(day))
    terms = described_terms(live_bonds(feeds.rows("bonds"), day - DAY, days[-1]), schedules)
    isins = terms["isin"].unique(maintain_order=True)
    is_stale = pl.col("price_decision").is_in(["held", "rolled"]).fill_null(False)
    marks = tables["bond_analytics"].select(
        "isin", "clean_price", "dirty_price", "modified_duration", is_stale=is_stale
    )
    rows = (
        bond_days(terms, days, feeds, calendar, known_by=day)
        .join(marks, on="isin", how="left", maintain_order="left")
        .with_columns(fresh_price=pl.when(_DAY.gt(day) | ~pl.col("is_stale")).then("clean_price"))
    )
    left = pl.col("left_after_pct").min() / pl.col("left_before_pct").max()
    due = sinks(schedules).filter(_DAY.is_between(day, days[-1], closed="right"))
    at_month_end = rows.filter(date=days[-1]).join(
        due.group_by("isin").agg(unsunk=left), on="isin", how="left", maintain_order="left"
    )
    judge, profiles = Judge.of(rows, (len(days), len(isins))), []
    for index in indexes:
        held = isins.is_in(tables["constituents"].filter(index_id=index.id)["isin"].implode())
        codes = judge.verdicts(index, np.where(held.to_numpy(), MEMBER, UNSEEN).astype(np.int8))
        # A bond that joins is explained by the last verdict that kept it out.
        before = [next((c for c in bond[::-1] if c < MEMBER), MEMBER) for bond in codes.T]
        par = (
            pl.col("available") * pl.col("unsunk").fill_null(1.0) * pl.Series(is_member(codes[-1]))
        )
        profiles.append(
            at_month_end.select(
                "isin",
                "modified_duration",
                index_id=pl.lit(index.id),
                effective_date=calendar.first_day(month_start(day, 1)),
                par=par,
                market_value=par * 0.01 * pl.col("dirty_price").fill_null(0.0),
                reason=pl.Series(list(map(_in_words, before, codes[-1])), dtype=pl.String),
            )
        )
    return pl.concat(profiles)


@cache
def _in_words(before: int, after: int) -> str:
    code, words = (before, "once_past") if after == MEMBER else (after, "reason")
    return f"{VERDICTS['rule'][int(code)]}: {VERDICTS[words][int(code)]}"
