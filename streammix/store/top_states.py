"""The states with the most events, among any number of them, in bounded memory."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from streammix.store import event_columns, state_tables
from streammix.store.bundle import Bundle
from streammix.store.manifest import Horizon
from streammix.store.sorted_arrays import search
from streammix_kernels.accelerate import Array

_NAMES_AT_A_TIME = 200_000  # Some 60 MB, with long URLs and the work of adding them up.


def find_top(
    segments: Sequence[Bundle], counts_of: Callable[[Bundle], Array], top: int, other: str
) -> list[str]:
    """Ties go by name. Long lists are added up by ranges of hashes, in which each name is whole."""
    long = [(each, counts_of(each)) for each in segments if state_tables.is_long(each)]
    short = _added(
        _table(state_tables.names_in(each), counts_of(each))
        for each in segments
        if not state_tables.is_long(each)
    )
    ranges = max(math.ceil(sum(counts.size for _, counts in long) / _NAMES_AT_A_TIME), 1)
    best = _best(short, top, other)
    for number in range(ranges if long else 0):
        first, last = 2**64 * number // ranges, 2**64 * (number + 1) // ranges - 1
        found = _added(_in_range(long, first, last)).join(short, "name", "left")
        found = found.select("name", events=pl.col("events") + pl.col("events_right").fill_null(0))
        best = _best(pl.concat([best, found]).group_by("name").max(), top, other)
    return sorted(best["name"])


def states_in_window(
    segment: Bundle, span: tuple[float, float], horizon: Horizon, float_time: bool
) -> Array:
    """Each state's events. Those outside do not count, so the files' layout changes nothing."""
    start = span[0] if horizon.window_start is None else horizon.window_start
    end = span[1] if horizon.window_end is None else horizon.window_end
    if start <= span[0] and span[1] <= end:
        return segment["state_counts"].copy()
    times = event_columns.whole(segment, "time")
    times = times / 1e9 if float_time and times.dtype.kind == "i" else times
    inside = segment["state"][(times >= start) & (times <= end)]
    return np.bincount(inside, minlength=segment.length("state_counts"))


def _in_range(
    long: Sequence[tuple[Bundle, Array]], first: int, last: int
) -> Iterator[pl.DataFrame]:
    for segment, counts in long:
        start = search(segment, "state_hashes", first)
        end = search(segment, "state_hashes", last, "right")
        yield _table(state_tables.names_in(segment, start, end), counts[start:end])


def _table(names: pl.Series, counts: Array) -> pl.DataFrame:
    return pl.DataFrame({"name": names, "events": counts.astype(np.int64)})


def _added(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    parts, waiting = [_table(pl.Series([], dtype=pl.String), np.zeros(0))], 0
    for table in tables:
        parts.append(table)
        waiting += table.height
        if waiting > _NAMES_AT_A_TIME:
            parts, waiting = [pl.concat(parts).group_by("name").sum()], 0
    return pl.concat(parts).group_by("name").sum()


def _best(table: pl.DataFrame, top: int, other: str) -> pl.DataFrame:
    eligible = table.filter(pl.col("events") > 0, ~pl.col("name").is_in(["", other]))
    return eligible.sort("events", "name", descending=[True, False]).head(top)
