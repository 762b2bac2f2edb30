"""The synthetic market's parts: one for each family."""

from closemark.demo import canada_market, euro_market, short_market, world_market
from closemark.demo.scenario import DemoFile, Scenario

_PARTS = (euro_market, canada_market, world_market, short_market)


def demo_files(scenario: Scenario) -> list[DemoFile]:
    return [file for part in _PARTS for file in part.files(scenario)]
