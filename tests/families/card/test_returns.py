"""Levels, hedges and attribution, against the rule book's formulas worked a bond at a time."""

from datetime import timedelta

import polars as pl
import pytest

from tests.families.card.plain import Bond
from tests.families.card.world import (
    BONDS,
    UNIVERSE,
    calculate,
    dollars,
    index,
    settlement,
    world,
)
from tests.support import business_days, day

BY_ISIN = {bond.isin: bond for bond in BONDS}


def month_to_date(feeds, par, base, opening, when, deposits=None, bonds=BY_ISIN):
    """Local, unhedged and hedged growth since `opening`, and the hedge's face by currency."""
    start, end = settlement(opening), settlement(when)
    month_days = ((start + timedelta(32)).replace(day=1) - timedelta(1)).day
    quotes = {(row["isin"], day(row["date"])): row["bid"] for row in feeds["prices"]}
    fx_days = sorted({day(row["date"]) for row in feeds["fx"]})

    def clean(isin, by):
        return quotes[max(key for key in quotes if key[0] == isin and key[1] <= by)]

    def rates(currency, by):
        fixed = max(d for d in fx_days if d <= by)
        return [a / b for a, b in zip(dollars(currency, fixed), dollars(base, fixed), strict=True)]

    bought, local, unhedged, hedged, faces = 0, 0, 0, 0, {}
    for isin, amount in par.items():
        bond = bonds[isin]
        (s0, forward), (s1, _) = rates(bond.currency, opening), rates(bond.currency, when)
        v0 = clean(isin, opening) + bond.accrued(start)
        rate = (deposits or {}).get(bond.currency, 0) / 100 / 360
        cash = sum(a * (1 + rate * (end - d).days) for d, _, a in bond.flows(start) if d <= end)
        v1 = cash + (clean(isin, when) + bond.accrued(end) if end < bond.maturity else 0)
        face = cash + bond.dirty(end, bond.yield_pct(start, v0))
        sold_at = s0 + (forward - s0) * (end - start).days / month_days
        bought += amount * v0 * s0
        local += amount * v1 * s0
        unhedged += amount * v1 * s1
        hedged += amount * (face * sold_at + (v1 - face) * s1)
        faces[bond.currency] = faces.get(bond.currency, 0) + amount * face / 100
    return local / bought, unhedged / bought, hedged / bought, faces


def growth(result, index_id, after, through, column):
    levels = result.tables["index_levels"].filter(
        pl.col("date").is_between(after, through, closed="right"), index_id=index_id
    )
    return (1 + levels[column] / 100).product()


@pytest.mark.parametrize(
    ("index_id", "base"), [(UNIVERSE, "USD"), ("CFIIXPVJ", "JPY"), ("CFIIXPVG", "GBP")]
)
def test_every_day_of_a_month_with_coupons_and_a_holiday(whole, index_id, base):
    opening, par = day("2024-05-31"), whole.profile("2024-06-03", index_id)
    for when in business_days("2024-06-03", "2024-06-28", "WEEKDAYS"):
        *expected, faces = month_to_date(world(), par, base, opening, when)
        columns = ("local_return_pct", "unhedged_return_pct", "return_pct")
        found = [growth(whole, index_id, opening, when, column) for column in columns]
        assert found == pytest.approx(expected, abs=1e-12)
        assert whole.level(str(when), index_id=index_id) == pytest.approx(100 * found[2], abs=1e-10)
    hedges = whole.rows("hedges", "currency", "face_value", index_id=index_id, date="2024-05-31")
    assert dict(hedges) == pytest.approx({c: f for c, f in faces.items() if c != base}, rel=1e-12)


def test_months_are_chained_on_the_new_profile(whole):
    par = whole.profile("2024-07-01", "CFIIXPVU")
    _, _, hedged, _ = month_to_date(world(), par, "USD", day("2024-06-28"), day("2024-07-03"))
    june, july = (whole.level(d, index_id="CFIIXPVU") for d in ("2024-06-28", "2024-07-03"))
    assert july / june == pytest.approx(hedged, abs=1e-12)


