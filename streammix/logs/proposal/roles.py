"""Which column is likely to play which part, by its name and by its values."""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs.cleaning.times import Clock
from streammix.logs.values import FLAG_WORDS, as_name, as_numbers
from streammix.wording import quoted

_SESSION = {"session|sessionid|sid|sessid": 10, "case|caseid|trace|journey": 8, "visit|visitid": 8}
_USER = {"user|userid|uid|visitor|client|customer|cookie|anonymous|distinct|person|patient": 5}
_NO_ID = "number|count|engaged|duration|agent|type|start|end|first|ltv|group|quality"
_TIME = {"timestamp|ts|datetime": 4, "time|at|when|date": 3}
_OTHER_TIME = "previous|first|last|end|deadline|planned|server|received|birth|user|case"
_STATE = {
    "state|activity": 6,
    "concept|category|content|section|screen": 4,
    "page|path|pagepath|url|uri|location|event|action|step|status": 3,
    "type|name": 1,
}
_NO_STATE = "id|referrer|referer|referral|previous|device|geo|params|properties|title|cluster|label"
_DWELL = {"dwell|duration": 3, "seconds|secs|sec|elapsed|spent|minutes|ms|millis": 2}
_ORDER = {"position|seq|sequence|step|order|rank|hit": 1}
_UNITS = {
    "ns|nanos": "ns",
    "us|micros|usec": "us",
    "ms|millis|msec|milliseconds": "ms",
    "s|sec|secs|seconds": "s",
    "min|mins|minutes": "min",
    "hours": "h",
    "days": "d",
}
_TIME_OF_DAY = r"(?i)^(1899-12-3[01] )?\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m|z|[+-]\d\d:?\d*)?$"
_COMPACT_FORMATS = {8: "%Y%m%d", 14: "%Y%m%d%H%M%S"}


@dataclass(eq=False)
class Column:
    values: pl.Series
    settings: InputSettings

    @property
    def name(self) -> str:
        return self.values.name

    @cached_property
    def text(self) -> pl.Series:
        return as_name(self.values)

    @property
    def example(self) -> str:
        """The most common value, for a message."""
        counts = self.text.drop_nulls().alias("value").value_counts().sort("count", "value")
        return quoted(counts["value"][-1] if counts.height else "", 40)

    @property
    def is_flag(self) -> bool:
        words = self.text.drop_nulls().str.to_lowercase()
        return self.distinct > 0 and words.is_in(FLAG_WORDS[True] + FLAG_WORDS[False]).all()

    @property
    def is_time_of_day(self) -> bool:
        return self.text.str.contains(_TIME_OF_DAY).sum() > 0.9 * self.text.count()

    @property
    def seems_a_time(self) -> bool:
        is_long = self.text.str.contains(r"\d+\D+\d+\D+\d").sum() > 0.9 * self.text.count()
        return self.is_time_of_day or (bool(self.score(_TIME)) and is_long)

    @property
    def is_id(self) -> bool:
        return bool(self.score(_SESSION | _USER)) and not self.says(_NO_ID)

    @cached_property
    def distinct(self) -> int:
        return self.text.drop_nulls().n_unique()

    @property
    def filled(self) -> float:
        return self.text.count() / len(self.text)

    @cached_property
    def is_numeric(self) -> bool:
        with contextlib.suppress(LogError):
            return as_numbers(self.text, ".").count() > 0.9 * self.text.count()
        return False

    @cached_property
    def compact_format(self) -> str | None:
        for digits, pattern in _COMPACT_FORMATS.items():
            if self.text.str.contains(rf"^(19|20)\d\d[01]\d[0-3]\d{{{digits - 7}}}$").all():
                return pattern if self.text.count() else None
        return None

    @cached_property
    def is_time(self) -> bool:
        # Ids are often of the size of epochs.
        is_id = self.is_numeric and (not self.score(_TIME) or self.says("id"))
        return not is_id and self.reads_as_time

    @cached_property
    def reads_as_time(self) -> bool:
        if self.values.dtype in (pl.Datetime, pl.Date) or self.compact_format:
            return True
        head = self.text.drop_nulls().head(200)
        order = None if self.settings.date_order == "auto" else self.settings.date_order
        clock = Clock(self.settings.model_copy(update={"time_unit": "auto"}), order)
        try:
            return clock.times(head).values.count() > 0.8 * len(head)
        except LogError:
            return not self.is_numeric  # Dates, though a setting is needed to read them.

    @property
    def named_unit(self) -> str | None:
        if self.name == "hits.time":  # Universal Analytics.
            return "ms"
        return next((unit for words, unit in _UNITS.items() if self.says(words)), None)

    @cached_property
    def _words(self) -> set[str]:
        return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", self.name).lower()))

    def says(self, words: str) -> bool:
        return not self._words.isdisjoint(words.split("|"))

    def score(self, hints: Mapping[str, int]) -> int:
        return max((points for words, points in hints.items() if self.says(words)), default=0)

    def variety(self, sessions: list["Column"]) -> float:
        """The share of the sessions with several events in which this column changes."""
        keys = {f"key {at}": each.text for at, each in enumerate(sessions)}
        groups = pl.DataFrame({**keys, "value": self.text}).group_by(*keys)
        counts = groups.agg(pl.len(), pl.col("value").n_unique()).filter(pl.col("len") > 1)
        return int((counts["value"] > 1).sum()) / max(counts.height, 1)

    @property
    def is_user(self) -> bool:
        return bool(self.score(_USER)) and not self.score(_SESSION)


