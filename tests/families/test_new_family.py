"""A family is one folder and one line of the registry: the manual's example, added to a copy."""

import io
import os
import shutil
import subprocess
import sys

import polars as pl
import pytest

from tests.stages.market import AMOUNTS, BONDS, LAST, quotes
from tests.support import REPOSITORY, assert_same_bits, bond, day, make_workspace

SHORT = bond("DE-SHORT", "2025-01-20", 1)  # has a year to run on 2024-01-02, and not a month later


@pytest.fixture(scope="module")
def closemark(tmp_path_factory):
    """Runs the command of that copy."""
    root = tmp_path_factory.mktemp("copy")
    for folder in ("pipelines", "data_contracts", "expectations", "sql"):
        shutil.copytree(REPOSITORY / folder, root / folder)
    families = root / "pipelines" / "closemark" / "families"
    shutil.copytree(REPOSITORY / "docs" / "equal_par", families / "equal_par")
    registry = families / "__init__.py"
    registry.write_text(registry.read_text().replace("REGISTRY = (", 'REGISTRY = ("equal_par",'))

    def run(workspace, *arguments):
        program = "from closemark.cli.main import main; main()"
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments, "--workspace", workspace.path],
            env=os.environ | {"PYTHONPATH": str(root / "pipelines")},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def prices():
    rows = quotes()
    return pl.concat([rows, rows.filter(isin="DE-A").with_columns(isin=pl.lit(SHORT["isin"]))])


def market(root):
    feeds = {"bonds": [*BONDS, SHORT], "amounts": AMOUNTS, "prices": prices()}
    return make_workspace(root, 'indexes = ["EQUAL-PAR"]', **feeds)


@pytest.fixture(scope="module")
def backfilled(closemark, tmp_path_factory):
    workspace = market(tmp_path_factory.mktemp("backfilled"))
    closemark(workspace, "backfill")
    return workspace


def dirty_price(terms, on):
    """With the day's coupon, if it has one. These bonds pay once a year."""
    paid = day(terms["maturity_date"]).replace(year=on.year)
    last = paid if paid <= on else paid.replace(year=on.year - 1)
    share = (on - last).days / (last.replace(year=last.year + 1) - last).days
    bid = prices().filter(date=on, isin=terms["isin"])["bid"].item()
    return bid + terms["coupon_pct"] * share, terms["coupon_pct"] * (paid == on)


@pytest.mark.parametrize(
    ("before", "after", "held"),
    [("2023-12-19", "2023-12-20", [*BONDS, SHORT]), ("2024-01-31", "2024-02-01", BONDS)],
)
def test_its_return_is_that_of_equal_par(closemark, backfilled, before, after, held):
    sql = f"SELECT return_pct FROM index_levels WHERE date = '{after}'"
    found = pl.read_csv(io.StringIO(closemark(backfilled, "query", sql, "--format", "csv")))
    opened = sum(dirty_price(terms, day(before))[0] for terms in held)
    closed = sum(sum(dirty_price(terms, day(after))) for terms in held)
    assert found.item() == pytest.approx(100 * (closed / opened - 1), abs=1e-12)


def test_its_nights_equal_its_backfill(closemark, backfilled, tmp_path):
    nightly = market(tmp_path)
    for night in ("2024-01-16", LAST):
        closemark(nightly, "run", "--date", night)
    assert_same_bits(nightly, backfilled)


def test_it_has_the_tools_of_a_built_in_family(closemark, backfilled):
    why = closemark(backfilled, "explain", "EQUAL-PAR", "--isin=DE-SHORT", "--date=2023-12-05")
    assert "at the close of 2024-01-31 (Rule 1: fails minimum maturity)" in why
    closemark(backfilled, "verify")
    closemark(backfilled, "report")
    assert "Equal Par" in (backfilled.path / "reports/factsheets/EQUAL-PAR.html").read_text()