def test_an_unhedged_index_follows_the_unhedged_return(whole):
    own, other = (
        whole.rows("index_levels", column, index_id=index_id)
        for column, index_id in (("return_pct", "UNHEDGED"), ("unhedged_return_pct", UNIVERSE))
    )
    assert own == other
    assert whole.rows("hedges", "currency", index_id="UNHEDGED") == []


def test_the_worked_case():
    """A bond at par pays 0.25 a month, so V0 is 100, H is 100.25 and, at 100.75, V1 is 101."""
    bond = Bond("DE1", "DE", "EUR", 3.0, 12, day("2030-01-28"), 1e9)
    feeds = world("2024-05-31", "2024-06-28", (bond,))
    feeds["bonds"] = [
        feeds["bonds"][0] | {"issue_date": "2020-01-31", "maturity_date": "2030-01-31"}
    ]
    feeds["prices"] = [
        row | {"bid": 100.75 if row["date"] == "2024-06-28" else 100.0} for row in feeds["prices"]
    ]
    feeds["fx"] = [
        row | {"spot": 1.10 if row["date"] == "2024-05-31" else 1.08, "forward_1m": 1.102}
        for row in feeds["fx"]
    ]
    result = calculate([index(), index("UNHEDGED", hedged=False)], feeds)
    assert result.level("2024-06-28", index_id=UNIVERSE) - 100 == pytest.approx(1.16864, abs=5e-6)
    assert result.level("2024-06-28", index_id="UNHEDGED") - 100 == pytest.approx(
        -0.83636, abs=5e-6
    )
    hedge = result.one("hedges", "face_value", "spot", "forward", date="2024-05-31")
    assert hedge == pytest.approx((1.0025e9, 1.10, 1.102))


def still_yield(bond, when):
    return bond.coupon_pct - 1.7


def wild_with_no_premium(currency, when):
    spot = dollars(currency, when)[0] * (1 + 0.3 * (when.toordinal() * ord(currency[1]) % 7))
    return spot, spot


def test_with_no_premium_and_still_yields_the_hedged_return_is_the_local_one():
    feeds = world("2022-08-22", "2022-09-30", yields=still_yield, rates=wild_with_no_premium)
    feeds["rates"] = [{"date": "2022-08-31", "rate_id": "JPY-1M", "rate_pct": 9.0}]
    result = calculate([index(), index("CFIIXPVG")], feeds)
    # A price carried over a local holiday implies another yield.
    holidays = {day("2022-09-05"), day("2022-09-19"), day("2022-09-23")}
    for index_id in (UNIVERSE, "CFIIXPVG"):
        for when in set(business_days("2022-09-01", "2022-09-30")) - holidays:
            hedged, local = (
                growth(result, index_id, day("2022-08-31"), when, f"{kind}return_pct")
                for kind in ("", "local_")
            )
            assert hedged == pytest.approx(local, abs=1e-12)
        assert (
            abs(
                growth(
                    result, index_id, day("2022-08-31"), day("2022-09-30"), "unhedged_return_pct"
                )
                - 1
            )
            > 0.01
        )


def test_cash_earns_the_deposit_rate_until_november_2022():
    bonds = tuple(
        Bond(f"DE{month}", "DE", "EUR", 8.0, 1, day(f"2030-{month}-05"), 1e9) for month in (10, 11)
    )
    feeds = world("2022-09-20", "2022-11-30", bonds)
    feeds["rates"] = [
        {"date": d, "rate_id": "EUR-1M", "rate_pct": 5.0} for d in ("2022-09-29", "2022-10-31")
    ]
    result, known = calculate([index()], feeds), {bond.isin: bond for bond in bonds}
    par = dict.fromkeys(known, 1e9)
    for opening, end, rate in (("2022-09-30", "2022-10-31", 5.0), ("2022-10-31", "2022-11-30", 0)):
        expected = month_to_date(feeds, par, "USD", day(opening), day(end), {"EUR": rate}, known)
        assert result.level(end) / result.level(opening) == pytest.approx(expected[2], abs=1e-13)


