"""Calendar-month arithmetic."""

from datetime import date, timedelta

DAY = timedelta(days=1)


def month_start(day: date, months_on: int = 0) -> date:
    year, month = divmod(day.year * 12 + day.month - 1 + months_on, 12)
    return date(year, month + 1, 1)


def month_end(day: date) -> date:
    return month_start(day, 1) - DAY


def month_end_before(day: date) -> date:
    return month_start(day) - DAY


def month_starts(first: date, last: date) -> list[date]:
    """The first day of every month from `first`'s to `last`'s."""
    count = (last.year - first.year) * 12 + last.month - first.month + 1
    return [month_start(first, step) for step in range(count)]
