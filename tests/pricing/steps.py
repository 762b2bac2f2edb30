"""The thresholds and prices steps, run on frames with no workspace."""

from collections import defaultdict
from datetime import datetime
from itertools import pairwise

import polars as pl

from closemark.core.config import PriceSettings, Settings
from closemark.core.dates import month_end_before
from closemark.core.steps import Window
from closemark.families.mts.family import FAMILY as MTS
from tests.families.harness import Calculated, FrameFeeds, feed_rows, run_steps
from tests.families.mts.steps import index
from tests.support import day

LIMITS = [
    {"date": "2024-01-01", "kind": "move", "value": 1.0},
    {"date": "2024-01-01", "kind": "spread", "value": 0.3},
]


def quote(date, isin, bid, offer=None, **more):
    return {"date": str(date), "isin": isin, "bid": bid, "offer": offer or bid + 0.1} | more


def review(date, isin, action, bid=None, fixing="17:15"):
    return {
        **{"date": str(date), "isin": isin, "fixing": fixing, "action": action},
        **{"bid": bid, "offer": bid and bid + 0.1, "reason": "checked", "decided_by": "ana"},
        "decided_at": datetime(2024, 6, 1, 9),
    }


def price(settings=None, cuts=(), reviews_from=None, **feeds):
    """Over all of the prices, in windows that end at `cuts`.

    Windows before the day `reviews_from` see no review, as when those days were published first.
    """
    frames = {name: feed_rows(name, rows) for name, rows in feeds.items() if len(rows)}
    first, last = FrameFeeds(frames).span("prices")
    settings = Settings(prices=PriceSettings(**settings or {}))
    parts, state = defaultdict(list), {}
    for after, end in pairwise([month_end_before(first), *map(day, map(str, cuts)), last]):
        hidden = {"price_reviews"} if reviews_from and end < day(reviews_from) else set()
        seen = FrameFeeds({name: frames[name] for name in frames.keys() - hidden}, end)
        window = Window([index()], after, end, seen, settings, state)
        (thresholds, prices), state = run_steps(MTS.steps[:2], window)
        made = {"prices": prices.product.rows, "gaps": prices.product.gaps}
        for name, rows in (made | thresholds.tables | prices.tables).items():
            parts[name].append(rows)
    tables = {name: pl.concat(rows) for name, rows in parts.items()}
    return Calculated({name: rows.sort(rows.columns) for name, rows in tables.items()}, {}, {})
