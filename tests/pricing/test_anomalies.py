from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from closemark.pricing.anomalies import HISTORY, flag_anomalies

NO_HISTORY = pl.DataFrame(schema={"isin": pl.String, **HISTORY})
START = date(2024, 1, 1)


def quotes(**paths):
    """A bond's peer group is the first letter of its name."""
    rows = [
        (START + timedelta(days=number), isin, price, isin[0])
        for isin, path in paths.items()
        for number, price in enumerate(path)
    ]
    schema = {"date": pl.Date, "isin": pl.String, "price": pl.Float64, "group": pl.String}
    return pl.DataFrame(rows, schema, orient="row").sort("date", "isin")


def flags(rows):
    flagged = flag_anomalies(rows, NO_HISTORY, [["group"], []]).drop_nulls("anomaly")
    return {(isin, (day - START).days) for day, isin in flagged.select("date", "isin").rows()}


STILL, FALLS = [100] * 4, [100, 100, 100, 90]


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ({"A1": FALLS, "A2": STILL, "A3": STILL}, {("A1", 3)}),
        ({"A1": FALLS, "A2": FALLS, "A3": FALLS, "B1": STILL}, set()),
        ({"A1": FALLS, "B1": FALLS, "C1": FALLS}, set()),
        ({"A1": FALLS}, {("A1", 3)}),
        ({"A1": [100, 100, 100.99]}, set()),
        ({"A1": [100, None, None, 90]}, {("A1", 3)}),
        ({"A1": [100, 100.9] * 10 + [95]}, set()),
        ({"A1": [100] * 30 + [10, 100, 100, 95]}, {("A1", 30), ("A1", 31), ("A1", 33)}),
    ],
    ids=[
        *("alone", "with its group", "with the market", "no peers", "under the floor"),
        *("over a gap", "usual for the bond", "one error does not hide the next"),
    ],
)
def test_a_move_is_flagged_when_neither_history_nor_peers_explain_it(paths, expected):
    assert flags(quotes(**paths)) == expected


def test_the_reason_gives_the_figures():
    rows = flag_anomalies(quotes(A1=FALLS, A2=STILL, A3=STILL), NO_HISTORY, [["group"]])
    assert rows["anomaly"].drop_nulls().to_list() == [
        "moved -10.00%, against its own limit of 1.00%, and its peers moved +0.00%"
    ]


def test_a_split_gives_the_same_bits():
    random = np.random.default_rng(1)
    walks = 100 * np.exp(np.cumsum(random.standard_t(2, (8, 60)) * 0.004, axis=1))
    rows = quotes(**{f"{'AB'[n % 2]}{n}": walk.tolist() for n, walk in enumerate(walks)})
    whole, cut = flag_anomalies(rows, NO_HISTORY, [["group"]]), START + timedelta(days=25)
    history = whole.filter(date=cut).select("isin", *HISTORY)
    rest = flag_anomalies(rows.filter(pl.col("date") > cut), history, [["group"]])
    assert rest["anomaly"].count() > 0
    assert_frame_equal(rest, whole.filter(pl.col("date") > cut), check_exact=True)


def test_no_rows_give_no_flags():
    assert flags(quotes()) == set()
