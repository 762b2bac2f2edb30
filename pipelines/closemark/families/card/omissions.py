"""What a fixing leaves out for want of data. It is within the rules, but seldom meant."""

from collections.abc import Sequence

import polars as pl

from closemark.bond_index.weighting import OCCASION, ProfileKey
from closemark.core.steps import Feeds
from closemark.families.card.definition import CardIndex
from closemark.families.card.markets import members


def omissions(
    indexes: Sequence[CardIndex], keys: Sequence[ProfileKey], bonds: pl.DataFrame, feeds: Feeds
) -> dict[ProfileKey, str]:
    """A warning for each key whose universe lacks a member market, or drops an unrated bond."""
    by_id = {index.id: index for index in indexes}
    derived = bonds.filter(~pl.col("is_licensed")).select(*OCCASION, "month").unique()
    due = derived.join(
        members(derived["month"].unique().to_list(), feeds.rows("markets")), on="month"
    )
    universe = bonds.drop_nulls("local_return_pct")
    absent, unrated = (
        {
            (day, month): set(own)
            for day, month, own in rows.group_by(OCCASION).agg("country").rows()
        }
        for rows in (
            due.join(universe, on=[*OCCASION, "country"], how="anti"),
            universe.filter(pl.col("quality").is_null()),
        )
    )
    warnings = {}
    for key in keys:
        index, problems = by_id[key.index_id], []
        gaps = {"no bond of {} is eligible: see to its terms and amounts": absent}
        if index.min_quality:
            gaps["bonds of {} have no S&P or Moody's rating"] = unrated
        for words, found in gaps.items():
            if countries := found.get(key[1:], set()) - set(index.exclude_countries):
                problems.append(words.format(", ".join(sorted(countries))))
        if problems:
            month = f"{key.effective_date:%B %Y}"
            warnings[key] = f"leaves out part of its universe for {month}: {'; '.join(problems)}."
    return warnings
