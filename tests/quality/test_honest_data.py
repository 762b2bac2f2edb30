"""Honest files pass: the demo's market, the real gilts, and files as their publishers send them."""

import shutil

import polars as pl

from closemark import Workspace
from closemark.demo.scenario import Scenario
from closemark.stages.gate import checks as gate
from closemark.stages.gate.listing import listed
from closemark.stages.operations.demo import write_demo
from closemark.stages.run.context import Context
from closemark.stages.run.run import Request, Run
from closemark.store.inputs import Inputs
from closemark.store.layout import Layout
from closemark.store.ledger_quality import QualityCheck
from tests.quality.market import failures, scaled, sent_again
from tests.support import REAL_DATA, bond, day, make_workspace, needs_real_data, send

SOURCES = """
source = [
    {pattern = "IUDSOIA*", extends = "fred", id = "SONIA"},
    {pattern = "ECBESTR*", extends = "fred", id = "ESTR"},
    {pattern = "DFF*", extends = "fred", id = "FEDFUNDS"},
    {pattern = "EONIA*", feed = "rates", id = "EONIA", columns = {rate_pct = "EONIA"}},
    {pattern = "GDAXI*", extends = "ohlc", id = "DAX"},
    {pattern = "sovereign_ratings*", feed = "ratings", skip = {agency = "Analyst"}, \
     translate = {country = {congo = "CD"}}, duplicates = "worst"},
]
"""
GILTS = REAL_DATA / "gilts" / "inbox"


def through_the_gate(workspace):
    """The feeds that were checked, and the failures in them."""
    workspace.ingest()
    context = Context.open(workspace.path)
    gate.check(Run.begin(context, Request()))
    checked = {check.feed for check in context.ledger.all(QualityCheck)}
    return checked, [row for row in listed(context) if row.verdict != "warning"]


def test_the_demo_passes_through_a_crisis(tmp_path):
    write_demo(tmp_path, Scenario(first=day("2008-09-01"), last=day("2008-12-31")))
    checked, failed = through_the_gate(Workspace(tmp_path))
    assert checked >= {"bonds", "amounts", "prices", "ratings", "fx", "rates", "underlyings"}
    assert failed == []


@needs_real_data
def test_the_real_gilts_pass_with_no_finding(tmp_path):
    workspace = make_workspace(tmp_path)
    shutil.copytree(GILTS, tmp_path / "inbox", dirs_exist_ok=True)
    assert through_the_gate(workspace) == ({"bonds", "amounts", "prices"}, [])
    assert listed(Context.open(tmp_path)) == []


@needs_real_data
def test_files_as_published_pass(tmp_path):
    # The ratings count for the markets of bonds, so each rated country is given one.
    workspace = make_workspace(tmp_path, SOURCES)
    shutil.copytree(REAL_DATA / "as-published", tmp_path / "inbox", dirs_exist_ok=True)
    shutil.copy(GILTS / "bonds.csv", tmp_path / "inbox")
    workspace.ingest()
    rated = Inputs(Layout(tmp_path), Context.open(tmp_path).ledger.batches()).rows("ratings")
    countries = rated["country"].unique().sort()
    send(workspace, bonds_world=[bond(f"X{c}", "2030-01-15", country=c) for c in countries])
    checked, failed = through_the_gate(workspace)
    assert checked == {"bonds", "prices", "ratings", "fx", "rates", "underlyings"}
    assert failed == []


@needs_real_data
def test_faults_put_into_the_real_gilts_are_caught():
    terms = pl.read_csv(GILTS / "bonds.csv")
    rows = pl.read_csv(GILTS / "prices.csv", try_parse_dates=True)
    days = rows["date"].unique().sort()
    stale, in_pounds = range(10, len(days), 50), range(35, len(days), 50)
    for number in stale:
        rows = sent_again(rows, days[number - 1], days[number])
    rows = scaled(rows, pl.col("date").is_in(days.gather(in_pounds).to_list()), 0.01, "price")
    found = failures("prices", bonds=terms, prices=rows.with_columns(bid="price", offer="price"))
    assert {(measure, on) for measure, _, on in found if measure != "rescaled_quotes"} == {
        *(("repeated_share", days[number]) for number in stale),
        *(("rescaled_share", days[number]) for number in in_pounds),
    }
