"""A very large market is taken a quarter at a time."""

from types import SimpleNamespace

from closemark.stages.run import plan
from tests.support import assert_same_bits, cli


def test_quarters_give_the_bits_of_one_window(tmp_path, monkeypatch):
    whole, cut = (SimpleNamespace(path=tmp_path / name) for name in ("whole", "cut"))
    demo = ("demo", "--from", "2024-02-01", "--to", "2024-04-10")
    assert cli(*demo, workspace=whole).code == 0

    ends, windows = set(), plan.InForce.windows

    def noting(in_force, job):
        found = windows(in_force, job)
        ends.update(str(through) for _, through in found if in_force.name == "card")
        return found

    monkeypatch.setattr(plan, "_MOST_ROWS_IN_A_YEAR", 0)
    monkeypatch.setattr(plan.InForce, "windows", noting)
    assert cli(*demo, workspace=cut).code == 0
    assert ends == {"2024-03-31", "2024-04-10"}
    assert_same_bits(whole, cut)
