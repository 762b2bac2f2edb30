"""The nightly DAG, run by Airflow on the synthetic market."""

from closemark import Workspace
from tests.support import assert_same_bits, cli


def test_a_night_publishes_the_same_bits_as_the_command_line(airflow, tmp_path):
    scheduled, by_hand = Workspace(tmp_path / "scheduled"), Workspace(tmp_path / "by-hand")
    for workspace in (scheduled, by_hand):
        cli("demo", "--from=2024-02-01", "--to=2024-03-12", "--inputs-only", workspace=workspace)
    ran = airflow("closemark_nightly", scheduled, "2024-03-12T17:15+01:00")
    assert cli("run", "--date", "2024-03-12", workspace=by_hand).code == 0
    assert ran.state == "success"
    assert ran.assets == {"closemark_publication": {"publication": 1}}
    assert_same_bits(scheduled, by_hand)
