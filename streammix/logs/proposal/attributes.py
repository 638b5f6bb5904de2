"""Which further columns say who a session's visitor is, and what came of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import polars as pl

from streammix.config import InputSettings
from streammix.config.attributes import is_taken
from streammix.logs.proposal.document import Proposal
from streammix.logs.proposal.roles import Column
from streammix.logs.requests import columns_read
from streammix.logs.values import as_numbers, is_empty

_PURCHASE = "transactions|purchases|purchased|bought|converted|conversion|conversions|orders"
_EVENT_KIND = "event|action|behavior|behaviour|type"
_PURCHASE_EVENT = r"(?i)^(purchased?|transaction|buy|order[ _]?completed)$"
_REVENUE = "revenue|sales|spend|gmv"
_NOT_REVENUE = "local|item|product|ltv|refund|id|channel|currency"
_TRAITS = {  # What each is called; and the words that it has, the most telling first.
    "device": ("category|type|class", "device|platform"),
    "channel": ("channel", "channel|medium"),
    "country": ("country", "country"),
}
_COUNT = "count|counts|freq|frequency|n|sessions|weight"
_NO_TRAIT = "id|cluster|label|date|day|file|version|index"
_STEADY = 0.05  # Of the sessions. A login, or a roaming phone, changes a few.
_MOST_LEVELS, _MOST_ATTRIBUTES = 12, 8
_HAND_MADE = 30  # A table with more columns is a vendor's, and most of them are of no interest.


@dataclass(frozen=True)
class _Guesser:
    columns: list[Column]
    """Those that have values, and no other part."""
    names: set[str]
    """Of all columns."""
    is_hand_made: bool
    is_steady: Callable[[Column], bool]
    """Whether a column has one value a session."""

    def attributes(self) -> Iterator[tuple[str, Column, str]]:
        """Each one's name, column and reduction."""
        purchases = [c for c in self.columns if c.says(_PURCHASE) and (c.is_flag or _is_amount(c))]
        amounts = [c for c in self.columns if c.says(_REVENUE) and not c.says(_NOT_REVENUE)]
        # A session's total, repeated on each of its events, must not be added up.
        revenue = min(filter(_is_amount, amounts), key=self.is_steady, default=None)
        if purchases:
            yield self._name("purchased", purchases[0]), purchases[0], "any"
        elif revenue and "purchased" not in self.names:
            yield "purchased", revenue, "any"
        if revenue:
            yield (
                self._name("revenue", revenue),
                revenue,
                "max" if self.is_steady(revenue) else "sum",
            )
        texts = [
            c for c in self.columns if not c.is_numeric and c.distinct > 1 and not c.says("id")
        ]
        for name, (best, words) in _TRAITS.items():
            found = [c for c in texts if c.says(words) and self.is_steady(c)]
            found = [c for c in found if name != "device" or c.distinct <= _MOST_LEVELS]
            for column in sorted(found, key=lambda c: (not c.says(best), c.is_flag))[:1]:
                yield self._name(name, column), column, "first"
        for column in self.columns if self.is_hand_made else ():
            is_few = 1 < column.distinct <= min(_MOST_LEVELS, len(column.text) / 2)
            is_trait = is_few or (column.says("age|income") and column.is_numeric)
            if (
                is_trait
                and not (column.says(_NO_TRAIT) or column.is_time)
                and self.is_steady(column)
            ):
                yield column.name, column, "first"

    def _name(self, plain: str, column: Column) -> str:
        """A nested column's path is no name for a report."""
        return plain if "." in column.name and plain not in self.names else column.name


def propose_attributes(columns: list[Column], proposal: Proposal) -> None:
    config = proposal.config()
    source = config.input
    session = [each for each in columns if each.name in source.session]
    by_row = source.format == "wide" or bool(source.split)
    if not (by_row or session):
        return

    @cache
    def is_steady(column: Column) -> bool:
        if by_row:
            return True
        # What few sessions have, such as revenue, is judged by those alone.
        keys = [each.text for each in session]
        table = column.text.to_frame("value").with_columns(
            **{f"key {n}": k for n, k in enumerate(keys)}
        )
        groups = table.group_by(table.columns[1:]).agg(
            events=pl.len(), values=pl.col("value").n_unique(), known=pl.col("value").count()
        )
        changes = groups.filter(pl.col("events") > 1, pl.col("known") > 0)["values"] > 1
        return bool(changes.sum() <= _STEADY * len(changes))

    if not (config.sessions.gap or by_row) and (user := _user(columns, source, is_steady)):
        proposal.add("input.user", user.name, "whose session it is; users/ gets a row for each")
    used = {*columns_read(proposal.config().input), *_periods(columns, source)}
    free = [each for each in columns if each.distinct and each.name not in used]
    if source.split and (counts := [c for c in free if _is_count(c)]):
        proposal.add("input.weight", counts[0].name, "how many sessions took each path")
        free.remove(counts[0])
    attributes: dict[str, Any] = {}
    is_hand_made = sum(each.name not in used for each in columns) <= _HAND_MADE
    for name, column, reduction in _Guesser(
        free, {c.name for c in columns}, is_hand_made, is_steady
    ).attributes():
        if not is_taken(name) and len(attributes) < _MOST_ATTRIBUTES:
            renamed = {"column": column.name} | (
                {} if reduction == "first" else {"reduce": reduction}
            )
            attributes.setdefault(name, reduction if name == column.name else renamed)
    if not (by_row or {"purchased", "revenue"} & {*attributes, *(c.name for c in columns)}):
        attributes = _purchase_events(columns) | attributes
    if attributes:
        proposal.add(
            "input.attributes", attributes, "compared by cluster; they leave the fit alone"
        )


def _purchase_events(columns: list[Column]) -> dict[str, Any]:
    """Where a purchase is a kind of event, and has no column of its own."""
    for column in (c for c in columns if c.says(_EVENT_KIND) and not c.is_numeric):
        values = column.text.drop_nulls().unique().sort()
        if found := values.filter(values.str.contains(_PURCHASE_EVENT)).to_list():
            return {"purchased": {"column": column.name, "equals": found}}
    return {}


def _user(
    columns: list[Column], source: InputSettings, is_steady: Callable[[Column], bool]
) -> Column | None:
    others = set(columns_read(source)) - set(source.session)
    found = [
        each
        for each in columns
        if each.is_user and each.is_id and each.distinct > 1 and not each.is_flag
        if [each.name] != source.session and each.name not in others
        if each.says("id|uuid|userid|uid|key") or each.name.isalpha()
    ]
    found = [each for each in found if is_steady(each) or each.filled < 1]
    return max(found, key=lambda each: (each.name in source.session, each.filled), default=None)


def _periods(columns: list[Column], source: InputSettings) -> list[str]:
    names = [each.name for each in columns]
    if source.format != "wide":
        return []
    if source.first_period not in names or source.last_period not in names:
        return names
    return names[names.index(source.first_period) : names.index(source.last_period) + 1]


def _is_amount(column: Column) -> bool:
    filled = column.text.filter(~is_empty(column.text))
    return column.is_numeric and not as_numbers(filled, ".").has_nulls()


def _is_count(column: Column) -> bool:
    is_whole = column.text.str.contains(r"^\d+(\.0)?$").fill_null(False).all()
    return column.says(_COUNT) and not column.says("id|steps|pages|events|length") and is_whole
