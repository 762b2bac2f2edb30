"""The invariants, on the demo's four families together."""

import shutil

import polars as pl
import pytest

from closemark import Workspace
from closemark.quality.proofs import Evidence, failures
from tests.conftest import DEMO
from tests.support import assert_same_bits, cli, day, published, send

CORRECTIONS = {
    "fx": ("date = '2024-01-15' AND 'JPY' IN (base, quote)", {"spot": 1.002}),
    "rates": ("date = '2023-12-28' AND rate_id = 'SONIA'", {"rate_pct": 1.02}),
    "prices": (
        "date = '2024-01-10' AND family = 'canada_hy'",
        {"price": 1.001, "bid": 1.001, "offer": 1.001},
    ),
}


@pytest.fixture
def copy(demo, tmp_path):
    return Workspace(shutil.copytree(demo.path, tmp_path / "copy", symlinks=True))


def test_nights_equal_the_backfill(demo, tmp_path):
    nightly = Workspace(tmp_path)
    for last in ("2023-12-21", "2023-12-29", "2024-01-02", "2024-02-09"):
        result = cli(*DEMO[:-1], last, workspace=nightly)
        assert (result.code, "Pending" in result.err) == (0, False), result.err
    assert_same_bits(nightly, demo)
    for view in ("next_profile", "cash_flows"):
        assert nightly.query(f"FROM {view} ORDER BY ALL").equals(
            demo.query(f"FROM {view} ORDER BY ALL")
        )


def test_restating_every_family_equals_a_fresh_backfill(copy, demo, tmp_path):
    fresh = Workspace(tmp_path / "fresh")
    cli(*DEMO, "--inputs-only", workspace=fresh)
    fresh.ingest()
    for feed, (where, factors) in CORRECTIONS.items():
        rows = demo.query(f"SELECT * EXCLUDE (batch_id) FROM {feed} WHERE {where}")
        rows = rows.with_columns(pl.col(name) * factor for name, factor in factors.items())
        for workspace in (copy, fresh):
            send(workspace, **{f"{feed}_fix": rows})
    pending = [warning for warning in copy.run().warnings if "Pending" in warning]
    assert all(any(f"{feed}_fix" in warning for warning in pending) for feed in CORRECTIONS)
    assert_same_bits(copy, demo)

    changed = copy.restate("Corrections").restated_levels
    fresh.backfill()
    assert {"CFIIXPVJ", "UKXI2X", "CA-HY"} <= set(changed["index_id"])
    assert "MTS-BROAD" not in changed["index_id"]
    assert_same_bits(copy, fresh)
    assert copy.verify().errors == []


def test_a_corrupt_session_fails_its_proof(demo):
    tables = {name: published(demo)[name] for name in ("index_levels", "short_sessions")}
    nobody = pl.DataFrame(schema={"index_id": pl.String, "owner": pl.String, "date": pl.Date})
    assert failures(Evidence(tables, nobody.drop("date"), nobody)).is_empty()

    hit = (pl.col("index_id") == "UKXI2X") & (pl.col("date") == day("2024-01-10"))
    tables["short_sessions"] = tables["short_sessions"].with_columns(
        pl.col("interest_income_pct") + 1e-7 * hit
    )
    found = failures(Evidence(tables, nobody.drop("date"), nobody))
    assert found.rows()[0][:3] == ("UKXI2X", day("2024-01-10"), "the return is the sessions'")
