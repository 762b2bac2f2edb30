"""What an operator sees of the family, from the inbox to the warehouse."""

import shutil

import pytest
from pytest import approx

from closemark import Workspace
from tests.bonds.dmo import GILTS, assert_matches_dmo, read
from tests.families.mts.steps import AS_GIVEN, amount, calculate, index, quotes
from tests.support import assert_same_bits, bond, cli, day, make_workspace, needs_real_data, send

BROAD = f'indexes = ["MTS-BROAD"]\n{AS_GIVEN}'
ISINS = [f"DE000{n}" for n in range(4)]
TERMS = {
    "bonds": [bond(isin, "2034-02-15", 0) for isin in ISINS],
    "amounts": [amount(isin) for isin in ISINS],
}


def prices(first, last, isins=ISINS):
    """Each bond gains 0.01 a business day, from 100 on 2024-04-02."""
    return [
        quote | {"bid": 100 + n / 100, "offer": 100.1 + n / 100}
        for isin in isins
        for n, quote in enumerate(quotes(isin, "2024-04-02", last))
        if quote["date"] >= first
    ]


def last_day(workspace):
    return str(workspace.query("SELECT max(date) FROM index_levels").item())


@pytest.mark.parametrize(("quoted", "is_ready"), [(3, True), (2, False), (0, False)])
def test_a_day_needs_three_quarters_of_the_quotes(quoted, is_ready):
    rows = prices("2024-05-02", "2024-06-04") + prices("2024-06-05", "2024-06-05", ISINS[:quoted])
    result = calculate([index()], through="2024-06-05", prices=rows, **TERMS)
    assert result.rows("index_levels", "date")[-1] == ("2024-06-05" if is_ready else "2024-06-04")
    assert [stop.waiting for stop in result.stops.values()] == ([] if is_ready else [True])


def test_a_gap_before_the_start_holds_nothing_up_and_one_on_it_does():
    early = prices("2024-05-02", "2024-05-06") + prices("2024-05-08", "2024-06-03")
    assert not calculate([index()], prices=early, **TERMS).stops
    on_it = prices("2024-05-02", "2024-05-30") + prices("2024-06-03", "2024-06-03")
    result = calculate([index()], prices=on_it, **TERMS)
    assert result.stops["MTS-BROAD"].day == day("2024-05-31")
    assert result.tables["index_levels"].is_empty()


def test_an_index_waits_for_a_missing_day_and_rolling_it_is_remembered(tmp_path):
    gap = prices("2024-05-02", "2024-06-04") + prices("2024-06-06", "2024-06-06")
    workspace = make_workspace(tmp_path, BROAD, prices=gap, **TERMS)
    waiting = cli("run", workspace=workspace)
    assert waiting.code == 1
    assert "waits for 2024-06-05" in waiting.err
    assert "--roll-missing-days" in waiting.err
    assert last_day(workspace) == "2024-06-04"

    assert cli("run", "--roll-missing-days", workspace=workspace).code == 0
    send(workspace, prices_next=prices("2024-06-07", "2024-06-07"))
    assert cli("run", workspace=workspace).code == 0
    rows = workspace.query("SELECT status, return_pct FROM index_levels ORDER BY date").tail(3)
    assert rows["status"].to_list() == ["indicative", "firm", "firm"]
    assert rows["return_pct"].to_list() == approx([0, 2 / 100.44, 1 / 100.46])


def test_an_official_profile_may_arrive_between_selection_day_and_the_month_end(tmp_path):
    official = [
        {"index_id": "MTS-BROAD", "effective_date": "2024-06-03", "isin": ISINS[0], "par": 7e9}
    ]
    first, rest = prices("2024-04-02", "2024-05-24"), prices("2024-05-27", "2024-06-04")
    june = "SELECT source, count(*) FROM profiles WHERE effective_date = '2024-06-03' GROUP BY 1"
    workspace = make_workspace(tmp_path / "nightly", BROAD, prices=first, **TERMS)
    workspace.run()
    assert workspace.query(june).rows() == [("selection", 4)]

    send(workspace, official_profiles=official, prices_next=rest)
    workspace.run()
    assert workspace.query(june).rows() == [("official", 1)]
    held = "SELECT isin, par FROM {} WHERE date = '2024-05-31'"
    assert len(workspace.query(held.format("constituents"))) == 4
    assert workspace.query(held.format("constituents_open")).rows() == [(ISINS[0], 7e9)]
    at_once = make_workspace(
        tmp_path / "once", BROAD, prices=first + rest, official_profiles=official, **TERMS
    )
    at_once.backfill()
    assert_same_bits(workspace, at_once)


