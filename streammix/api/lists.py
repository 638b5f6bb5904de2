"""Sessions given as lists of states, as a table of events."""

import math
from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from streammix.errors import LogError
from streammix.models.groups import Array
from streammix.wording import counted, quoted

COLUMNS = ("session", "state", "dwell", "label")
_UNLABELLED = "-1"  # As scikit-learn marks them.
_NESTED = (tuple, list, np.ndarray, dict)


class ListedEvents(NamedTuple):
    lengths: list[int]
    states: list[str | None]
    seconds: Array | None
    """NaN where unknown."""


def events_of_lists(sessions: list[Any], dwells: Any, needs_dwells: bool) -> ListedEvents:
    """A session is a list of states, or of (state, dwell) pairs."""
    paths = [_as_list(each, f"X[{at}]", "states") for at, each in enumerate(sessions)]
    paths, dwells = _without_padding(paths, dwells, isinstance(sessions[0], np.ndarray))
    lengths = [len(path) for path in paths]
    events = [event for path in paths for event in path]
    given = None if dwells is None else _flat_dwells(dwells, lengths)
    if any(issubclass(kind, _NESTED) for kind in set(map(type, events))):
        if dwells is not None or not all(_is_pair(event) for event in events):
            raise LogError(
                "Give every event as a (state, dwell) pair; or give every event as a state, "
                "with any dwells in `dwells`."
            )
        events, given = [event[0] for event in events], [event[1] for event in events]
    timed = given is not None or needs_dwells
    seconds = _as_seconds(given or [None] * len(events), lengths) if timed else None
    return ListedEvents(lengths, list(map(_name, events)), seconds)


def frame_of_lists(
    sessions: list[Any], labels: Iterable[Any] | None, dwells: Any, needs_dwells: bool
) -> pl.DataFrame:
    events = events_of_lists(sessions, dwells, needs_dwells)
    owner = np.repeat(np.arange(len(sessions)), events.lengths)
    columns = {"session": owner, "state": pl.Series(events.states, dtype=pl.String)}
    if events.seconds is not None:
        columns["dwell"] = events.seconds
    if labels is not None:
        columns["label"] = label_names(labels, len(sessions)).gather(owner)
    return pl.DataFrame(columns)


def _without_padding(
    paths: list[list[Any]], dwells: Any, is_array: bool
) -> tuple[list[list[Any]], Any]:
    """The rows of a matrix are filled up, at either end, with NaN, None or empty text."""
    width = len(paths[0])
    if not (is_array or len(paths) > 1) or any(len(path) != width for path in paths):
        return paths, dwells
    if all(path and _name(path[0]) and _name(path[-1]) for path in paths):
        return paths, dwells
    spans = []
    for path in paths:
        filled = [at for at, event in enumerate(path) if _name(event)]
        spans.append(slice(filled[0], filled[-1] + 1) if filled else slice(0))
    if dwells is not None:
        rows = _as_list(dwells, "`dwells`", "lists")
        _check_count(len(rows), len(paths), "dwells")
        dwells = [_as_list(row, "dwells", "seconds") for row in rows]
        pairs = zip(dwells, spans, strict=True)
        dwells = [row[span] if len(row) >= width - 1 else row for row, span in pairs]
    return [path[span] for path, span in zip(paths, spans, strict=True)], dwells


def _is_pair(event: Any) -> bool:
    return isinstance(event, tuple | list | np.ndarray) and len(event) == 2


def _as_list(values: Any, where: str, of: str) -> list[Any]:
    values = values.as_py() if hasattr(values, "as_py") else values
    if isinstance(values, str | bytes | Mapping | Set) or not isinstance(values, Iterable):
        raise LogError(f"{where} is {quoted(values)}. Give a list of {of} there.")
    return values.tolist() if isinstance(values, np.ndarray) else list(values)


def _name(value: Any) -> str | None:
    """None if it is missing. A whole float is named as an integer: NaN turns those into floats."""
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else str(value).removesuffix(".0")
    return None if value is None or type(value).__name__ == "NAType" else str(value)


def _flat_dwells(dwells: Any, lengths: list[int]) -> list[Any]:
    lists = _as_list(dwells, "`dwells`", "lists")
    _check_count(len(lists), len(lengths), "dwells")
    flat = []
    for at, length in enumerate(lengths):
        own = _as_list(lists[at], f"dwells[{at}]", "seconds")
        if len(own) not in (length, length - 1):
            raise LogError(
                f"X[{at}] has {counted(length, 'state')}, but dwells[{at}] has "
                f"{counted(len(own), 'value')}. Give one for each state; the last may be left out."
            )
        flat += own + [None] * (length - len(own))
    return flat


def _as_seconds(values: list[Any], lengths: list[int]) -> Array:
    try:
        if any(issubclass(kind, np.timedelta64) for kind in set(map(type, values))):
            raise TypeError("a timedelta has a unit of its own")
        seconds = np.array(values, dtype=np.float64).reshape(len(values))
    except (TypeError, ValueError) as error:
        raise LogError(f"A dwell is no number ({error}). Give seconds, or None.") from None
    if (wrong := np.flatnonzero((seconds < 0) | np.isinf(seconds))).size:
        session = np.cumsum(lengths).searchsorted(wrong[0], "right")
        raise LogError(
            f"The session at {session} has a dwell of {seconds[wrong[0]]}. "
            "Give seconds from zero up, or None if unknown."
        )
    return seconds


def label_names(labels: Iterable[Any], sessions: int) -> pl.Series:
    names = [_name(label) for label in _as_list(labels, "`y`", "labels")]
    _check_count(len(names), sessions, "y")
    return pl.Series([None if name == _UNLABELLED else name for name in names], dtype=pl.String)


def _check_count(given: int, sessions: int, name: str) -> None:
    if given != sessions:
        raise LogError(
            f"X has {counted(sessions, 'session')}, but `{name}` has {given:,}. "
            "Give one for each session."
        )
