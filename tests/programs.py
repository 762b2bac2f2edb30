"""Programs that some tests need, and that a fresh clone may lack."""

import os
import shutil

import pytest


def lacking(what):
    """Skip the test, except in CI, which installs everything and must not pass by skipping."""
    if os.environ.get("CI") == "true":
        pytest.fail(f"{what} is not installed, though .ci/run should have installed it")
    pytest.skip(f"{what} is not installed")


def program(name, *also_in):
    """The full path of a program on PATH, or in one of the other folders given."""
    folders = [os.environ.get("PATH", ""), *map(str, also_in)]
    return shutil.which(name, path=os.pathsep.join(folders)) or lacking(name)
