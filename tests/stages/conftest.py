import shutil

import pytest

from closemark import Workspace
from tests.stages.market import small_workspace


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """The small market, published. Tests only read it."""
    workspace = small_workspace(tmp_path_factory.mktemp("original"))
    workspace.backfill()
    return workspace


@pytest.fixture
def workspace(original, tmp_path):
    """A copy of it to change."""
    shutil.copytree(original.path, tmp_path / "copy", symlinks=True)
    return Workspace(tmp_path / "copy")
