import pytest

from closemark import Workspace
from tests.support import cli

DEMO = ("demo", "--from", "2023-10-01", "--to", "2024-02-09")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """Four months of the demo, with all four families. Tests only read it."""
    workspace = Workspace(tmp_path_factory.mktemp("demo"))
    result = cli(*DEMO, workspace=workspace)
    assert result.code == 0, result.err
    return workspace


# Files go to the workers in this order, so that no long one is left to run alone at the end.
LONGEST = (
*("test_cluster.py", "test_upgrades.py", "test_runs.py"),
*("test_corrections.py", "test_crashes.py"),
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in LONGEST)
