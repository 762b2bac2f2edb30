"""A step is held to what it declares."""

from dataclasses import dataclass
from datetime import date

import polars as pl
import pytest

from closemark.core.family import Family
from closemark.core.indexes import IndexDefinition
from closemark.core.outline import Outline
from closemark.core.steps import Outcome, State, Step, Window

WINDOW = Window([], date(2024, 1, 31), date(2024, 2, 1), feeds=None)


@dataclass
class Quotes:
    bid: float


@dataclass
class Weights:
    share: float


def quote(window: Window) -> Outcome[Quotes]:
    return Outcome(Quotes(99.0))


def weigh(window: Window) -> Outcome[Weights]:
    return Outcome(Weights(0.5))


def value(window: Window, weights: Weights, quotes: Quotes) -> Outcome[float]:
    return Outcome(weights.share * quotes.bid)


def family(*functions):
    outline = Outline("trial", "Trial", tuple(function.__name__ for function in functions))
    return Family(outline, IndexDefinition, list(map(Step, functions)), lambda *_: None)


def test_a_step_is_handed_the_products_that_it_names_whatever_their_order():
    products = []
    for step in family(quote, weigh, value).steps:
        products.append(step(WINDOW, products).product)
    assert products[-1] == 49.5


@pytest.mark.parametrize("functions", [(quote, value), (quote, value, weigh)])
def test_a_family_is_refused_if_no_earlier_step_gives_what_one_takes(functions):
    with pytest.raises(TypeError, match="trial: no step before value gives Weights"):
        family(*functions)


@pytest.mark.parametrize(
    "made", [{"tables": {"index_levels": pl.DataFrame()}}, {"state": {State("levels"): None}}]
)
def test_a_table_or_state_that_is_not_declared_is_refused(made):
    def stray(window: Window) -> Outcome[None]:
        return Outcome(None, **made)

    with pytest.raises(TypeError, match=r"stray does not declare .*levels"):
        Step(stray)(WINDOW, [])
