"""Faults put into the demo's files stop the indexes of each family that need them, and no other."""

import polars as pl

from closemark import Workspace
from closemark.demo.scenario import Scenario
from closemark.families.catalogue import family_named
from closemark.stages.operations.demo import write_demo
from tests.quality.market import changed, scaled
from tests.support import day

EVE, LAST = day("2024-06-05"), day("2024-06-07")
on_bad_day = pl.col("date") == day("2024-06-06")
INDEXES = {"CARD-UNIVERSE-USD": EVE, "CA-HY": EVE, "MTS-BROAD": LAST}


def spoil(root, feed, fault):
    for path in (root / "inbox").glob(f"{feed}_*"):
        if path.suffix == ".parquet":
            fault(pl.read_parquet(path), path.name).write_parquet(path)
        else:
            fault(pl.read_csv(path, try_parse_dates=True), path.name).write_csv(path)


def test_each_family_stops_for_its_own_faults(tmp_path):
    write_demo(tmp_path, Scenario(first=day("2024-05-01"), last=LAST))
    in_yen = on_bad_day & pl.any_horizontal(pl.col("base", "quote") == "JPY")
    sonia = on_bad_day & (pl.col("rate_id") == "SONIA")
    spoil(tmp_path, "fx", lambda rows, _: changed(rows, in_yen, spot=1 / pl.col("spot")))
    spoil(tmp_path, "rates", lambda rows, _: scaled(rows, sonia, 0.01, "rate_pct"))
    spoil(
        tmp_path,
        "prices",
        lambda rows, name: scaled(
            rows, on_bad_day & ("canada" in name), 100, *{"price", "bid", "offer"} & {*rows.columns}
        ),
    )
    shorts = {index.underlying: index.id for index in family_named("short").built_in}
    expected = INDEXES | {shorts["FTSE100"]: EVE, shorts["MIB"]: LAST}
    report = Workspace(tmp_path).run(index=list(expected), check=False)
    assert {index.index_id: index.last_date for index in report.indexes} == expected
    said = "\n".join(report.errors)
    assert all(f"failed on {what}" in said for what in ("JPY fx", "SONIA rates", "CAD prices"))
