"""Faults put into a good prices file, and honest oddities that must pass."""

import polars as pl
import pytest

from closemark.demo.scenario import isin
from tests.quality.market import (
    BAD_DAY,
    DAYS,
    bonds,
    changed,
    failures,
    findings,
    on_bad_day,
    prices,
    scaled,
    sent_again,
    verdicts,
)
from tests.support import business_days, day

GERMAN, ITALIAN, GILTS = bonds(24), bonds(6, "IT"), bonds(6, "GB", "GBP")
TERMS = pl.concat([GERMAN, ITALIAN, GILTS])
GOOD = prices(TERMS)
EVE = day("2024-06-11")
in_euro = ~pl.col("isin").is_in(GILTS["isin"].implode())
in_italy = pl.col("isin").is_in(ITALIAN["isin"].implode())
one_quote = on_bad_day & (pl.col("isin") == GERMAN["isin"][0])


def judged(rows, terms=TERMS, **others):
    return verdicts("prices", bonds=terms, prices=rows, **others)


def failed(rows, terms=TERMS, **others):
    return failures("prices", bonds=terms, prices=rows, **others)


def test_a_good_file_has_no_finding():
    assert judged(GOOD) == set()


@pytest.mark.parametrize("source", ["2024-06-11", "2024-06-10", "2024-06-05"])
def test_a_file_sent_again_fails_in_its_own_market_only(source):
    rows = pl.concat([sent_again(GOOD.filter(in_euro), day(source)), GOOD.filter(~in_euro)])
    assert judged(rows) == {("failure", "repeated_share", "EUR", BAD_DAY)}
    assert f"30 of 30 quotes at 17:15 are those of {source}" in (
        findings("prices", bonds=TERMS, prices=rows)[0].message
    )


def test_a_file_sent_twice_more_fails_on_both_days():
    rows = sent_again(sent_again(GOOD.filter(in_euro), EVE), EVE, day("2024-06-13"))
    assert {found[2] for found in failed(rows)} == {BAD_DAY, day("2024-06-13")}


def test_a_repeat_is_seen_on_the_fourth_day_of_a_history():
    rows = sent_again(GOOD.filter(in_euro, pl.col("date") >= day("2024-06-07")), EVE)
    assert failed(rows) == {("repeated_share", "EUR", BAD_DAY)}


def test_a_repeat_at_one_fixing_fails():
    morning = sent_again(GOOD.filter(in_euro), EVE).with_columns(fixing=pl.lit("11:00"))
    rows = pl.concat([morning, GOOD.with_columns(fixing=pl.lit("17:15"))])
    assert failed(rows) == {("repeated_share", "EUR", BAD_DAY)}


def test_corporate_prices_sent_again_fail_though_the_government_ones_move():
    corporates = bonds(6, "FR", sector="energy")
    rows = pl.concat([GOOD, sent_again(prices(corporates), EVE)])
    assert failed(rows, pl.concat([TERMS, corporates])) == {("repeated_share", "EUR", BAD_DAY)}


def test_one_country_standing_still_is_a_warning():
    rows = pl.concat([sent_again(GOOD.filter(in_italy), EVE), GOOD.filter(~in_italy)])
    assert judged(rows) == {("warning", "country_repeated_share", "EUR", BAD_DAY)}


def test_prices_carried_over_a_holiday_pass():
    may_day = sent_again(GOOD.filter(in_euro), day("2024-04-30"), day("2024-05-01"))
    bank_holiday = sent_again(GOOD.filter(~in_euro), day("2024-05-24"), day("2024-05-27"))
    assert judged(pl.concat([may_day, bank_holiday])) == set()
    closed = [{"date": BAD_DAY, "calendar": "TARGET"}]
    assert judged(sent_again(GOOD.filter(in_euro), EVE), holidays=closed) == set()


@pytest.mark.parametrize(
    "level",
    [
        pl.lit(100.0),
        100.0 + (pl.col("date") >= day("2024-05-15")),
        100.0 + (pl.col("date") == day("2024-05-15")),
        *(100.0 + pl.col("date").rank("dense") % period for period in (2, 3, 5)),
    ],
    ids=["flat", "step", "blip", "cycle of 2", "cycle of 3", "cycle of 5"],
)
def test_made_up_prices_that_hardly_move_pass(level):
    assert judged(GOOD.with_columns(bid=level, offer=level)) == set()


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_few_bonds_may_stand_still(count):
    assert failed(sent_again(prices(bonds(count)), EVE), bonds(count)) == set()


@pytest.mark.parametrize("factor", [0.01, 0.1, 10, 100, 0.04])
def test_prices_in_another_unit_fail_on_that_day_alone(factor):
    rows = scaled(GOOD, on_bad_day & in_euro, factor, "bid", "offer")
    assert {found[1:] for found in failed(rows)} == {("EUR", BAD_DAY)}
    assert {found[3] for found in judged(rows)} == {BAD_DAY}


