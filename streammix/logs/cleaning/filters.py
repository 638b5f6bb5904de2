"""Choosing rows by their values and by date."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

import polars as pl

from streammix.config import InputSettings
from streammix.config.values import Value
from streammix.logs.cleaning.times import Times
from streammix.logs.cleaning.timestamps import LARGEST_SECONDS
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.values import FLAG_WORDS, as_name
from streammix.wording import listed, quoted

_VALUES_TO_MEET = 20  # A longer list was not typed by hand.
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def are_set(settings: InputSettings) -> bool:
    return bool(settings.include or settings.exclude or settings.since or settings.before)


def is_wanted(
    columns: Mapping[str, pl.Series], height: int, settings: InputSettings, account: RowAccount
) -> pl.Series:
    """As far as these columns tell."""
    wanted = pl.repeat(True, height, eager=True)
    for tests, outcome in ((settings.include, True), (settings.exclude, False)):
        for name in tests.keys() & columns.keys():
            wanted &= matches(columns[name], tests[name]) == outcome
    for test, (name, values) in tests_to_meet(settings).items():
        if test not in account.matched and name in columns:
            account.matched |= {test} if matches(columns[name].unique(), values).any() else set()
    return wanted


def tests_to_meet(settings: InputSettings) -> dict[str, tuple[str, list[Value]]]:
    """Filters that are probably mistyped if no row meets them, by their words in a warning.

    Each value to include is expected, in one of its listed spellings. A list to exclude is often a
    precaution, and null always.
    """
    tests: dict[str, tuple[str, list[Value]]] = {}
    for name, values in settings.include.items():
        for value in (each for each in values[:_VALUES_TO_MEET] if each is not None):
            alike = [each for each in values if str(each).lower() == str(value).lower()]
            tests[f"input.include, {quoted(alike[0])} in {quoted(name)}"] = name, alike
    return tests | {
        f"input.exclude, {listed(values, 3)} in {quoted(name)}": (name, values)
        for name, values in settings.exclude.items()
        if None not in values
    }


def keep_wanted(rows: RawRows, settings: InputSettings, account: RowAccount) -> RawRows:
    if not (names := [*settings.include, *settings.exclude]):
        return rows
    wanted = is_wanted(rows.table.to_dict(), rows.table.height, settings, account)
    return rows.set_aside(~wanted, "filtered", names[0], account)


def date_range(settings: InputSettings) -> tuple[int, int]:
    """In nanoseconds; the end is outside it."""
    limit = LARGEST_SECONDS * 10**9 + 1

    def ticks(moment: str) -> int:
        micros = (settings.instant(moment) - _EPOCH) // timedelta(microseconds=1)
        return max(-limit, min(micros * 1000, limit))

    since, before = settings.since, settings.before
    return ticks(since) if since else -limit, ticks(before) if before else limit


def out_of_range(times: Times, settings: InputSettings) -> pl.Series:
    ticks = times.values * 1e9 if times.values.dtype.is_float() else times.values
    return ~ticks.is_between(*date_range(settings), closed="left").fill_null(True)


def matches(column: pl.Series, values: Sequence[Value]) -> pl.Series:
    """Text matches text, a number any spelling of itself, and null an empty value."""
    text = as_name(column).fill_null("")
    texts = [(each or "").strip() for each in values if each is None or isinstance(each, str)]
    numbers = [each for each in values if isinstance(each, int | float) and type(each) is not bool]
    texts += ["\\N"] * (None in values)  # As Postgres and MySQL write null.
    found = text.is_in(texts + [str(each) for each in numbers])
    if exact := [float(each) for each in numbers if abs(each) < 2**53]:
        found |= text.cast(pl.Float64, strict=False).is_in(exact).fill_null(False)
    if flags := [each for each in values if isinstance(each, bool)]:
        words = [word for each in flags for word in FLAG_WORDS[each]]
        found |= text.str.to_lowercase().is_in(words)
    return found
