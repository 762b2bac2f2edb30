"""Why a level moved, and why a bond is in or out: sentences, each perhaps with a table."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from datetime import date

import polars as pl

from closemark.core.family import Explanation

PARTS = ("price_bp", "income_bp", "currency_bp", "hedge_bp", "cost_bp")
_LARGEST = 10


@dataclass(frozen=True)
class Section:
    text: str
    table: pl.DataFrame | None = None


@dataclass(frozen=True)
class Answer:
    sections: list[Section]
    rows: pl.DataFrame  # the heart of it, whole, for a program to read


def explain_day(index: Mapping[str, object], views: Mapping[str, pl.DataFrame]) -> Answer:
    """`views` has the index's rows on the day."""
    level = views["index_levels"].row(0, named=True)
    opening = f"{index['index_id']} closed at {level['published_level']} on {level['date']}"
    opening += "" if level["status"] == "firm" else f" ({level['status']})"
    if level["return_pct"] is None:
        sections = [Section(f"{opening}, its first day.")]
    else:
        sections = [Section(f"{opening}, a return of {100 * level['return_pct']:+.4f} bp.")]
    sessions = views["short_sessions"].drop("date", "index_id")
    if not sessions.is_empty():
        return Answer([*sections, *_sessions(sessions, views["short_events"])], sessions)

    rows = (
        views["attribution"]
        .join(
            views["constituents"].select("isin", "weight", "price_decision"), on="isin", how="left"
        )
        .join(views["names"], on="isin", how="left")
        .select(
            "isin", "name", "weight", *PARTS, "price_decision", total_bp=pl.sum_horizontal(PARTS)
        )
        .sort(pl.col("total_bp").abs(), "isin", descending=[True, False])
    )
    sections += _contributions(rows)
    for view, text in (
        ("price_decisions", "These closing prices were not simply the quotes received:"),
        ("profile_changes", "At the close the index made these changes:"),
        ("restatements", "This day has been restated:"),
    ):
        if not views[view].is_empty():
            sections.append(Section(text, views[view].drop("date", "index_id", strict=False)))
    return Answer(sections, rows)


def _contributions(rows: pl.DataFrame) -> Iterator[Section]:
    if rows.is_empty():
        return
    figures = [*(part for part in PARTS if (rows[part] != 0).any()), "total_bp"]
    yield Section("It is made up of:", rows.select(pl.col(figures).sum().round(4)))
    shown = rows.select("isin", "name", "weight", *figures)
    others = shown.slice(_LARGEST).select(
        pl.col("weight", *figures).sum(), name=pl.format("{} others", pl.len())
    )
    parts = [shown.head(_LARGEST), others] if len(shown) > _LARGEST + 1 else [shown]
    table = pl.concat(parts, how="diagonal").with_columns(pl.col("weight", *figures).round(4))
    yield Section("The largest contributions:", table)


def _sessions(sessions: pl.DataFrame, events: pl.DataFrame) -> Iterator[Section]:
    terms = sessions.select(pl.exclude("session").cast(pl.String))
    names = [f"session {number}" for number in sessions["session"]]
    table = terms.transpose(include_header=True, header_name="term", column_names=names)
    yield Section("Its sessions:", table.filter(pl.any_horizontal(pl.col(names).is_not_null())))
    for event in events.iter_rows(named=True):
        yield Section(f"{event['rule']}: {event['reason']}")


def explain_bond(
    index_id: str,
    isin: str,
    day: date,
    verdict: Explanation,
    views: Mapping[str, pl.DataFrame],
) -> Answer:
    """`views` has the bond's rows in the index: on the day, and its changes on any day."""
    held, names = views["constituents"], views["names"]["name"].drop_nulls()
    bond = f"{isin} ({names[0]})" if len(names) else isin
    if held.is_empty():
        sections = [Section(f"{bond} did not earn the return of {index_id} on {day}.")]
    else:
        figures = held.select(
            "par", "weight", "clean_price", "accrued", "yield_pct", "price_decision"
        )
        sections = [Section(f"{bond} was in {index_id} on {day}.", figures)]
    rules = pl.DataFrame([asdict(finding) for finding in verdict.findings])
    sections.append(Section(f"The rules, on the data of {verdict.judged_on}:", rules))
    sections += [Section(verdict.note)] * bool(verdict.note)
    if "official" in views["profiles"]["source"] or "held" in views["profiles"]["source"]:
        source = views["profiles"]["source"][0]
        sections.append(Section(f"That month's profile was {source}, so the rules did not decide."))

    changes = views["profile_changes"].filter(pl.col("change") != "resize").sort("date")
    for some, tense in (
        (changes.filter(pl.col("date") < day).tail(1), "last"),
        (changes.filter(pl.col("date") >= day).head(1), "next"),
    ):
        for change in some.iter_rows(named=True):
            verb = "joined" if change["change"] == "add" else "left"
            sections.append(
                Section(f"It {tense} {verb} at the close of {change['date']} ({change['reason']}).")
            )
    if changes.filter(pl.col("date") >= day).is_empty():
        coming = f"at the close of {verdict.next_change_on} it {verdict.next_change}"
        outlook = coming if verdict.next_change_on else "time alone will not change its membership"
        sections.append(Section(f"On that day's data, {outlook}."))
    return Answer(sections, rules)