def test_a_band_that_holds_its_profile_is_published_beside_the_band_that_took_its_bond(tmp_path):
    """So the bands add up to more than their parent, and rightly."""
    bonds = [bond(ISINS[0], "2049-05-15", 0), bond(ISINS[1], "2045-02-15", 0)]
    feeds = {
        "amounts": TERMS["amounts"][:2],
        "prices": prices("2024-04-02", "2024-06-04", ISINS[:2]),
    }
    workspace = make_workspace(tmp_path, f'indexes = ["MTS-*"]\n{AS_GIVEN}', bonds=bonds, **feeds)
    workspace.backfill()
    shares = "SELECT index_id, weight_in_parent FROM index_analytics WHERE date = '2024-06-04'"
    assert dict(workspace.query(shares).drop_nulls().rows()) == approx(
        {"MTS-BROAD-15-25Y": 1, "MTS-BROAD-25Y-PLUS": 0.5, "MTS-BROAD-15Y-PLUS": 1}
    )


def test_the_run_tells_of_a_late_start_a_missing_amount_and_a_base_date_that_cannot_move(tmp_path):
    config = f"""indexes = ["MTS-BROAD", "MTS-BROAD-MID", "OWN"]\n{AS_GIVEN}
        [[index]]
        id = "MTS-BROAD-MID"
        base_date = 2024-04-30
        base_level = 1000

        [[index]]
        id = "OWN"
        extends = "MTS-BROAD"
        base_date = 2024-06-03
        base_price_level = 120.5
        base_total_return_level = 250.25
    """
    feeds = TERMS | {"amounts": TERMS["amounts"][1:], "prices": prices("2024-05-02", "2024-06-04")}
    workspace = make_workspace(tmp_path, config, **feeds)
    result = cli("backfill", workspace=workspace)
    said = " ".join(result.err.split())
    assert result.code == 1
    assert "starts on 2024-05-31" in said
    assert f"leaves {ISINS[0]} out" in said
    assert "no priced profile on its base date 2024-04-30" in said
    own = "SELECT price_level, total_return_level FROM index_levels WHERE index_id = 'OWN'"
    growth = 100.44 / 100.43
    assert workspace.query(f"{own} ORDER BY date").rows() == [
        (120.5, 250.25),
        approx((120.5 * growth, 250.25 * growth)),
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('calendar = "TARGT"', "TARGET"),
        ("min_years = 5\nmax_years = 5", "max_years must be above min_years"),
        ("min_years = 1.1", "whole number of months"),
        ('price_side = "offer"', "price_side"),
        ("min_ig_ratings = 4", "min_ig_ratings"),
        ('countries = ["Germany"]', "countries"),
    ],
)
def test_a_wrong_definition_is_refused(tmp_path, keys, words):
    workspace = make_workspace(tmp_path, f'[[index]]\nid = "OWN"\nextends = "MTS-BROAD"\n{keys}')
    result = cli("run", workspace=workspace)
    assert result.code == 2
    assert words in result.err


@needs_real_data
def test_the_real_gilts_backfill_unedited(tmp_path):
    shutil.copytree(GILTS / "inbox", tmp_path / "inbox", copy_function=shutil.copyfile)
    shutil.copyfile(GILTS / "closemark.toml", tmp_path / "closemark.toml")
    workspace = Workspace(tmp_path)
    assert cli("backfill", workspace=workspace).code == 0

    expected = read(GILTS / "expected" / "levels.csv")
    levels = workspace.query("SELECT * FROM index_levels ORDER BY date")
    assert levels["date"].equals(expected["date"])
    for column in ("price_level", "total_return_level"):
        assert (levels[column] - expected[column]).abs().max() <= 1e-8
    assert_matches_dmo(workspace.query("SELECT * FROM bond_analytics"))
