"""From files to the warehouse."""

import pytest

from closemark.core.errors import DataError
from tests.families.canada_hy.steps import amount, bond, event, market, rating, schedule
from tests.support import assert_same_bits, cli, frame, make_workspace, send

FIRST, LAST = "2023-12-01", "2024-03-28"
ONLY_CANADA = 'indexes = ["CA-HY*"]'


def files():
    bonds = [
        bond("FALLS"),
        bond("FAILS"),
        bond("SINKS", features="sinking"),
        bond("BANK", sector="financial"),
    ]
    feeds = market(
        *(FIRST, LAST, [*bonds, bond("RAIL", "2031-06-01", 8, sector="infrastructure")]),
        ratings=[rating("FALLS", "BBB"), rating("FALLS", "BB", "2023-12-20")],
        amounts=[amount("SINKS"), amount("SINKS", 150e6, "2024-03-15")],
        events=[
            event("FAILS", "default", "2023-12-15"),
            event("BANK", "call", "2024-02-01", 103.0),
        ],
        schedules=[schedule("SINKS", "sink", "2024-03-15", 25)],
        quotes={("RAIL", "2024-01-02"): None},
    )
    for number, row in enumerate(feeds["prices"]):
        row["bid"] = row["offer"] = 96 + number * 37 % 101 / 300
    return feeds


@pytest.fixture(scope="module")
def backfilled(tmp_path_factory):
    workspace = make_workspace(tmp_path_factory.mktemp("canada"), ONLY_CANADA, **files())
    workspace.backfill()
    return workspace


def test_nights_equal_backfill_with_both_clocks_running(backfilled, tmp_path):
    """Each night is sent only the rows dated by then, so this also shows no look-ahead."""
    feeds = files()
    workspace = make_workspace(
        tmp_path, ONLY_CANADA, bonds=feeds.pop("bonds"), schedules=feeds.pop("schedules")
    )
    previous = ""
    for night in ("2023-12-29", "2024-01-18", "2024-01-19", "2024-03-13", LAST):
        new = {
            f"{name}_{night}": [r for r in rows if previous < r["date"] <= night]
            for name, rows in feeds.items()
        }
        send(workspace, **{name: rows for name, rows in new.items() if rows})
        workspace.run(night)
        previous = night
    assert_same_bits(workspace, backfilled)
    clocks = workspace.query(
        "SELECT date::VARCHAR, isin, change FROM profile_changes "
        "WHERE index_id = 'CA-HY' AND date > '2023-12-01' AND isin LIKE 'FA%' ORDER BY date"
    )
    assert clocks.rows() == [("2024-01-19", "FALLS", "add"), ("2024-03-14", "FAILS", "remove")]


@pytest.mark.parametrize(
    ("today", "month_end", "isin", "reason"),
    [
        ("2024-01-05", "2024-01-31", "FALLS", "Canada 6.2.2: 30 days after its downgrade"),
        ("2024-03-04", LAST, "FAILS", "Canada 6.3.2: in default; a member leaves after 90 days"),
    ],
)
def test_with_no_more_news_the_next_profile_comes_true(
    backfilled, tmp_path, today, month_end, isin, reason
):
    workspace = make_workspace(tmp_path, ONLY_CANADA, **files())
    workspace.run(today)
    columns = "SELECT index_id, isin, par FROM"
    projected = workspace.query(f"{columns} next_profile WHERE par > 0 ORDER BY ALL")
    held = backfilled.query(f"{columns} constituents_open WHERE date = '{month_end}' ORDER BY ALL")
    assert projected.rows() == held.rows()
    said = workspace.query(f"SELECT DISTINCT reason FROM next_profile WHERE isin = '{isin}'")
    assert said.item() == reason


def test_an_operator_rolls_a_flagged_quote(tmp_path):
    quotes = {("A", "2024-03-05"): 60.0}
    feeds = market("2024-03-01", "2024-03-05", [bond(isin) for isin in "ABCD"], quotes=quotes)
    workspace = make_workspace(tmp_path, ONLY_CANADA, **feeds)
    workspace.run()
    assert "suspect" in cli("prices", "list", workspace=workspace).out
    roll = ("prices", "roll", "A", "--date", "2024-03-05", "--reason", "a typo", "--restate")
    assert cli(*roll, workspace=workspace).code == 0
    assert workspace.query("SELECT decision, used_price FROM price_decisions").rows() == [
        ("rolled", 100)
    ]
    assert workspace.query("SELECT min(price_level) FROM index_levels").item() == 100


