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
