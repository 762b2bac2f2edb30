"""Real gilts and Bunds against their published figures."""

import io

from closemark import bond_analytics
from tests.bonds.dmo import GILTS, assert_matches_dmo, read
from tests.support import REAL_DATA, cli, needs_real_data

pytestmark = needs_real_data


def test_gilts_match_the_dmo():
    bonds, prices = (read(GILTS / "inbox" / name) for name in ("bonds.csv", "prices.csv"))
    analytics = bond_analytics(bonds, prices, settlement_days=1, calendar="UK")
    assert len(analytics) == len(prices)
    assert_matches_dmo(analytics)


def test_bunds_match_their_published_accrued():
    folder = REAL_DATA / "bunds-2009"
    result = cli("analytics", folder / "bonds.csv", folder / "prices.csv", "--format", "csv")
    published = read(folder / "published_accrued.csv")
    both = read(io.StringIO(result.out)).join(published, on=["date", "isin"]).drop_nulls("accrued")
    assert len(both) == len(published) == 15 * 65
    assert (both["accrued"] - both["accrued_right"]).abs().max() <= 1e-4
