import pytest

from tests.families.card.world import INDEXES, calculate, index, world


@pytest.fixture(scope="session")
def whole():
    """Every built-in index, and an unhedged one, from the fixing of May 2024 into July."""
    return calculate([*INDEXES.values(), index("UNHEDGED", hedged=False)], world())
