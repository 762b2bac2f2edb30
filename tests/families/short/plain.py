"""A second implementation of the Daily Short rules, in exact fractions and plain loops.

It shares no code with closemark.
"""

from datetime import timedelta
from fractions import Fraction
from math import floor


def number(value):
    return Fraction(str(value))


def to_places(value, places):
    return Fraction(floor(value * 10**places + Fraction(1, 2)), 10**places)


def session_end(level, k, start, end, carry=0, cost=0):
    move = end / start - 1
    return to_places(max(0, level * (1 - k * move + carry - k * (k + 1) * abs(move) * cost)), 13)


def rate_on(rates, day):
    return next(rates[d] for d in (day - timedelta(days=n) for n in range(11)) if d in rates)


def daily_levels(bars, rates, k, trigger, basis):
    """`bars` is (day, open, high, close), and `rates` is by day, in percent. Without fees.

    Gives the level by day, and the days on which a reverse split took effect.
    """
    levels, splits, low_on = {bars[0][0]: Fraction(10_000)}, [], None
    for n in range(1, len(bars)):
        (before, _, _, start), (day, open_, high, close) = bars[n - 1], bars[n]
        level = levels[before]
        if low_on is not None and n == low_on + 3:
            level, low_on = level * 100, None
            splits.append(day)
        carry = (k + 1) * rate_on(rates, before) / 100 / basis * (day - before).days
        while level and max(open_, high, close) >= start * (1 + trigger):
            reset_at = max(start * (1 + trigger), open_)
            level, start, carry = session_end(level, k, start, reset_at, carry), reset_at, 0
        levels[day] = level = session_end(level, k, start, close, carry)
        if level == 0:
            break
        if level < 100 and low_on is None:
            low_on = n
    return levels, splits


def intraday(values, level, start, k, trigger, carry, cost):
    """`values` has the underlying at every pulse, the last being its close.

    Gives each pulse's level and status, and each session's closing level.
    """
    shown, closes, reset_on, peak, held = [], [], None, None, None
    for n, value in enumerate(values):
        if reset_on is not None and n - reset_on == 68:
            reset_on = None
        if reset_on is None:
            held = session_end(level, k, start, value, carry, cost)
            if held and value >= start * (1 + trigger) and len(values) - 1 - n >= 68:
                reset_on, peak = n, value
        elif n - reset_on <= 60:
            peak = max(peak, value)
            if n - reset_on == 60:
                held = level = session_end(level, k, start, peak, carry, cost)
                start, carry = peak, 0
                closes += [level] if level else []
        if held == 0:
            return [*shown, (0, "C")], [*closes, 0]
        shown.append((held, "X" if reset_on is not None else "R" if closes else "N"))
    return shown, [*closes, held]
