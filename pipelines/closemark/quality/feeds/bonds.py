"""Bonds: identifiers, and terms that contradict each other.

Terms from which no cash flows can be made are refused with their file. These can be calculated
with, and are probably wrong.
"""

from datetime import timedelta

import polars as pl

from closemark.bonds.terms import has_feature
from closemark.core.steps import Feeds
from closemark.quality.measures import NO_MARKET, Sheet, count, words

_ISIN = r"^[A-Z]{2}[A-Z0-9]{9}[0-9]$"
_EIGHTHS = dict(zip("⅛¼⅜½⅝¾⅞", range(1, 8), strict=True))
# 4.25%, 4,25 %, 4¼% and 4 1/4%.
_NAMED_COUPON = r"(?:^|\s)(\d{1,2}(?:[.,]\d+)?)\s?(?:([⅛¼⅜½⅝¾⅞])|\s(\d)/(\d))?\s?%"
_FRACTION_BELOW_PCT = 0.15


def has_right_check_digit(isin: str) -> bool:
    """ISO 6166: letters count as 10 to 35, and the digits then pass Luhn's test."""
    digits = "".join(str(int(character, 36)) for character in isin)
    doubled = "".join(str(int(d) * (1 + n % 2)) for n, d in enumerate(reversed(digits)))
    return sum(map(int, doubled)) % 10 == 0


def _with_wrong_digit(isins: pl.Series) -> pl.Expr:
    shaped = isins.filter(isins.str.contains(_ISIN))
    return pl.col("isin").is_in([i for i in shaped.unique() if not has_right_check_digit(i)])


def mistyped_isins(rows: pl.DataFrame) -> Sheet:
    """For a feed that names bonds. A bond without terms is no fault, but a typing error is."""
    unknown = rows.filter(pl.col("market") == NO_MARKET).select(
        "date", "market", "isin", "batch_id"
    )
    is_wrong = _with_wrong_digit(unknown["isin"].unique())
    return Sheet(unknown.filter(is_wrong), count("mistyped_isins", is_wrong, pl.col("isin")))


def bonds(rows: pl.DataFrame, feeds: Feeds) -> list[Sheet]:
    begins = pl.max_horizontal("valid_from", pl.min_horizontal("auction_date", "issue_date"))
    replaced = pl.col("valid_from").shift(-1).over("isin") - timedelta(days=1)
    rows = rows.sort("isin", "valid_from").with_columns(
        date=begins,
        until=pl.min_horizontal("maturity_date", replaced),
        market="currency",
        earlier_pct=pl.col("coupon_pct").shift().over("isin"),
        named_pct=_named_coupon(),
    )
    return [_identifiers(rows), _terms(rows)]


def _identifiers(rows: pl.DataFrame) -> Sheet:
    isin = pl.col("isin")
    is_shaped, is_wrong = isin.str.contains(_ISIN), _with_wrong_digit(rows["isin"])

    def bonds_with(condition: pl.Expr) -> pl.Expr:
        return isin.filter(condition).n_unique().over("market")

    # Where most identifiers are not ISINs, they are the desk's own, and have no check digit.
    right = bonds_with(is_shaped & ~is_wrong)
    rows = rows.with_columns(among_isins=(right >= 2) & (right > bonds_with(~is_shaped | is_wrong)))
    among_isins = pl.col("among_isins")
    is_odd = pl.when(among_isins).then(~is_shaped).otherwise(is_wrong)
    wrong_digits = count("wrong_check_digits", is_wrong & among_isins, isin)
    return Sheet(rows, wrong_digits, count("odd_identifiers", is_odd, isin))


def _terms(rows: pl.DataFrame) -> Sheet:
    coupon, named = pl.col("coupon_pct"), pl.col("named_pct")
    issue, maturity, auction = pl.col("issue_date"), pl.col("maturity_date"), pl.col("auction_date")
    pays = (pl.col("coupon_type") == "fixed") & (coupon > 0)
    paid = coupon.filter(pays)
    rows = rows.with_columns(
        all_tiny=((paid.max() < _FRACTION_BELOW_PCT) & (paid.n_unique() >= 3)).over("market")
    )

    def is_100_times(other: pl.Expr) -> pl.Expr:
        return (coupon / other).log10().abs().is_between(1.99, 2.01)

    reference = pl.when(is_100_times(named)).then(named).otherwise("earlier_pct")
    is_bill = pl.col("sector") == "bill"
    oddity = (
        pl.when(pays, (named - coupon).abs() > 0.011)
        .then(words('pays {}% and is named "{}"', coupon, "name"))
        .when(coupon > 0, is_bill | has_feature("strip"))
        .then(words("is a bill or a strip, and pays {}%", coupon))
        .when(is_bill, maturity - issue > timedelta(days=2 * 366))
        .then(words("is a bill, and runs from {} to {}", issue, maturity))
        .when(auction > issue)
        .then(words("is first sold on {}, after it first settles on {}", auction, issue))
        .when(pays, "all_tiny")
        .then(words("pays {}%, and no bond of its market pays more than a fraction", coupon))
    )
    pays_other = words(
        "{} pays {}%, where its name or earlier terms say {}%", "isin", coupon, reference
    )
    sold_late = words("{} is first sold on {} and matures on {}", "isin", auction, maturity)
    return Sheet(
        rows,
        count("rescaled_coupons", pays & is_100_times(reference), pays_other),
        count("impossible_terms", auction >= maturity, sold_late),
        count("odd_terms", oddity.is_not_null(), words("{} {}", "isin", oddity)),
    )


def _named_coupon() -> pl.Expr:
    whole, glyph, above, below = (pl.col("name").str.extract(_NAMED_COUPON, n) for n in range(1, 5))
    fraction = pl.coalesce(
        glyph.replace_strict(_EIGHTHS, default=None, return_dtype=pl.Float64) / 8,
        above.cast(pl.Float64, strict=False) / below.cast(pl.Float64, strict=False),
        0.0,
    )
    return whole.str.replace(",", ".").cast(pl.Float64, strict=False) + fraction