def test_the_views_agree_with_the_levels(backfilled):
    days = backfilled.query(
        """
        SELECT return_pct, market_value, weight_in_parent, index_id,
            (SELECT sum(price_bp + income_bp) FROM attribution a
             WHERE a.date = l.date AND a.index_id = l.index_id) AS parts_bp,
            (SELECT sum(market_value) FROM constituents_open o
             WHERE o.date = l.date AND o.index_id = l.index_id) AS open_value
        FROM index_levels l JOIN index_analytics USING (date, index_id) ORDER BY date, index_id
        """
    ).fill_null(0)
    assert days["parts_bp"].to_list() == pytest.approx(
        (100 * days["return_pct"]).to_list(), abs=1e-9
    )
    assert days["open_value"].to_list() == pytest.approx(days["market_value"].to_list())
    broad, energy, financial = days.tail(3).rows(named=True)
    assert energy["weight_in_parent"] == pytest.approx(
        energy["market_value"] / broad["market_value"]
    )
    assert financial["weight_in_parent"] == 0


@pytest.mark.parametrize(
    ("feed", "rows", "message"),
    [
        (
            "schedules",
            [schedule("A", "sink", "2027-03-15", 30), schedule("A", "sink", "2028-03-15", 30)],
            "row 3, value.* schedule of A to 110.0%",
        ),
        (
            "schedules",
            [schedule("A", "coupon", "2031-03-15", 7)],
            "row 2, date.* not in the life of A",
        ),
        (
            "schedules",
            [schedule("A", "coupon", "2027-03-15", 700)],
            "row 2, value.* no coupon rate for A",
        ),
        (
            "schedules",
            [schedule("A", "call", "2027-03-15", 0)],
            "row 2, value.* no call price for A",
        ),
        ("events", [event("A", "tender", "2024-03-15")], "row 2, price.* tender for A"),
        (
            "events",
            [event("A", "cure", "2024-01-15")],
            "row 2, event.* A both a default and a cure",
        ),
        ("events", [event("A", "default", "2004-03-15")], "row 2, date.* before A was sold"),
        ("ratings", [rating("A", "Ba1")], "row 2, rating.* for A is not on the scale of sp"),
    ],
)
def test_contradictory_input_names_the_bond_and_the_row(
    with_one_bond, tmp_path, feed, rows, message
):
    path = tmp_path / f"{feed}_bad.csv"
    frame(rows).write_csv(path)
    with pytest.raises(DataError, match=f"{feed}_bad.csv, {message}"):
        with_one_bond.ingest(path)


@pytest.fixture(scope="module")
def with_one_bond(tmp_path_factory):
    stored = {
        "schedules": [schedule("A", "sink", "2026-03-15", 50)],
        "events": [event("A", "default", "2024-01-15")],
    }
    workspace = make_workspace(tmp_path_factory.mktemp("one"), bonds=[bond("A")], **stored)
    workspace.ingest()
    return workspace


def test_a_member_that_loses_its_terms_from_now_on_stops_the_index(tmp_path):
    feeds = market("2024-03-01", "2024-03-06", [bond("A"), bond("B")])
    workspace = make_workspace(tmp_path, 'indexes = ["CA-HY"]', **feeds)
    workspace.run("2024-03-05")
    send(workspace, bonds_2=[bond("B", currency="USD")])
    workspace.ingest()
    workspace.restate("a wrong currency", forward=True)
    with pytest.raises(DataError, match=r"2024-03-06: it holds B, which the bonds feed no longer"):
        workspace.run()


def test_one_file_may_move_a_sink(tmp_path):
    old, new = (schedule("A", "sink", when, 60) for when in ("2026-03-15", "2027-03-15"))
    workspace = make_workspace(tmp_path, bonds=[bond("A")], schedules=[old])
    workspace.ingest()
    send(workspace, schedules_2=[old | {"deleted": True}, new | {"deleted": False}])
    assert not workspace.ingest(check=False).errors
