"""An operator's evening, from the command line."""

import json
import shutil

import pytest

from closemark import Workspace
from tests.families.mts.steps import amount
from tests.pricing.steps import LIMITS, quote
from tests.support import bond, business_days, cli, make_workspace, published, send

BONDS = {"SHORT": "2026-04-15", "LONG": "2033-04-15", "LONGER": "2034-04-15"}
CONFIG = 'indexes = ["MTS-BROAD", "MTS-BROAD-1-3Y"]\n[prices]\nreview = "manual"\n'
EVE, DAY, NEXT = "2024-05-14", "2024-05-15", "2024-05-16"
ON_DAY = ("--date", DAY, "--reason", "confirmed by two dealers")


def closes(on, short, long, longer):
    return [quote(on, isin, bid) for isin, bid in zip(BONDS, (short, long, longer), strict=True)]


def market(root, config):
    """Zero-coupon bonds of equal size, published at 80 up to the eve, and then two jump."""
    workspace = make_workspace(
        root,
        config,
        bonds=[bond(isin, maturity, 0) for isin, maturity in BONDS.items()],
        amounts=[amount(isin) for isin in BONDS],
        prices=[q for on in business_days("2024-04-12", EVE) for q in closes(on, 80.0, 80.0, 80.0)],
        thresholds=LIMITS,
    )
    workspace.run()
    send(workspace, prices_day=closes(DAY, 82.0, 74.0, 80.0))
    return workspace


def copier(config, *run):
    @pytest.fixture(scope="module")
    def original(tmp_path_factory):
        workspace = market(tmp_path_factory.mktemp("original"), config)
        cli("run", *run, workspace=workspace)
        return workspace.path

    return original


previewed = copier(CONFIG, "--no-publish")
held = copier(CONFIG)
waiting = copier(CONFIG + "max_held_impact_bp = 249\n")


@pytest.fixture
def copy(tmp_path):
    return lambda root: Workspace(shutil.copytree(root, tmp_path / "copy", symlinks=True))


def prices(workspace, *arguments):
    result = cli("prices", *arguments, workspace=workspace)
    assert result.code == 0, result.err
    return result


def table(workspace, *arguments):
    return json.loads(prices(workspace, *arguments, "--format", "json").out)


def used(workspace, isin):
    rows = workspace.query(
        f"SELECT clean_price FROM bond_analytics WHERE isin = '{isin}' AND date >= '{DAY}' "
        "ORDER BY date"
    )
    return rows["clean_price"].to_list()


@pytest.mark.parametrize("state", ["previewed", "held", "waiting"])
def test_the_queue_is_ranked_by_the_effect_on_an_index(state, request):
    queue = table(Workspace(request.getfixturevalue(state)), "list")
    # 6 points of 240 in the broad index, and 2 of 80 in the band.
    assert [(r["isin"], r["decision"], r["impact_bp"], r["index_id"]) for r in queue] == [
        ("LONG", "held", 250, "MTS-BROAD"),
        ("SHORT", "held", 250, "MTS-BROAD-1-3Y"),
    ]
    assert queue[0]["reason"].endswith("the bid moved by -6.0, beyond the threshold of 1.0")


def test_decisions_before_publication_apply_on_their_day_and_are_recorded(previewed, copy):
    workspace = copy(previewed)
    assert "The next `closemark run`" in prices(workspace, "accept", "short", *ON_DAY).out
    assert [row["isin"] for row in table(workspace, "list")] == ["LONG"]
    prices(workspace, "override", "LONG", "--bid", 79.5, "--offer", 79.6, "--by", "ana", *ON_DAY)
    workspace.run()
    assert (used(workspace, "SHORT"), used(workspace, "LONG")) == ([82], [79.5])
    assert table(workspace, "list") == []
    accepted, overridden = table(workspace, "list", "--all")
    assert (overridden["decision"], accepted["decision"]) == ("overridden", "accepted")
    assert overridden["reason"].startswith("by ana at 20")
    assert overridden["reason"].endswith("UTC: confirmed by two dealers")


def test_a_decision_on_a_published_day_applies_from_the_next(held, copy):
    workspace = copy(held)
    before = published(workspace)["index_levels"]
    assert "next unpublished day" in prices(workspace, "accept", "--all", *ON_DAY).out
    assert table(workspace, "list") == []
    send(workspace, prices_next=closes(NEXT, 82.5, 74.5, 80.0))
    workspace.run()
    assert (used(workspace, "SHORT"), used(workspace, "LONG")) == ([80, 82.5], [80, 74.5])
    assert published(workspace)["index_levels"].head(len(before)).equals(before)
    assert cli("verify", workspace=workspace).code == 0


def test_with_restate_it_applies_from_its_own(held, copy):
    workspace = copy(held)
    prices(workspace, "accept", "LONG", *ON_DAY)  # and then thought better of
    result = prices(workspace, "override", "LONG", "--price", 77, "--restate", *ON_DAY)
    assert "The notice is" in result.out
    level = workspace.query(
        f"SELECT price_level FROM index_levels WHERE date = '{DAY}' AND index_id = 'MTS-BROAD'"
    )
    assert level.item() == pytest.approx(100 * 237 / 240, abs=1e-10)
    assert cli("verify", workspace=workspace).code == 0


def test_an_index_waits_while_held_prices_move_it_beyond_the_limit(waiting, copy):
    workspace = copy(waiting)
    result = cli("run", "--date", DAY, workspace=workspace)
    assert result.code == 1
    # The rise of 2 points does not offset the fall of 6.
    assert f"MTS-BROAD waits for {DAY}: held prices (LONG, SHORT) move it by 250.0 bp" in result.err
    prices(workspace, "accept", "SHORT", *ON_DAY)
    prices(workspace, "roll", "LONG", *ON_DAY)
    workspace.run(DAY)
    assert (used(workspace, "SHORT"), used(workspace, "LONG")) == ([82], [80])


