"""The synthetic market's parts: one for each family."""

from collections.abc import Callable, Iterable

from closemark.demo import canada_market, euro_market, short_market, world_market
from closemark.demo.scenario import DemoFile, Scenario

_PARTS: list[Callable[[Scenario], Iterable[DemoFile]]] = [
    euro_market.files,
    canada_market.files,
    world_market.files,
    short_market.files,
]


def demo_files(scenario: Scenario) -> list[DemoFile]:
    return [file for part in _PARTS for file in part(scenario)]
