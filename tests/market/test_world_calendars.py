"""The calendars of the markets that only CaRD holds."""

import pytest
import QuantLib as ql

from closemark.market.calendars import calendar
from tests.support import day

WEEKDAYS = calendar("WEEKDAYS").days(day("2007-01-01"), day("2024-12-31")).to_list()


@pytest.mark.parametrize(
    ("name", "oracle", "differences"),
    [
        ("CHINA", ql.China(ql.China.IB), ["2007-04-04"]),  # before Qingming was a holiday
        ("DENMARK", ql.Denmark(), []),
        ("MEXICO", ql.Mexico(), []),
        ("NORWAY", ql.Norway(), []),
        ("POLAND", ql.Poland(), ["2018-11-12"]),  # a single holiday, for the centenary
        ("SWEDEN", ql.Sweden(), []),
        ("SWITZERLAND", ql.Switzerland(), []),
    ],
)
def test_weekdays_agree_with_quantlib(name, oracle, differences):
    days = calendar(name)
    found = [d for d in WEEKDAYS if days.is_open(d) != oracle.isBusinessDay(ql.Date.from_date(d))]
    assert [str(d) for d in found] == differences


@pytest.mark.parametrize(
    ("name", "closed"),
    [
        ("ISRAEL", "2024-04-23"),
        ("KOREA", "2024-05-01"),
        ("MALAYSIA", "2024-02-01"),
        ("NEW_ZEALAND", "2024-06-28"),
        ("SINGAPORE", "2024-08-09"),
        ("SOUTH_AFRICA", "2024-09-24"),
    ],
)
def test_a_national_holiday_closes_its_own_market_only(name, closed):
    assert not calendar(name).is_open(day(closed))
    assert calendar("WGBI").is_open(day(closed))


def test_the_index_closes_only_for_christmas_and_new_year_as_observed():
    closed = [
        str(d) for d in WEEKDAYS if 2021 <= d.year <= 2023 and not calendar("WGBI").is_open(d)
    ]
    assert closed == [
        *("2021-01-01", "2021-12-27", "2022-01-03", "2022-12-26", "2023-01-02", "2023-12-25")
    ]
