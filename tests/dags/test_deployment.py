"""docker-compose.yml, as far as it can be checked without a Docker engine."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.programs import lacking
from tests.support import REPOSITORY

SECRETS = (
    "POSTGRES_PASSWORD",
    "REDIS_PASSWORD",
    "AIRFLOW_FERNET_KEY",
    "AIRFLOW_JWT_SECRET",
    "AIRFLOW_SECRET_KEY",
)
BARE = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ}


def run(*command, folder):
    return subprocess.run(
        command, cwd=folder, env=BARE, capture_output=True, text=True, timeout=120
    )


def write_env(folder):
    return run(sys.executable, REPOSITORY / "deploy" / "write_env.py", folder=folder)


def read_env(folder):
    return dict(line.split("=", 1) for line in (folder / ".env").read_text().splitlines())


@pytest.fixture
def compose_config(tmp_path):
    if shutil.which("docker-compose"):
        compose = ["docker-compose"]
    elif shutil.which("docker") and not run("docker", "compose", folder=tmp_path).returncode:
        compose = ["docker", "compose"]
    else:
        lacking("Docker Compose")
    write_env(tmp_path)
    files = ["--file", REPOSITORY / "docker-compose.yml", "--env-file", tmp_path / ".env"]
    return lambda: run(*compose, *files, "config", folder=tmp_path)


def test_the_compose_file_validates_and_opens_one_port_on_loopback(compose_config):
    result = compose_config()
    assert result.returncode == 0, result.stderr
    services = yaml.safe_load(result.stdout)["services"]
    lasting = {name for name, service in services.items() if "restart" in service}
    assert lasting == {
        *("api-server", "scheduler", "dag-processor", "triggerer", "worker", "postgres", "redis")
    }
    assert all(services[name]["healthcheck"]["test"] for name in lasting)
    (port,) = (port for service in services.values() for port in service.get("ports", []))
    assert "127.0.0.1" in str(port)


@pytest.mark.parametrize("secret", SECRETS)
def test_no_secret_has_a_default(compose_config, tmp_path, secret):
    others = (f"{name}={value}\n" for name, value in read_env(tmp_path).items() if name != secret)
    (tmp_path / ".env").write_text("".join(others))
    result = compose_config()
    assert result.returncode != 0
    assert "run `make .env`" in result.stderr


def test_secrets_are_new_each_time_private_and_never_overwritten(tmp_path):
    one, other = tmp_path / "one", tmp_path / "other"
    for folder in (one, other):
        folder.mkdir()
        assert write_env(folder).returncode == 0
    first = read_env(one)
    assert len({read_env(folder)[name] for folder in (one, other) for name in SECRETS}) == 10
    assert (one / ".env").stat().st_mode & 0o077 == 0
    assert write_env(one).returncode == 1
    assert read_env(one) == first


def test_the_image_is_given_everything_that_the_wheel_packs():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {path.split("/")[0] for path in [*wheel["packages"], *wheel["force-include"]]}
    lines = (REPOSITORY / "Dockerfile").read_text().splitlines()
    copied = {name for line in lines if line.startswith("COPY") for name in line.split()[1:-1]}
    allowed = {line[1:] for line in (REPOSITORY / ".dockerignore").read_text().splitlines()}
    assert needed | {project["project"]["readme"]} <= copied <= allowed
    assert all((REPOSITORY / name).exists() for name in copied)
