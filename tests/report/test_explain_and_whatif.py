import io

import polars as pl
import pytest

from closemark import Workspace
from closemark.store.files import sha256
from tests.stages.market import CONFIG, moved, quotes, small_workspace
from tests.support import assert_same_bits, cli, send


def table(result):
    assert result.code == 0, result.err
    return pl.read_csv(io.StringIO(result.out))


@pytest.mark.parametrize("index_id", ["MTS-BROAD-MID", "CA-HY", "CFIIXPVE"])
def test_a_days_contributions_make_up_its_move(index_id, demo):
    asked = ("explain", index_id, "--date", "2024-02-01")
    return_bp = demo.query(
        "SELECT 100 * return_pct FROM index_levels "
        f"WHERE index_id = '{index_id}' AND date = '2024-02-01'"
    ).item()
    parts = table(cli(*asked, "--format", "csv", workspace=demo))
    assert parts["total_bp"].sum() == pytest.approx(return_bp, abs=1e-6)
    text = cli(*asked, workspace=demo).out
    assert f"{return_bp:+.4f} bp" in text
    assert parts["isin"][0] in text


def test_a_day_names_its_rolled_price(tmp_path):
    prices = quotes().join(moved("2024-01-10"), on=["date", "isin"], how="anti")
    workspace = small_workspace(tmp_path, prices=prices)
    workspace.backfill()
    lines = cli(
        "explain", "MTS-BROAD", "--date", "2024-01-10", workspace=workspace
    ).out.splitlines()
    assert any(
        line.startswith("DE-A") and "rolled" in line and "MTS 2.4.1" in line for line in lines
    )


def test_a_short_index_shows_its_terms(demo):
    assert "borrowing_cost_pct" in cli("explain", "UKXI2X", workspace=demo).out
    assert cli("explain", "UKXI2X", "--isin", "X", workspace=demo).code == 2


def test_a_bond_has_each_rule_and_the_day_that_it_leaves(original):
    asked = ("explain", "MTS-BROAD", "--isin", "PT-C")
    rules = table(cli(*asked, "--format", "csv", workspace=original))
    assert rules["passes"].all()
    amount = rules.filter(rule="minimum amount").row(0, named=True)
    assert (amount["source"], amount["value"]) == ("MTS 4.1.1", "5,000,000,000")
    assert "2,000,000,000" in amount["limit"]
    # It matures on 2028-06-15, so it has more than a year on 2027-06-01 and not on 2027-07-01.
    assert "at the close of 2027-06-30 it leaves" in cli(*asked, workspace=original).out
    assert 'Did you mean "PT-C"?' in cli(*asked[:-1], "PT-CC", workspace=original).err


@pytest.mark.parametrize("index_id", ["MTS-BROAD-1-3Y", "CA-HY", "CFIIXPVU"])
def test_a_bond_that_left_says_when_and_why(index_id, demo):
    left = demo.query(
        f"FROM profile_changes WHERE index_id = '{index_id}' AND change = 'remove' "
        "AND date < '2024-02-09' ORDER BY date DESC, isin"
    ).row(0, named=True)
    text = cli("explain", index_id, "--isin", left["isin"], workspace=demo).out
    assert "did not earn the return" in text
    assert f"It last left at the close of {left['date']} ({left['reason']})" in text


def test_the_next_profile_is_projected_and_then_fixed(tmp_path):
    workspace = small_workspace(tmp_path)
    send(workspace, amounts_tap=[{"date": "2024-01-08", "isin": "DE-B", "outstanding": 8e9}])
    sql = (
        "SELECT state, isin, par_change FROM next_profile "
        "WHERE index_id = 'MTS-BROAD' AND par_change <> 0"
    )
    for date, expected in (
        ("2024-01-05", []),
        ("2024-01-15", [("projected", "DE-B", 3e9)]),
        ("2024-01-31", [("fixed", "DE-B", 3e9)]),
    ):
        workspace.run(date)
        assert workspace.query(sql).rows() == expected

    before, after = (
        workspace.query(
            f"SELECT sum(weight * modified_duration) FROM {view} "
            "WHERE index_id = 'MTS-BROAD' AND date = '2024-01-31'"
        ).item()
        for view in ("constituents", "constituents_open")
    )
    summary = workspace.query("FROM next_profile_summary WHERE index_id = 'MTS-BROAD'")
    assert summary["duration_change"].item() == pytest.approx(after - before)
    assert after > before


def test_whatif_equals_a_workspace_with_those_rules_and_leaves_production_alone(
    workspace, tmp_path, monkeypatch
):
    send(workspace, prices_pending=moved("2024-02-06"))
    workspace.run()
    send(workspace, prices_unjudged=moved("2024-02-05"))
    workspace.ingest()
    rules = '[[index]]\nid = "MTS-BROAD"\nmin_years = 7\n'
    rules += '[[index]]\nid = "DE"\nextends = "MTS-BROAD-IG"\ncountries = ["DE"]\n'
    (tmp_path / "rules.toml").write_text(rules)
    plain = small_workspace(tmp_path / "plain", config=CONFIG.replace("MTS-BROAD-IG", "DE") + rules)
    plain.backfill()

    def hashes():
        return {path: sha256(path) for path in workspace.path.rglob("*") if path.is_file()}

    before = hashes()
    # A ledger named in the environment is production's, and the trial must not take it for its own.
    monkeypatch.setenv("CLOSEMARK_LEDGER_URL", f"sqlite:///{workspace.path}/store/ledger.sqlite")
    command = ("whatif", tmp_path / "rules.toml", "--out", tmp_path / "trial", "--format", "csv")
    printed = table(cli(*command, workspace=workspace))
    monkeypatch.delenv("CLOSEMARK_LEDGER_URL")
    assert hashes() == before
    assert_same_bits(Workspace(tmp_path / "trial"), plain)

    last = "SELECT arg_max(total_return_level, date) FROM index_levels WHERE index_id = 'MTS-BROAD'"
    gain = printed.filter(index_id="MTS-BROAD", measure="return_pct")["difference"].item()
    assert gain == pytest.approx(plain.query(last).item() - workspace.query(last).item())
    assert set(printed.filter(index_id="DE")["against"]) == {"MTS-BROAD-IG"}
    assert cli(*command, workspace=workspace).code == 2  # the folder is in use
