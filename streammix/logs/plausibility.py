"""Signs that a log was read without error and still means something else.

A store and `init` ask the same questions, each of its own sample of whole sessions.
"""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streammix.config import Config
from streammix.logs.cleaning.states import MISSING_STATE
from streammix.logs.formats.sequences import find_separator
from streammix.wording import counted, listed, listed_paths, quoted

TOTALS = (
    r"(?i)^\s*((grand |sub-?)?totals?|sum|summe|gesamt\w*|totale|totaal|итого|合計)\b|\stotal\s*$"
)
TOTAL_IDS = ["Total", "TOTAL", "total", "Totals", "Grand Total", "Grand total", "Sum"]
_NO_IDS = ["undefined", "null", "none", "nil", "nan", "na", "n/a", "unknown", "anonymous", "guest"]
PLACEHOLDERS = [
    *(spelling for word in _NO_IDS for spelling in (word, word.upper(), word.title())),
    *("NaN", "\\N", "-", "-1", "0", "false", "(not set)", "(none)", "[object Object]"),
    "00000000-0000-0000-0000-000000000000",
]
"""What trackers and exports write where they have no id."""
_PADDING = {*PLACEHOLDERS, MISSING_STATE, "-9", "-99", "-999", ".", "?", "pad", "PAD", "<pad>"}

_UNASKED = {
    "no_events": "input.state and input.format; those rows have an empty list, path or periods",
    "cut_short": "that the files are whole, and input.format",
    "totals": "that the export has a row for each event",
}

DAY = 86400 * 10**9
LONG_PAUSE = 180 * DAY
"""Shorter pauses are a log's own: holidays, seasons, outages."""
_STRAY_PAUSE = 5 * 365 * DAY
_STANDS_OUT = 3  # Times the usual size, for an id that looks like a placeholder anyway.
_GIANT_SIZE, _GIANT_SHARE = 10, 0.05  # Heavy users reach the one or the other, but not both.
_COPIED_SHARE = 0.2  # Of a day's sessions. An intraday export overlaps only a part of its day.
_LEAST_EVENTS_A_SESSION = 1.1  # Below this, over nine sessions in ten have one event.


class Era(NamedTuple):
    """A stretch of a log without a long pause, in nanoseconds."""

    first: int
    last: int
    events: int


def odd_ids(events: Mapping[str, int], sizes: pl.Series, total: int) -> list[str]:
    """Those of these ids that are probably no one's. `sizes`: the events of a sample of ids."""
    usual = sizes.sort().head(max(len(sizes) - 1, 1))
    median, high = (
        float(usual.quantile(0.5, "lower") or 1),
        float(usual.quantile(0.9, "higher") or 1),
    )

    def is_odd(text: str, count: int) -> bool:
        if count >= _GIANT_SIZE * high and count >= _GIANT_SHARE * total:
            return True
        # Numbered ids start at 0, and that one is as likely to be long as any other.
        limit = _GIANT_SIZE * high if text == "0" else _STANDS_OUT * median
        return text in PLACEHOLDERS and count >= limit

    return sorted((text for text in events if is_odd(text, events[text])), key=events.__getitem__)[
        ::-1
    ]


def id_warning(text: str, columns: Sequence[str], share: float) -> str:
    start = f"The id {quoted(text)} in {listed(columns)} has {share:.1%} of the events"
    if text in PLACEHOLDERS:
        return (
            f"{start}, and looks like a placeholder that many visitors share. Leave it out with "
            "input.exclude."
        )
    return (
        f"{start}, far more than others. If it is a robot or a shared id, leave it out with "
        "input.exclude, or set sessions.max_visits."
    )


def totals_warning(text: str) -> str:
    return f"The id {quoted(text)} looks like a totals row. Leave it out with input.exclude."


def copied_days(events: pl.DataFrame) -> list[int]:
    """The days, from 1970, on which whole sessions are there twice: key, state, time and orders.

    A coarse clock repeats single events by chance, but not every one of a session's.
    """
    if events["time"].dtype.is_float():
        events = events.with_columns(
            (pl.col("time") * 1e9).cast(pl.Int64, strict=False).fill_null(0)
        )
    copies = events.group_by(events.columns).len("copies")
    if copies.height == events.height:
        return []
    sessions = copies.group_by("key", day=pl.col("time") // DAY).agg(
        pl.col("copies").min(), several=pl.col("time").n_unique() > 1
    )
    days = (
        sessions.filter("several")
        .group_by("day")
        .agg(copied=(pl.col("copies") > 1).sum(), of=pl.len())
    )
    is_copied = (pl.col("copied") >= _COPIED_SHARE * pl.col("of")) & (pl.col("copied") > 1)
    return sorted(days.filter(is_copied)["day"].cast(pl.Int64))