def test_a_bond_that_matures_while_held_is_cash_to_the_month_end():
    bonds = (Bond("DE0", "DE", "EUR", 3.0, 1, day("2024-06-15"), 5e9), BY_ISIN["DE8"])
    feeds, par = world(bonds=bonds), {"DE0": 5e9, "DE8": 1e9}
    feeds["official_profiles"] = [
        {"index_id": UNIVERSE, "effective_date": "2024-06-03", "isin": isin, "par": amount}
        for isin, amount in par.items()
    ]
    result, known = calculate([index()], feeds), {bond.isin: bond for bond in bonds}
    for end in ("2024-06-14", "2024-06-17", "2024-06-28"):
        expected = month_to_date(feeds, par, "USD", day("2024-05-31"), day(end), bonds=known)
        assert result.level(end) == pytest.approx(100 * expected[2], abs=1e-10)
    changes = result.rows("profile_changes", "date", "reason", isin="DE0", change="remove")
    assert changes == [("2024-06-17", "repaid")]
    assert result.one("constituents", "weight", date="2024-06-28", isin="DE0") == 0


def test_a_gilt_goes_ex_dividend_by_the_uk_calendar_and_its_coupon_is_kept():
    bond = Bond("GB1", "GB", "GBP", 6.0, 2, day("2030-09-03"), 1e9)
    feeds = world("2024-07-22", "2024-08-30", (bond,))
    feeds["bonds"] = [feeds["bonds"][0] | {"ex_dividend_days": 7}]
    result = calculate([index(currency="GBP")], feeds)
    # Seven business days before 3 September is 22 August, since the 26th is a bank holiday.
    assert result.one("index_analytics", "cash", date="2024-08-22") == 0
    assert result.one("index_analytics", "cash", date="2024-08-23") == pytest.approx(3e7)
    assert result.one("bond_analytics", "accrued", date="2024-08-23") == pytest.approx(
        -3 * 11 / 184
    )


def test_attribution_sums_to_the_return_and_splits_as_the_three_returns_do(whole):
    parts = ("price_bp", "income_bp", "currency_bp", "hedge_bp")
    sums = whole.tables["contributions"].group_by("date", "index_id").agg(pl.sum(*parts))
    days = whole.tables["index_levels"].drop_nulls("return_pct").join(sums, on=["date", "index_id"])
    assert len(days) == 13 * 23
    assert (
        days.select((pl.sum_horizontal(parts) - 100 * pl.col("return_pct")).abs().max()).item()
        < 1e-9
    )
    for day_ in days.filter(date=day("2024-06-03")).iter_rows(named=True):
        local = day_["price_bp"] + day_["income_bp"]
        assert local == pytest.approx(100 * day_["local_return_pct"], abs=1e-9)
        assert local + day_["currency_bp"] == pytest.approx(
            100 * day_["unhedged_return_pct"], abs=1e-9
        )


def test_turnover_is_the_share_bought_at_the_rebalance(whole):
    where = {"date": "2024-06-28", "index_id": "CFIIXPVU"}
    old = whole.rows("constituents", "isin", "market_value", "cash", **where)
    worth = sum(value + cash for _, value, cash in old)
    before = {isin: value / worth for isin, value, _ in old}
    after = whole.rows("rebalanced_holdings", "isin", "weight", **where)
    bought = sum(max(weight - before.get(isin, 0), 0) for isin, weight in after)
    turnover, sold = whole.one("card_turnover", "turnover", "sold", **where)
    assert turnover == pytest.approx(bought)
    assert turnover - sold == pytest.approx(sum(cash for *_, cash in old) / worth)
    assert sold > 0
