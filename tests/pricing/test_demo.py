"""The demo's euro market, from its calm into its crisis."""

import json

import polars as pl
import pytest

from closemark import Workspace
from tests.support import cli


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("demo"))
    cli("demo", "--inputs-only", "--from", "2011-03-01", "--to", "2011-11-30", workspace=workspace)
    for path in (workspace.path / "inbox").iterdir():
        if "_euro" not in path.name:
            path.unlink()
    workspace.backfill(index="MTS-BROAD")
    return workspace


def test_its_bad_quotes_are_held_and_its_true_jumps_accepted(demo):
    rows = demo.query("""
        SELECT abs(wrong.bid - true_.bid) AS error, decision, second.bid IS NOT NULL AS is_real
        FROM prices AS wrong
        JOIN (FROM prices WHERE family IS NULL) AS true_ USING (date, fixing, isin)
        LEFT JOIN (FROM prices WHERE source = 'second') AS second USING (date, fixing, isin)
        LEFT JOIN price_decisions USING (date, fixing, isin)
        WHERE wrong.family = 'mts' AND wrong.source = 'primary' AND date >= '2011-04-01'
    """)
    large = rows.filter(pl.col("error") >= 3)
    assert len(large) > 10
    assert set(large["decision"]) == {"held"}
    assert "accepted" in rows.filter("is_real")["decision"]
    assert set(demo.query("SELECT decision FROM price_decisions")["decision"]) == {
        *("held", "accepted", "suspect", "rolled", "indicative")
    }


def test_the_quarterly_report_sets_each_threshold_beside_the_last(demo):
    result = cli("prices", "report", "--quarter", "2011Q4", "--format", "json", workspace=demo)
    report = {(row["entry"], row["subject"]): row for row in json.loads(result.out)}
    old, new = demo.query(
        "SELECT value FROM price_thresholds WHERE country = 'PT' AND band = '1-3Y' "
        "ORDER BY effective_date"
    )["value"]
    row = report["threshold", "EUR PT 1-3Y spread"]
    assert (row["old_value"], row["new_value"], row["outcome"]) == (old, new, "raised")
    assert report["widening", "EUR move"]["outcome"] == "in force until 2012-01-31"
    assert report["widening", "EUR move"]["note"] == "Synthetic sovereign crisis"
