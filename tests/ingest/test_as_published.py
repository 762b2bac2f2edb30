"""Real files, unedited, through the mappings that the docs show."""

import csv
import re
import shutil
from datetime import date

import polars as pl
import pytest

from tests.ingest.samples import in_force
from tests.support import (
    REAL_DATA,
    REPOSITORY,
    bond,
    business_days,
    make_workspace,
    needs_real_data,
)

pytestmark = needs_real_data
FILES = REAL_DATA / "as-published"


def documented_mappings():
    page = (REPOSITORY / "docs" / "feeds.md").read_text(encoding="utf-8")
    return re.search(r"(?s)### Public files.*?```toml\n(.*?)```", page)[1]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    workspace = make_workspace(tmp_path_factory.mktemp("published"), documented_mappings())
    for path in FILES.iterdir():
        shutil.copy(path, workspace.path / "inbox")
    report = workspace.ingest()
    assert {file.file for file in report.stored} == {path.name for path in FILES.iterdir()}
    return workspace


@pytest.mark.parametrize(
    ("name", "feed", "series", "position"),
    [
        ("IUDSOIA.csv", "rates", "SONIA", 1),
        ("ECBESTRVOLWGTTRMDMNRT.csv", "rates", "ESTR", 1),
        ("DFF.csv", "rates", "FEDFUNDS", 1),
        ("EONIA.csv", "rates", "EONIA", 2),
        ("GDAXI.csv", "underlyings", "DAX", 4),
    ],
)
def test_each_series_is_what_a_plain_reading_gives(everything, name, feed, series, position):
    is_eonia = series == "EONIA"
    _, *rows = csv.reader((FILES / name).read_text().splitlines(), delimiter=",;"[is_eonia])
    expected = {
        date(*map(int, row[0].split("-")[:: -1 if is_eonia else 1])): float(row[position])
        for row in rows
        if row[position]
    }
    stored = in_force(everything, feed).filter(pl.nth(1) == series).select(pl.nth(0, 2))
    assert dict(stored.rows()) == expected


def test_the_euro_s_first_reference_rates(everything):
    first = in_force(everything, "fx").filter(date=date(1999, 1, 4), base="EUR")
    spots = dict(first.select("quote", "spot").rows())
    assert (spots["USD"], spots["JPY"], spots["GBP"]) == (1.1789, 133.73, 0.7111)
    assert "BGN" not in spots


def test_the_dmo_s_workbooks_agree_with_the_gilts_clean_file(everything):
    clean = pl.read_csv(REAL_DATA / "gilts" / "inbox" / "prices.csv", try_parse_dates=True)
    clean = clean.filter(pl.col("date").dt.year().is_in([2012, 2017]))
    both = clean.join(in_force(everything, "prices"), on=["date", "isin"], how="left")
    assert len(both) > 10_000
    assert both["price"].equals(both["price_right"])


def test_same_day_ratings_keep_the_worse(everything):
    rows = in_force(everything, "ratings").filter(country="IE", date=date(2010, 12, 15))
    assert rows["rating"].to_list() == ["A (high)"]


def test_portugal_is_out_of_the_investment_grade_indexes_from_2012_to_2017(tmp_path):
    isins = {"DE": "DE0001102580", "PT": "PTOTE5OE0007"}
    days = business_days("2011-09-01", "2018-02-28")
    workspace = make_workspace(
        tmp_path,
        'indexes = ["MTS-BROAD-IG"]\n[prices]\nverify = false\n' + documented_mappings(),
        bonds=[
            bond(isin, "2037-04-15", country=country, issuer=country, issue_date="2006-04-15")
            for country, isin in isins.items()
        ],
        amounts=[{"date": "2006-04-15", "isin": i, "outstanding": 1e10} for i in isins.values()],
        prices=[
            {"date": day, "isin": isin, "price": 100 + n % 7 / 10}
            for n, day in enumerate(days)
            for isin in isins.values()
        ],
    )
    shutil.copy(FILES / "sovereign_ratings.csv", tmp_path / "inbox")
    workspace.backfill()
    months = workspace.query(
        "SELECT DISTINCT strftime(date, '%Y-%m') AS month FROM constituents "
        "WHERE country = 'PT' AND date >= '2011-10-01' ORDER BY 1"
    )
    assert months["month"].to_list() == ["2011-10", "2011-11", "2011-12", "2018-01", "2018-02"]
