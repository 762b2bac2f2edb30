"""Each proof blocks an index whose staged results are corrupt, and only that index."""

import polars as pl
import pytest

from closemark.stages.intake.ingest import ingest
from closemark.stages.pipeline.family_stages import family_stages, run_stage
from closemark.stages.pipeline.finish import finish
from closemark.stages.pipeline.publish import publish
from closemark.stages.run.context import Context
from closemark.stages.run.run import Request, Run
from tests.stages.market import CONFIG, LAST, small_workspace
from tests.support import day

BAND = "MTS-BROAD-5-7Y"
DAY, EVE = day("2024-02-01"), day("2024-01-31")
HIT = (pl.col("index_id") == BAND) & (pl.col("date") == DAY)


def changing(column, change, where=HIT):
    return lambda rows: rows.with_columns(
        pl.when(where).then(change(pl.col(column))).otherwise(column).alias(column)
    )


CORRUPTIONS = {
    "a NaN": ("index_analytics", changing("yield_pct", lambda _: float("nan")), "nothing is NaN"),
    "a missing day": ("index_levels", lambda rows: rows.filter(~HIT), "no day is missing"),
    "a doubled day": ("index_levels", lambda r: pl.concat([r, r.filter(HIT)]), "a row twice"),
    "a weight": ("constituents", changing("weight", lambda w: w + 1e-8), "weights sum to 1"),
    "a level": (
        "index_levels",
        changing("total_return_level", lambda level: level + 1e-7),
        "its level moved",
    ),
    "a holding": ("constituents", changing("par", lambda p: p * 1.001), "its constituents earned"),
    "a rebalance": (
        "rebalanced_holdings",
        changing("market_value", lambda value: value + 10, pl.col("index_id") == BAND),
        "a rebalance costs what is stated",
    ),
    "a part": ("index_analytics", changing("market_value", lambda v: v + 100), "the parts add up"),
}


@pytest.mark.parametrize("name", CORRUPTIONS)
def test_a_corrupt_result_is_blocked(name, tmp_path):
    table, corrupt, words = CORRUPTIONS[name]
    config = CONFIG.replace(
        '"MTS-BROAD", "MTS-BROAD-IG"', '"MTS-BROAD", "MTS-BROAD-[0-9]*", "*D-MID"'
    )
    workspace = small_workspace(tmp_path, config=config)
    context = Context.open(workspace.path)
    ingest(context)
    run = Run.begin(context, Request())
    *calculating, proofs = family_stages("mts")
    for stage in calculating:
        run_stage(run, "mts", stage)

    for path in list((run.folder / "mts" / "files" / table).glob("*2024.parquet")):
        rows = corrupt(pl.read_parquet(path.read_bytes()))
        path.unlink()
        rows.write_parquet(path)
    run_stage(run, "mts", proofs)
    publish(run)
    report = finish(run)

    last = dict(workspace.query("SELECT index_id, max(date) FROM index_levels GROUP BY 1").rows())
    assert last[BAND] == EVE
    assert last["MTS-BROAD-MID"] == day(LAST)
    assert any(words in error and str(DAY) in error for error in report.errors)
    if name != "a part":  # which does not say whether the part or the whole is wrong
        assert last["MTS-BROAD"] == day(LAST)


def test_results_that_were_not_proved_are_not_published(tmp_path):
    context = Context.open(small_workspace(tmp_path).path)
    ingest(context)
    run = Run.begin(context, Request())
    for stage in family_stages("mts")[:-1]:
        run_stage(run, "mts", stage)
    publish(run)
    report = finish(run)
    assert report.indexes == []
    assert "did not finish" in report.errors[0]
