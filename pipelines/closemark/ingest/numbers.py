"""Numbers as people write them. The whole file settles which mark is the decimal one."""

import re
from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from closemark.ingest.faults import EXACT, Check
from closemark.ingest.reading import Reading

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_EITHER_WAY = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_FREQUENCIES = {
    **dict.fromkeys(["annual", "annually", "yearly"], "1"),
    **dict.fromkeys(["semiannual", "semi-annual", "semi-annually", "semiannually"], "2"),
    "quarterly": "4",
    "monthly": "12",
}
# Columns of thousands and more, where "25.000" may well be a whole number.
_LARGE = ("outstanding", "unavailable", "min_outstanding", "par", "amount")
_LEVELS = ("close", "open", "high", "level")


def read_numbers(
    cells: Mapping[str, pl.Series], separator: str | None, reading: Reading
) -> tuple[dict[str, pl.Series], list[Check]]:
    """Each text column as floats, null where it is blank or wrong; and why, where that helps."""
    stated = reading.source.decimal
    if stated == "." or (stated is None and separator != ";"):
        plain = {name: text.cast(pl.Float64, strict=False) for name, text in cells.items()}
        if all(plain[name].null_count() == text.null_count() for name, text in cells.items()):
            return plain, []

    written = {name: _written(text, name, reading) for name, text in cells.items()}
    shows = {
        mark: sum(
            int((each[mark] & ~each[other] & ~each["exact"]).sum()) for each in written.values()
        )
        for mark, other in _OTHER.items()
    }
    commonest = max(shows, key=shows.__getitem__)
    settled = stated or (commonest if shows[commonest] else None)
    values, checks = {}, []
    for name, each in written.items():
        # Without evidence, a point is the feeds' own mark, and semicolons go with a comma.
        usual = "," if separator == ";" and _is_per_100(name) and each["has_comma"].any() else "."
        mark = settled or usual
        other, text = _OTHER[mark], pl.col("text")
        doubtful = text.str.contains(_EITHER_WAY) & ~pl.col("exact")
        is_grouped = doubtful & text.str.contains(other, literal=True)
        if not settled:
            large = separator == ";" and name in _LARGE + _LEVELS
            unsure = doubtful if large else is_grouped
        else:
            unsure = is_grouped & _is_per_100(name)
        digits = text.str.replace_all(f"[{other} ']", "").str.replace(",", ".", literal=True)
        digits = pl.when("exact").then(text).when(pl.col(mark), ~unsure).then(digits)
        digits = pl.when("hundredths").then(digits + "e-2").otherwise(digits)
        foreign = (pl.col(other) & ~pl.col(mark) | unsure) & ~pl.col("exact")
        values[name], wrong = each.select(
            value=digits.cast(pl.Float64, strict=False), wrong=foreign
        )
        advice = reading.setting("decimal", ".", ",")
        problem = (
            f"is not a number with a decimal {_NAMES[mark]}, which "
            + ("the source's decimal asks for" if stated else "the file's other numbers have")
            if settled
            else "is ambiguous: no number in the file shows whether that mark is for decimals or "
            f"for thousands. Set {advice}"
        )
        checks.append(Check(name, pl.lit(wrong), problem))
    return values, checks


def scaled(values: pl.Series, factor: Decimal) -> pl.Series:
    """In decimal arithmetic, so that 0.0525 times 100 is the very float that 5.25 is."""
    distinct = values.drop_nulls().unique()
    products = [float(Decimal(repr(value)) * factor) for value in distinct]
    return values.replace(distinct, pl.Series(products, dtype=pl.Float64))


def factor_of(name: str, reading: Reading) -> Decimal | None:
    """One `scale` for the whole file is for every column of decimals that the file gives."""
    scale = reading.source.scale
    if isinstance(scale, dict):
        return scale.get(name)
    is_float = name in reading.contract.schema and reading.contract.schema[name].is_float()
    return scale if is_float and name not in reading.constants else None


def _is_per_100(name: str) -> bool:
    return name in ("price", "bid", "offer") or name.endswith("_pct")


def _written(cells: pl.Series, name: str, reading: Reading) -> pl.DataFrame:
    """Each cell's bare text, and whether it is a number with each decimal mark."""
    cell = pl.col("cell")
    text = cell.str.strip_prefix(EXACT).str.normalize("NFKC")
    text = text.str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
    # Accounts write a negative number in brackets, or with its sign behind.
    text = text.str.replace(r"^(?:\((\d[^()]*)\)|(\d[^-]*)-)$", "-${1}${2}")
    if name == "frequency":
        text = text.str.to_lowercase().replace(_FREQUENCIES)
    # With a scale too, a percent sign could be counted twice.
    if (_is_per_100(name) or name in ("value", "weight")) and factor_of(name, reading) is None:
        text = text.str.replace(" ?%$", "")
    frame = cells.to_frame("cell").select(
        text=text,
        exact=cell.str.starts_with(EXACT),
        hundredths=cell.str.ends_with("%") & (name == "weight"),
    )
    return frame.with_columns(
        *(pl.col("text").str.contains(_pattern(mark)).alias(mark) for mark in _OTHER),
        has_comma=pl.col("text").str.contains(","),
    )


def _pattern(mark: str) -> str:
    point, group = re.escape(mark), re.escape(_OTHER[mark])
    plain = rf"(\d+({point}\d*)?|{point}\d+)([eE][-+]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(({group}\d{{3}})+|( \d{{3}})+|('\d{{3}})+)({point}\d*)?"
    return rf"^[-+]?({plain}|{grouped})$"