def choose_session(columns: list[Column]) -> list[Column]:
    """With a user's id beside it, where sessions are numbered by user or by the clock."""

    def promise(column: Column) -> tuple[float, int]:
        points = column.score(_SESSION | _USER) + 2 * column.says("id|uuid|key|concept")
        repeats = column.distinct < column.text.count()
        # A session's rows tend to lie together, which tells where names do not.
        runs = len(column.text.rle())
        points += 10 <= runs < min(1.5 * column.distinct, len(column.text) / 2)
        return (points - 9 * column.says(_NO_ID) + 3 * repeats) * column.filled, column.distinct

    usable = [each for each in columns if each.distinct and not each.is_time]
    usable = [each for each in usable if not each.is_time_of_day]
    usable = [each for each in usable if each.distinct > 1 or each.says("id")] or usable
    if not usable:
        return []
    best = max(usable, key=promise)
    users = [
        each for each in usable if each.is_user and each.filled > 0.99 and promise(each)[0] > 6
    ]
    if users and best.score(_SESSION) and best.is_numeric:
        user = max(users, key=promise)
        if user.variety([best]) or best.name.endswith(("ga_session_id", "visitId")):
            return [user, best]
    return [best]


def choose_time(columns: list[Column], session: list[Column]) -> list[Column]:
    """A column; or a date's and a time's. Small numbers count if they are named as times: they
    may be offsets from a start.
    """

    def promise(column: Column) -> tuple[float, int]:
        named = column.score(_TIME) - 3 * column.says(_OTHER_TIME)
        points = 8 * column.variety(session) + named + 2 * column.is_time
        return points * column.filled, column.distinct

    def is_offset(column: Column) -> bool:
        named = column.says("time|timestamp|ts|t|offset") and not column.says(
            "on|spent|engagement|load"
        )
        return named and column.is_numeric and not column.says("dwell|duration")

    timed = (c for c in columns if (c.is_time or is_offset(c)) and not c.is_time_of_day)
    best = max(timed, key=promise, default=None)
    if best is None:
        return []
    is_date = best.is_time and not best.text.str.contains(r"\d:\d\d", literal=False).any()
    is_date |= best.text.str.contains(r"[T ]00:00(:00(\.0+)?)?$").all()
    is_date &= not best.is_numeric or best.compact_format == "%Y%m%d"
    clocks = [each for each in columns if each.is_time_of_day and not each.score(_DWELL)]
    return [best, max(clocks, key=promise)] if is_date and clocks else [best]


def rank_states(columns: list[Column], session: list[Column]) -> list[Column]:
    def promise(column: Column) -> float:
        points = 2 + column.score(_STATE) + 4 * column.variety(session) - 3 * column.says(_NO_STATE)
        is_measure = column.is_numeric and column.distinct > 50
        is_unique = column.distinct > max(20, 0.5 * column.text.count())
        faults = 4 * is_measure + 4 * is_unique + 6 * (column.distinct < 2) + (column.distinct < 4)
        return points - faults + 4 * column.filled

    return sorted((c for c in columns if c.distinct and not c.is_time), key=promise, reverse=True)


def choose_dwell(columns: list[Column]) -> Column | None:
    def is_dwell(column: Column) -> bool:
        timed = column.is_numeric or column.values.dtype == pl.Duration or column.says("dwell")
        return timed and bool(column.score(_DWELL) or (column.says("time") and column.says("on")))

    return max(filter(is_dwell, columns), key=lambda each: each.score(_DWELL), default=None)


def choose_order(columns: list[Column], session: list[Column]) -> Column | None:
    named = (each for each in columns if each.score(_ORDER) and not each.says("id"))
    return next(
        (c for c in named if c.is_numeric and c.filled == 1 and c.variety(session) == 1), None
    )