def copies_warning(days: Sequence[int], calendar: bool, files: Sequence[str]) -> str:
    when = f" on {listed((day_of(day * DAY) for day in days), 3)}" * calendar
    where = f" See {listed_paths(files, 3)}." * (len(files) > 1)
    return (
        f"Whole sessions are in the log twice{when}: a file or a day is duplicated.{where} Remove "
        "the copy, or set sessions.duplicates: drop."
    )


def padding_warning(events: pl.DataFrame) -> str | None:
    """For events in order, by key and state, where all sessions have one length."""
    paths = events.group_by("key", maintain_order=True).agg("state")["state"]
    if len(paths) < 3 or paths.list.len().n_unique() > 1:
        return None
    runs = paths.list.eval(pl.element().rle().struct.field("value"))
    for state in sorted(_PADDING & set(events["state"].unique())):
        count = runs.list.count_matches(state).sum()
        at_ends = ((end == state).sum() for end in (runs.list.last(), runs.list.first()))
        if count in at_ends and paths.list.count_matches(state).n_unique() > 2:
            return (
                f"All sessions have one length, and {quoted(state)} fills them up like padding. "
                "If it is no state, list it in input.padding, or cut it off the lists."
            )
    return None


def eras_in(times: NDArray[np.int64]) -> list[Era]:
    ordered = np.sort(times)
    pieces = np.split(ordered, np.flatnonzero(np.diff(ordered) > LONG_PAUSE) + 1)
    return [Era(int(piece[0]), int(piece[-1]), piece.size) for piece in pieces if piece.size]


def merged(eras: Sequence[Era], pause: float = LONG_PAUSE) -> list[Era]:
    joined: list[Era] = []
    for era in sorted(eras):
        if joined and era.first - joined[-1].last <= pause:
            first, last, events = joined.pop()
            era = Era(first, max(last, era.last), events + era.events)
        joined.append(era)
    return joined


def bulk_and_strays(eras: Sequence[Era]) -> tuple[Era, list[Era]]:
    """Strays lie years from the bulk of the events, and further than that is long."""
    groups = merged(eras, _STRAY_PAUSE)
    bulk = max(groups, key=lambda era: (not is_impossible(era), era.events))
    groups = merged(groups, max(_STRAY_PAUSE, bulk.last - bulk.first))
    bulk = next(era for era in groups if era.first <= bulk.first <= era.last)
    return bulk, [era for era in groups if era != bulk]


def is_impossible(era: Era) -> bool:
    """In the future, or just after 1970, where a clock that was never set starts."""
    is_future = era.first > datetime.now(UTC).timestamp() * 1e9 + DAY
    return is_future or -DAY <= era.first <= era.last < LONG_PAUSE


def strays_warning(bulk: Era, strays: Sequence[Era]) -> str:
    keys = {"input.since" if era.first < bulk.first else "input.before" for era in strays}
    return (
        f"Stray times: {counted(sum(era.events for era in strays), 'event')} on "
        f"{listed((day_of(era.first) for era in strays), 3)}, while the rest run from "
        f"{day_of(bulk.first)} to {day_of(bulk.last)}. A wrong clock makes dwells of years. "
        f"Leave them out with {' and '.join(sorted(keys, reverse=True))}."
    )


def day_of(ticks: int) -> str:
    return (datetime(1970, 1, 1) + timedelta(days=ticks // DAY)).date().isoformat()


def unasked_warnings(set_aside: Mapping[str, int], events: int) -> list[str]:
    """Faults have warnings of their own, and filters and session rules were asked for."""
    lost = {reason: rows for reason in _UNASKED if (rows := set_aside.get(reason))}
    if sum(lost.values()) <= events:
        return []
    reason = max(lost, key=lost.__getitem__)
    return [
        f"Most rows are set aside: {lost[reason]:,} as {reason}, against "
        f"{counted(events, 'event')} read. Check {_UNASKED[reason]}."
    ]


def shape_warnings(
    config: Config, sessions: int, events: int, states: Collection[str]
) -> list[str]:
    """Where there is next to nothing for a Markov chain to describe."""
    settings, warnings = config.input, []
    if len(states) == 1:
        rules = [
            f"states.{key}"
            for key in ("depth", "rules", "lookup", "top", "keep")
            if getattr(config.states, key)
        ]
        warnings.append(
            f"The log has one state only, {listed(states)}, so there are no jumps to fit. Check "
            f"{' and '.join(['input.state', *rules])}."
        )
    if sessions > 1 and events < _LEAST_EVENTS_A_SESSION * sessions:
        cure = "Check that input.session is the session's id, and not the event's."
        if config.sessions.gap:
            cure = "sessions.gap may be shorter than the usual pause; or check input.session."
        if separator := find_separator(pl.Series(list(states), dtype=pl.String)):
            key = "delimiter" if settings.format == "sequences" else "split"
            cure = f"The states look like whole paths. Set input.{key}: {quoted(separator)}."
        warnings.append(
            f"Nearly all sessions have one event ({counted(events, 'event')} in "
            f"{counted(sessions, 'session')}), so hardly a jump is seen. {cure}"
        )
    return warnings