def test_one_country_in_another_unit_fails():
    rows = scaled(GOOD, on_bad_day & in_italy, 0.1, "bid", "offer")
    assert failed(rows) == {("rescaled_share", "EUR", BAD_DAY)}


def test_ten_quotes_in_another_unit_fail():
    ten = pl.col("isin").is_in(GERMAN["isin"].head(10).implode())
    rows = scaled(GOOD, on_bad_day & ten, 100, "bid", "offer")
    assert failed(rows) == {("rescaled_quotes", "EUR", BAD_DAY)}


@pytest.mark.parametrize("factor", [0.01, 100])
def test_a_first_file_in_another_unit_fails(factor):
    rows = scaled(GOOD.filter(on_bad_day, ~in_euro), on_bad_day, factor, "bid", "offer")
    assert failed(rows) == {("rescaled_share", "GBP", BAD_DAY)}


@pytest.mark.parametrize("terms", [TERMS, bonds(2), bonds(1)], ids=["many", "two", "one"])
def test_one_bad_quote_is_a_warning(terms):
    rows = prices(terms)
    assert judged(scaled(rows, one_quote, 100, "bid", "offer"), terms) == {
        ("warning", "rescaled_quotes", "EUR", BAD_DAY)
    }
    assert judged(changed(rows, one_quote, bid="offer", offer="bid"), terms) == {
        ("warning", "crossed_quotes", "EUR", BAD_DAY)
    }


@pytest.mark.parametrize(
    "fault", [{"bid": "offer", "offer": "bid"}, {"bid": 0.0, "offer": 0.0}], ids=["swapped", "zero"]
)
def test_a_file_of_crossed_or_zero_quotes_fails(fault):
    rows = changed(GOOD, on_bad_day & in_euro, **fault)
    assert judged(rows) == {("failure", "crossed_share", "EUR", BAD_DAY)}


def test_a_crash_passes():
    assert judged(scaled(GOOD, pl.col("date") >= BAD_DAY, 0.3, "bid", "offer")) == set()


def test_a_bond_that_stays_worthless_is_reported_once():
    defaulted = (pl.col("date") >= EVE) & (pl.col("isin") == GERMAN["isin"][0])
    rows = scaled(GOOD, defaulted, 0.01, "bid", "offer")
    assert judged(rows) == {("warning", "rescaled_quotes", "EUR", EVE)}


@pytest.mark.parametrize("kept", [5, 24])
def test_a_truncated_file_is_a_warning_and_left_to_readiness(kept):
    rows = GOOD.filter(in_euro).filter(~on_bad_day | (pl.int_range(pl.len()).over("date") < kept))
    assert judged(rows) == {("warning", "missing_share", "EUR", BAD_DAY)}


def test_bonds_that_mature_together_are_not_missing():
    terms = changed(TERMS, in_italy, maturity_date=pl.lit("2024-06-14"))
    assert judged(GOOD.filter(~in_italy | (pl.col("date") < BAD_DAY)), terms) == set()


def test_prices_without_terms_pass_unless_the_isin_is_mistyped():
    assert judged(scaled(GOOD, on_bad_day & ~in_euro, 100, "bid"), TERMS.filter(in_euro)) == set()
    mistyped = isin("DE0000000").replace("DE0", "DE1")
    assert judged(changed(GOOD, one_quote, isin=pl.lit(mistyped))) == {
        ("warning", "mistyped_isins", "", BAD_DAY)
    }


def test_a_bad_second_source_stops_nothing():
    second = scaled(sent_again(GOOD, EVE), pl.col("date") == EVE, 100, "bid", "offer")
    rows = pl.concat(
        [GOOD.with_columns(source=pl.lit("primary")), second.with_columns(source=pl.lit("second"))]
    )
    assert failed(rows) == set()


def test_a_day_is_judged_alike_in_any_window_and_without_later_rows():
    long = prices(TERMS, business_days("2023-04-03", "2024-06-14"))
    rows = sent_again(sent_again(long, EVE), day("2024-04-02"), day("2024-04-04"))
    rows = scaled(rows, pl.col("date").is_in(DAYS[3:5]), 10, "bid", "offer").filter(
        (pl.col("date") != DAYS[9]) | in_italy
    )
    whole = findings("prices", bonds=TERMS, prices=rows)
    assert len({found.day for found in whole}) >= 4
    for each in [day("2024-04-04"), *DAYS[2:11], BAD_DAY]:
        by_then = rows.filter(pl.col("date") <= each)
        alone = findings("prices", each, each, bonds=TERMS, prices=by_then)
        assert alone == [found for found in whole if found.day == each]
