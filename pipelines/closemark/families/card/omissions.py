"""What a profile leaves out for want of data. It is within the rules, but seldom meant."""

import polars as pl

from closemark.bond_index.monthly.rules import Judged
from closemark.bond_index.weighting import OCCASION, ProfileKey
from closemark.families.card.definition import CardIndex
from closemark.families.card.markets import members

_GAPS = (
    "no bond of {} is eligible: see to its terms and amounts",
    "bonds of {} have no S&P or Moody's rating",
)


def omissions(judged: Judged[CardIndex]) -> dict[ProfileKey, str]:
    """A warning for each key whose universe lacks a member market, or drops an unrated bond."""
    bonds, by_id = judged.facts, {index.id: index for index in judged.indexes}
    derived = bonds.filter(~pl.col("is_licensed")).select(*OCCASION, "month").unique()
    months, markets = derived["month"].unique().to_list(), judged.feeds.rows("markets")
    due = derived.join(members(months, markets), on="month")
    universe = bonds.drop_nulls("local_return_pct")
    absent = due.join(universe, on=[*OCCASION, "country"], how="anti")
    unrated = universe.filter(pl.col("quality").is_null())
    by_occasion = [rows.partition_by(OCCASION, as_dict=True) for rows in (absent, unrated)]
    warnings = {}
    for key in judged.keys:
        index, problems = by_id[key.index_id], []
        for words, found in zip(_GAPS, by_occasion[: 2 if index.min_quality else 1], strict=False):
            lacking = set(found[key[1:]]["country"]) if key[1:] in found else set()
            if countries := lacking - set(index.exclude_countries):
                problems.append(words.format(", ".join(sorted(countries))))
        if problems:
            month = f"{key.effective_date:%B %Y}"
            warnings[key] = f"leaves out part of its universe for {month}: {'; '.join(problems)}."
    return warnings