@pytest.mark.parametrize(("release", "price"), [(["roll"], 80), (["accept", "--restate"], 74)])
def test_an_index_that_waits_alone_can_be_released(previewed, copy, release, price):
    workspace = copy(previewed)
    (workspace.path / "closemark.toml").write_text(CONFIG + "max_held_impact_bp = 100\n")
    prices(workspace, "accept", "SHORT", *ON_DAY)
    report = workspace.run(DAY, check=False)
    assert [str(index.last_date) for index in report.indexes] == [EVE, DAY]
    assert [row["isin"] for row in table(workspace, "list")] == ["LONG"]
    assert "does not release MTS-BROAD" in prices(workspace, "accept", "LONG", *ON_DAY).err
    prices(workspace, *release, "LONG", *ON_DAY)
    assert [str(index.last_date) for index in workspace.run(DAY).indexes] == [DAY, DAY]
    assert used(workspace, "LONG") == [price]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["accept", *ON_DAY], "either the bonds' ISINs, or --all"),
        (["accept", "LONG", "--all", *ON_DAY], "either the bonds' ISINs, or --all"),
        (["accept", "SHORTT", *ON_DAY], 'Did you mean "SHORT"?'),
        (["accept", "LONG", "--date", DAY, "--reason", " "], "--reason cannot be empty"),
        (["accept", "LONG", "--date", "2024-05-12", "--reason", "x"], "No EUR price is stored"),
        (["accept", "LONG", "--fixing", "11:00", *ON_DAY], "No EUR price is stored at 11:00"),
        (["accept", "LONG", "--fixing", "12:00", *ON_DAY], "Choose from 11:00, 16:00, 17:15"),
        (["accept", "LONG", "--family", "short", *ON_DAY], "Choose from mts"),
        (["accept", "--all", "--date", EVE, "--reason", "x"], "nothing to accept"),
        (["override", "LONG", "--bid", 80, *ON_DAY], "both --bid and --offer"),
        (["override", "LONG", "--price", 80, "--bid", 80, *ON_DAY], "either --price"),
        (["override", "LONG", "--bid", 81, "--offer", 80, *ON_DAY], "is above --offer"),
        (["override", "LONG", "--price", "nan", *ON_DAY], "a number above zero"),
        (["override", "LONG", "--price", 0, *ON_DAY], "a number above zero"),
        (["override", "SHORT", "--price", 1, "--date", "2027-01-04", "--reason", "x"], "matured"),
        (["roll", "LONGER", *ON_DAY], "Pass --restate"),
        (["challenge", "LONG", "--reason", "x"], "give ISIN, --date and --reason"),
        (["challenge", "--resolve", 7, "--outcome", "upheld", "--reason", "x"], "no challenge 7"),
        (["report", "--quarter", "2024Q5"], "not a quarter such as 2024Q2"),
    ],
)
def test_a_decision_that_could_take_no_effect_is_refused(held, arguments, message):
    workspace = Workspace(held)
    result = cli("prices", *arguments, workspace=workspace)
    assert (result.code, message in result.err) == (2, True), result.err
    assert "prices " not in cli("batches", "list", "--format", "csv", workspace=workspace).out


def test_challenges_are_logged_settled_and_reported_by_quarter(held, copy):
    workspace = copy(held)
    claim = ("--observed", 80, "--expected", 74, "--client", "Fund A", "--received", NEXT)
    assert "Challenge 1 is" in prices(workspace, "challenge", "LONG", *claim, *ON_DAY).out
    prices(workspace, "challenge", "SHORT", "--received", "2024-07-01", *ON_DAY)
    prices(workspace, "challenge", "--resolve", 1, "--outcome", "rejected", "--reason", "no trade")
    logged = table(workspace, "challenge")
    assert [(r["isin"], r["outcome"], r["resolution"]) for r in logged] == [
        ("LONG", "rejected", "no trade"),
        ("SHORT", "open", None),
    ]
    (row,) = table(workspace, "report", "--quarter", "2024Q2")
    assert (row["entry"], row["old_value"], row["new_value"]) == ("challenge 1", 80, 74)
    assert row["outcome"] == "rejected"
    assert row["note"].startswith("Fund A: confirmed by two dealers; settled on")
    workspace.run()
    assert len(workspace.query("SELECT * FROM price_challenges")) == 2


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"band": "2-4Y"}, 'row 2, band: "2-4Y" is not one of 0-1Y'),
        ({"until": "2024-05-01"}, "is before the row's date"),
        ({"covered": True, "country": "DE"}, "covered bonds of all countries"),
    ],
)
def test_a_threshold_that_could_not_apply_is_refused(tmp_path, row, message):
    given = {"date": DAY, "kind": "spread", "value": 1.0} | row
    result = cli("ingest", workspace=make_workspace(tmp_path, thresholds=[given]))
    assert (result.code, message in result.err) == (1, True), result.err


def test_bands_are_read_as_people_write_them(tmp_path):
    bands = ["< 1 Y", "1-3", "3\u20135 years", "5-7y", "> 50Y"]
    rows = [{"date": DAY, "kind": "spread", "value": 1.0, "band": band} for band in bands]
    workspace = make_workspace(tmp_path, thresholds=rows)
    workspace.ingest()
    assert [row["subject"] for row in table(workspace, "report", "--quarter", "2024Q2")] == [
        f"{band} spread" for band in ("0-1Y", "1-3Y", "3-5Y", "5-7Y", "50Y+")
    ]
