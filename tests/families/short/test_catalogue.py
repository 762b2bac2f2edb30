"""The built-in indexes, and what users' own take from them."""

import tomllib
from collections import Counter

import pytest

from closemark.core.config import Config
from closemark.core.errors import UsageError
from closemark.families.catalogue import all_indexes
from closemark.families.short.built_in import BUILT_IN

# Daily Short 7.2, with the leverages that each stem comes in.
STEMS = {"BRICUS": "123", "FCNACS": "123", "FMIBI": "1235", "FTGMIL": "123", "FTSTIS": "123"}
STEMS |= {"UKXI": "1235", "MCXI": "123", "SLQSPS": "123", "USCCLS": "123", "XINUS": "123"}
STEMS |= {"WIJPNS": "123", "FTKLPS": "1"}
WITHOUT_X = {"FMIBI": "12", "UKXI": "2", "SLQUSS": "123", "SLQUKMS": "123", "SLQJPLS": "123"}


def defined(keys):
    return all_indexes(Config(**tomllib.loads(f'[[index]]\nid = "MINE"\n{keys}')))["MINE"]


def test_the_49_codes_and_their_leverages():
    expected = {f"{stem}{k}X": int(k) for stem, each in STEMS.items() for k in each}
    expected |= {f"{stem}{k}": int(k) for stem, each in WITHOUT_X.items() for k in each}
    assert {index.id: index.leverage for index in BUILT_IN} == expected | {"UKXS": 1}
    assert len(BUILT_IN) == len({index.name for index in BUILT_IN}) == 49


def test_their_rates_and_costs():
    assert Counter((i.rate_id, i.days_in_year, i.level_currency) for i in BUILT_IN) == {
        ("SONIA", 365, "GBP"): 12,
        ("EONIA", 360, "EUR"): 9,
        ("TIBOR", 365, "JPY"): 6,
        ("HIBOR", 365, "HKD"): 3,
        ("SORA", 365, "SGD"): 3,
        ("FEDFUNDS", 360, "USD"): 15,
        (None, 365, "MYR"): 1,
    }
    costly = {i.id: i.transaction_cost_pct for i in BUILT_IN if i.transaction_cost_pct}
    assert costly == dict.fromkeys(["XINUS1X", "XINUS2X", "XINUS3X"], 0.15)
    assert [i.id for i in BUILT_IN if not i.borrowing] == ["FTKLPS1X"]
    assert not any(index.conversion for index in BUILT_IN)


def test_what_is_not_given_follows_the_new_underlying_rate_and_leverage():
    mine = defined('extends = "UKXI2X"\nunderlying = "DAX"\nrate = "EONIA"\nleverage = 3')
    assert (mine.trigger_pct, mine.days_in_year, mine.level_currency) == (20, 360, "EUR")
    assert mine.conversion is None


def test_a_currency_that_is_not_the_underlyings_converts():
    assert defined('extends = "UKXI2X"\ncurrency = "USD"').conversion == ("GBP", "USD")
    assert defined('extends = "UKXI2X"\ncurrency = "GBP"').conversion is None


@pytest.mark.parametrize("none", ['"none"', '""', "false"])
def test_interest_can_be_switched_off(none):
    assert defined(f'extends = "FMIBI1"\nrate = {none}').rate_id is None


@pytest.mark.parametrize("written", ['"16:30"', "16:30:00"])
def test_close_time_is_text_or_a_toml_time(written):
    assert str(defined(f'extends = "UKXS"\nclose_time = {written}').close_time) == "16:30:00"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('family = "short"\nunderlying = "DAX"\nleverage = 2', "rate is missing"),
        ('family = "short"\nleverage = 2', "underlying is missing"),
        ('extends = "UKXS"\nunderlying = "SMI"\nrate = "SARON"', "day_count_basis is missing"),
        ('extends = "UKXS"\nleverage = 7', "reset_trigger_pct is missing"),
        ('extends = "UKXS"\nleverage = -2', "leverage = -2"),
        ('extends = "UKXS"\nreset_trigger_pct = 0.2', "reset_trigger_pct = 0.2"),
        ('extends = "UKXS"\nclose_time = 1630', "local time"),
        ('extends = "UKXS"\nclose_time = "16:30+01:00"', "local time"),
        ('extends = "UKXS"\nborrowing = 0.15', "borrowing = 0.15"),
        ('extends = "UKXS"\nbase_price_level = 50', "drop base_price_level"),
        ('extends = "UKXS"\nbase_level = 1e30', "base level"),
    ],
)
def test_a_definition_that_leaves_a_guess_is_refused(keys, message):
    with pytest.raises(UsageError, match=message):
        defined(keys)
