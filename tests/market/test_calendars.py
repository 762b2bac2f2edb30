"""The seven named calendars against QuantLib's, and the dates on which the two differ."""

from datetime import date, timedelta

import polars as pl
import pytest
import QuantLib as ql

from closemark.core.errors import UsageError
from closemark.market.calendars import calendar
from tests.support import day

QUANTLIB = {
    "TARGET": ql.TARGET(),
    "UK": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
    "US": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
    "CANADA": ql.Canada(ql.Canada.Settlement),
    "JAPAN": ql.Japan(),
    "AUSTRALIA": ql.Australia(),
    "WEEKDAYS": ql.WeekendsOnly(),
}
OPEN_UNLIKE_QUANTLIB = {
    "TARGET": ["1998-12-31"],  # the MTS base date
    # QuantLib puts the equinoxes before 2000 a day early, and dates Golden Week by today's law.
    "JAPAN": ["1998-03-20", "1998-05-06", "1998-09-22", "1999-09-22", "2003-05-06"],
}
CLOSED_UNLIKE_QUANTLIB = {
    "US": ["2001-09-12"],
    "JAPAN": ["1998-09-23", "1999-03-22", "1999-09-23"],
    "AUSTRALIA": ["1999-04-26", "2004-04-26", "2010-04-26"],  # for Anzac Day on a Sunday
}


@pytest.mark.parametrize("name", QUANTLIB)
def test_every_day_from_1998_to_2025_against_quantlib(name):
    first, last = date(1998, 1, 1), date(2025, 12, 31)
    every = (first + timedelta(n) for n in range((last - first).days + 1))
    theirs = {each for each in every if QUANTLIB[name].isBusinessDay(ql.Date.from_date(each))}
    ours = set(calendar(name).days(first, last))
    assert sorted(map(str, ours - theirs)) == OPEN_UNLIKE_QUANTLIB.get(name, [])
    assert sorted(map(str, theirs - ours)) == CLOSED_UNLIKE_QUANTLIB.get(name, [])


@pytest.mark.parametrize(
    ("name", "when", "is_open", "why"),
    [
        ("TARGET", "1998-12-25", False, "Christmas before the euro"),
        ("TARGET", "1998-01-01", False, "New Year before the euro"),
        ("TARGET", "1999-04-02", True, "Good Friday 1999"),
        ("TARGET", "1999-04-05", True, "Easter Monday 1999"),
        ("TARGET", "1999-12-31", False, "the millennium"),
        ("TARGET", "2000-04-21", False, "the first Good Friday"),
        ("TARGET", "2001-12-31", False, "the cash changeover"),
        ("TARGET", "2002-12-31", True, "an ordinary year end"),
        ("TARGET", "2021-12-27", True, "no day in lieu"),
        ("UK", "2011-04-29", False, "a royal wedding"),
        ("UK", "2020-05-04", True, "the May holiday was moved to the Friday"),
        ("UK", "2022-09-19", False, "the state funeral"),
        ("US", "2024-10-14", False, "Columbus Day, when shares trade"),
        ("US", "2024-11-11", False, "Veterans Day, when shares trade"),
        ("US", "2012-10-30", False, "Hurricane Sandy"),
        ("CANADA", "2024-08-05", False, "Civic Holiday"),
        ("CANADA", "2007-02-19", True, "before Family Day"),
        ("CANADA", "2008-02-18", False, "the first Family Day"),
        ("CANADA", "2021-09-30", False, "the first Day for Truth and Reconciliation"),
        ("CANADA", "2024-04-01", True, "Easter Monday"),
        ("CANADA", "2024-11-11", False, "Remembrance Day, when shares trade"),
        ("JAPAN", "2024-01-03", False, "the banks' New Year"),
        ("JAPAN", "2024-12-31", False, "the banks' year end"),
        ("JAPAN", "2019-05-01", False, "the accession"),
        ("AUSTRALIA", "2024-08-05", False, "Sydney's bank holiday"),
        ("AUSTRALIA", "2008-01-28", False, "in lieu of Australia Day"),
        ("AUSTRALIA", "2010-12-28", False, "in lieu of Christmas"),
        ("WEEKDAYS", "2024-12-25", True, "no holidays"),
        ("WEEKDAYS", "2024-12-28", False, "a Saturday"),
    ],
)
def test_known_dates(name, when, is_open, why):
    assert calendar(name).is_open(day(when)) == is_open, why


@pytest.mark.parametrize(
    ("start", "count", "expected"),
    [
        ("2024-03-28", 2, "2024-04-03"),
        ("2024-03-28", 0, "2024-03-28"),
        ("2024-04-02", -1, "2024-03-28"),
        ("2024-03-30", 0, "2024-04-02"),
        ("2024-03-30", 1, "2024-04-02"),
        ("2024-03-30", -1, "2024-03-28"),
    ],
)
def test_shifts_over_easter(start, count, expected):
    assert calendar("TARGET").shift(day(start), count) == day(expected)


def test_first_and_last_days_of_a_month():
    target = calendar("TARGET")
    assert target.last_day(day("2024-03-05")) == day("2024-03-28")
    assert target.first_day(day("2024-04-20")) == day("2024-04-02")


def test_the_holidays_feed_closes_and_opens_days_of_its_own_calendar_only():
    feed = pl.DataFrame(
        [(day("2024-12-24"), "TARGET", False), (day("2024-12-26"), "TARGET", True)],
        ["date", "calendar", "open"],
        orient="row",
    )

    def open_days(*arguments):
        return [d.day for d in calendar(*arguments).days(day("2024-12-23"), day("2024-12-27"))]

    assert open_days("TARGET", feed) == [23, 26, 27]
    assert open_days("UK", feed) == [23, 24, 27]
    assert open_days("TARGET") == [23, 24, 27]


def test_an_unknown_calendar_suggests_the_nearest():
    with pytest.raises(UsageError, match=r'"TARGET2".*"TARGET"'):
        calendar("TARGET2")
