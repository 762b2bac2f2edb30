"""From cells to typed values, against a contract's columns."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from closemark.core.contracts import Column
from closemark.core.errors import DataError
from closemark.ingest.faults import Check

# Wide enough for any bond, and narrow enough to catch a slip such as the year 0224.
EARLIEST, LATEST = date(1900, 1, 1), date(2199, 12, 31)

_NO_NUMBER = ["N/A", "n/a", "NA", "#N/A"]
_BOOLEANS = dict.fromkeys(["true", "yes", "y", "1"], True) | dict.fromkeys(
    ["false", "no", "n", "0"], False
)
_KINDS: dict[type[pl.DataType], str] = {
    pl.Date: "a date such as 2024-05-16",
    pl.Datetime: "a time such as 2024-05-16 09:00:15",
    pl.Float64: "a number",
    pl.Int32: "a whole number",
    pl.Boolean: "true or false",
}


def tidy(column: Column, dtype: pl.DataType, where: str) -> pl.Expr:
    """The column as text, or as its own type if it has that already; null where it is blank."""
    cell = pl.col(column.name)
    if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
        raise DataError(f"{where}, {column.name}: a column of {dtype} cannot be read.")
    if dtype.is_float():
        cell = cell.fill_nan(None)  # as pandas writes an empty cell
    if dtype == column.dtype and dtype != pl.String:
        return cell
    if dtype == pl.Datetime:
        cell = cell.dt.replace_time_zone(None)
    if dtype == pl.Time:
        cell = cell.dt.to_string("%H:%M")
    # Going through text gives a 32-bit float the decimal that it stands for.
    text = cell.cast(pl.String).str.strip_chars()
    blank = (text == "") | text.is_in(_NO_NUMBER) if column.dtype.is_numeric() else text == ""
    return pl.when(~blank).then(text).alias(column.name)


def convert(column: Column, dtype: pl.DataType) -> pl.Expr:
    """The tidied column in the contract's type; null where it cannot be."""
    cell = pl.col(column.name)
    if dtype == column.dtype:
        return cell
    if column.dtype == pl.Date:
        if column.name == "month":
            cell = cell.str.replace(r"^(\d{4}-\d\d)$", "${1}-01")
        day = cell.str.extract(r"^(\d{4}-\d\d-\d\d)(?:[ T]00:00(?::00(?:\.0+)?)?)?$")
        return day.str.to_date("%Y-%m-%d", strict=False)
    if column.dtype == pl.Datetime:
        return cell.str.replace("T", " ").str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False)
    if column.dtype == pl.Boolean:
        return cell.str.to_lowercase().replace_strict(
            _BOOLEANS, default=None, return_dtype=pl.Boolean
        )
    number = cell.cast(pl.Float64, strict=False)
    if column.dtype.is_integer():
        number = pl.when(number == number.round()).then(number)
    return number.cast(column.dtype, strict=False)


def checks(column: Column, value: pl.Expr) -> Iterator[Check]:
    """What the contract asks of each tidied cell, whose converted `value` is given."""
    name, limits = column.name, column.limits
    if kind := _KINDS.get(type(column.dtype)):
        unreadable = (
            value.is_null() | ~value.is_finite() if column.dtype.is_float() else value.is_null()
        )
        yield Check(name, pl.col(name).is_not_null() & unreadable, f"is not {kind}")
    if column.dtype == pl.Date:
        outside = ~value.is_between(EARLIEST, LATEST)
        yield Check(name, outside, f"is not between {EARLIEST.year} and {LATEST.year}")
    if "minimum" in limits:
        yield Check(name, value < limits["minimum"], f"is below {limits['minimum']}")
    if "exclusiveMinimum" in limits:
        least = limits["exclusiveMinimum"]
        yield Check(name, value <= least, f"is not above {least}")
    if "maximum" in limits:
        yield Check(name, value > limits["maximum"], f"is above {limits['maximum']}")
    if "pattern" in limits:
        expected = column.description.rstrip(".")
        yield Check(name, ~value.str.contains(limits["pattern"]), f"is not valid ({expected})")
    if column.allowed:
        allowed, listed = list(column.allowed), ", ".join(map(str, column.allowed))
        if column.separator:
            each = value.str.split(column.separator).list.eval(pl.element().is_in(allowed))
            problem = f"is not a list of these, joined by {column.separator}: {listed}"
            yield Check(name, ~each.list.all(), problem)
        else:
            yield Check(name, ~value.is_in(allowed), f"is not one of {listed}")
