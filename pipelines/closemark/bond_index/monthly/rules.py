"""What a monthly rule book says, and the profiles that it fixes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Generic

import numpy as np
import polars as pl

from closemark.bond_index.definition import Index
from closemark.bond_index.selection import Rule, Screen, in_words
from closemark.bond_index.weighting import OCCASION, ProfileKey, Weighted, key_frame
from closemark.core.dates import month_start
from closemark.core.family import Finding
from closemark.core.steps import Feeds, Results
from closemark.market.calendars import Calendar

OFFICIAL = "the official profile"  # the reason for whatever one changes


@dataclass(frozen=True)
class Timetable(ABC, Generic[Index]):
    """One market's month. Any day of a month stands for that month."""

    calendar: Calendar

    @abstractmethod
    def selection_day(self, index: Index, month: date) -> date:
        """The day on which the next month's profile is fixed."""

    def base_day(self, index: Index) -> date:
        """The first day on which the index may start."""
        return index.base_date

    def next_effective(self, month: date) -> date:
        return self.calendar.first_day(month_start(month, 1))


@dataclass(frozen=True)
class Judged(Generic[Index]):
    """The verdicts for some profiles. Each has the number of its `row` of the facts."""

    indexes: Sequence[Index]
    keys: Sequence[ProfileKey]
    facts: pl.DataFrame
    verdicts: pl.DataFrame
    feeds: Feeds


class MonthlyRules(ABC, Generic[Index]):
    """A family gives the abstract methods and the words, and overrides what else differs."""

    selection_day_name: str  # what the rule book calls the selection day
    selected_under: str  # the rule that takes a bond which fails none
    # The reasons that are published for a change of par, and for a bond that is no longer judged.
    resized: str
    no_longer_a_candidate: str
    held_under: str = ""  # the rule by which a profile is kept when no bond is eligible
    # True if a profile can be fixed from its day's data after that day. Otherwise an index fixes
    # its first profile before it starts, or on the data of its first day.
    looks_back: bool = False
    own_tables: Sequence[str] = ()  # those that `weigh` makes

    @abstractmethod
    def timetable(self, index: Index, feeds: Feeds) -> Timetable[Index]: ...

    @abstractmethod
    def eligibility(self, index: Index) -> Sequence[Rule]:
        """The rules, for rows of `facts`. The first that a bond fails is given as the reason."""

    @abstractmethod
    def facts(
        self,
        index: Index,
        occasions: pl.DataFrame,
        prices: pl.DataFrame,
        feeds: Feeds,
        always: Sequence[str] = (),
    ) -> pl.DataFrame:
        """What the rules ask of each candidate in the index's market, with its `isin` and `par`.

        An occasion is the `date` of the data, and a profile's `effective_date`. `prices` are rows
        of `Prices`. The bonds in `always` are candidates whatever they are.
        """

    @abstractmethod
    def prices_until(self, index: Index, feeds: Feeds, day: date) -> pl.DataFrame:
        """The prices for `facts`, on a day and the months before it, outside any run."""

    def weigh(self, judged: Judged[Index]) -> Weighted:
        """The par of each selected bond."""
        return Weighted(judged.verdicts)

    def is_optimised(self, index: Index) -> bool:
        """Whether `weigh` may leave an eligible bond out."""
        return False

    def explain_weight(
        self, index: Index, bond: pl.DataFrame, day: date, results: Results
    ) -> tuple[list[Finding], str]:
        """How `weigh` treated an eligible bond, whose facts these are, with a note in words."""
        return [], ""

    def projected_key(self, index: Index, feeds: Feeds, day: date) -> ProfileKey:
        """The key that shows the next profile, on a day before it is fixed."""
        timetable = self.timetable(index, feeds)
        fixed_on = timetable.selection_day(index, day) if self.looks_back else day
        return ProfileKey(index.id, fixed_on, timetable.next_effective(day))


def judge(
    rules: MonthlyRules[Index],
    indexes: Sequence[Index],
    keys: Sequence[ProfileKey],
    facts: pl.DataFrame,
) -> pl.DataFrame:
    """Each key's verdict on each of its candidates, in the order of the keys and of the facts."""
    screen = Screen(facts)
    books = [rules.eligibility(index) for index in indexes]
    words = [each for book in books for each in in_words(book, rules.selected_under)]
    # For each index and row of the facts, the place of its verdict in `words`.
    first_words = np.cumsum([0, *(len(book) + 1 for book in books[:-1])])
    said = first_words[:, np.newaxis] + np.array([screen.verdicts(book) for book in books])

    numbers = {index.id: number for number, index in enumerate(indexes)}
    wanted = key_frame(keys).with_columns(_index=pl.col("index_id").replace_strict(numbers))
    candidates = facts.select(*OCCASION, "isin", "par").with_row_index("row")
    rows = wanted.join(candidates, on=OCCASION, maintain_order="left_right")
    table = pl.DataFrame(words, ["selected", "rule", "reason"], orient="row")
    return rows.drop("_index").hstack(table[said[rows["_index"], rows["row"]]])


def fix(
    rules: MonthlyRules[Index],
    indexes: Sequence[Index],
    keys: Sequence[ProfileKey],
    prices: pl.DataFrame,
    feeds: Feeds,
) -> Weighted:
    """Fix the profile of each key. It is a pure function of the data of the key's day."""
    occasions = key_frame(keys).select(OCCASION).unique().sort(OCCASION)
    facts = rules.facts(indexes[0], occasions, prices, feeds)
    return rules.weigh(Judged(indexes, keys, facts, judge(rules, indexes, keys, facts), feeds))
