"""The made-up Canadian high-yield market. It has no files yet."""

from collections.abc import Iterable

from closemark.demo.scenario import DemoFile, Scenario


def files(scenario: Scenario) -> Iterable[DemoFile]:
    return ()
