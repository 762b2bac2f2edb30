"""A wheel, and an install from a git URL, each run the demo from outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from tests.support import REPOSITORY

UV = Path(sys.executable).with_name("uv")
SOURCES = ("pyproject.toml", "README.md", "pipelines", "data_contracts", "expectations", "sql")


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """The working tree as a repository of its own, so that uncommitted work is tested too."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in SOURCES:
        if (REPOSITORY / name).is_dir():
            shutil.copytree(
                REPOSITORY / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(REPOSITORY / name, folder)
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for arguments in (("init", "-q"), ("add", "."), (*author, "commit", "-qm", "Test")):
        run("git", *arguments, cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_closemark_runs_the_demo(source, checkout, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    requirement = f"closemark @ git+{checkout.as_uri()}"
    if source == "wheel":
        run(UV, "build", "--wheel", "--python", sys.executable, "--out-dir", tmp_path, cwd=checkout)
        requirement = next(tmp_path.glob("*.whl"))
    run(UV, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    python = tmp_path / "env" / "bin" / "python"
    # The pinned versions are in uv's cache already, and only the declared ones are installed.
    pinned = ("--constraint", REPOSITORY / "requirements.lock")
    run(UV, "pip", "install", "--python", python, *pinned, requirement, cwd=tmp_path)
    assert sysconfig.get_path("purelib") not in run(
        python, "-c", "import sys; print(sys.path)", cwd=tmp_path
    )

    printed = run(python.with_name("closemark"), "demo", "--from", "2025-10-01", cwd=tmp_path)
    assert all(index_id in printed for index_id in ("MTS-BROAD", "CA-HY", "CFIIXPVU", "UKXI2X"))
    assert (tmp_path / "workspace" / "warehouse.duckdb").exists()


def test_no_contract_gives_a_key_twice():
    """YAML would quietly keep the second."""

    class Strict(yaml.SafeLoader):
        def construct_mapping(self, node, deep=False):
            keys = [key.value for key, _ in node.value]
            assert len(set(keys)) == len(keys), node.start_mark
            return super().construct_mapping(node, deep)

    paths = list((REPOSITORY / "data_contracts").rglob("*.yaml"))
    assert all(yaml.load(path.read_text(), Strict)["name"] == path.stem for path in paths)
