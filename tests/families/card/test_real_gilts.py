"""Eight years of the UK's reference prices, as a universe of one market."""

import polars as pl
import pytest

from tests.families.card.world import UNIVERSE, calculate, index
from tests.support import REAL_DATA, needs_real_data

pytestmark = needs_real_data


@pytest.fixture(scope="module")
def gilts():
    inbox = REAL_DATA / "gilts" / "inbox"
    feeds = {name: pl.read_csv(inbox / f"{name}.csv") for name in ("bonds", "amounts", "prices")}
    feeds["prices"] = feeds["prices"].with_columns(bid="price", offer="price")
    feeds["markets"] = [{"date": "2009-04-01", "country": "GB", "member": True}]
    result = calculate([index(i, currency="GBP") for i in ("CARD-LO-USD", UNIVERSE)], feeds)
    assert result.stops == {}
    return result


@pytest.fixture(scope="module")
def fixings(gilts):
    duration, count = pl.col("modified_duration"), pl.col("bond_count")
    buckets = gilts.tables["card_buckets"].filter(index_id="CARD-LO-USD")
    return buckets.group_by("effective_date").agg(
        duration=duration.dot("weight"),
        market_duration=duration.dot("universe_weight"),
        gain_pct=pl.col("expected_return_pct").dot(pl.col("weight") - pl.col("universe_weight")),
        error_bp=(pl.col("curve_error_bp").pow(2).dot(count) / count.sum()).sqrt(),
    )


def test_the_lo_index_has_the_markets_duration_at_every_fixing(fixings):
    assert len(fixings) == 100
    assert (fixings["duration"] - fixings["market_duration"]).abs().max() < 1e-9
    assert fixings["gain_pct"].min() > 0


def test_the_curves_fit_as_the_docs_say(fixings):
    assert fixings["error_bp"].median() == pytest.approx(10.2, abs=0.05)
    assert fixings["error_bp"].max() == pytest.approx(19.8, abs=0.05)


def test_the_roll_down_is_that_of_a_rising_curve_that_flattens(gilts):
    rolls = gilts.tables["card_buckets"].group_by("bucket").agg(pl.median("roll_down_pct"))
    rolls = dict(rolls.rows())
    assert 0 < rolls["1-3Y"] < rolls["3-5Y"] < rolls["5-7Y"] < 2
    assert 0 < rolls["15Y+"] < rolls["7-10Y"] < 2
