"""A segment's columns. Times and orders are kept as each key's first, and the steps from there."""

from collections.abc import Iterator
from itertools import count, takewhile
from typing import NamedTuple

import numpy as np

from streammix.logs.row_cleaner import order_name
from streammix.store.bundle import Bundle
from streammix.store.packing import FEWEST_ITEMS, Packed, packed
from streammix_kernels.accelerate import Array
from streammix_kernels.packing import add_up

_UNCODED = ("time", "dwell", "order", "censored")


class Choice(NamedTuple):
    """Some of a segment's keys, as runs of neighbours."""

    keys: Array
    events: Array
    sizes: Array
    """Each key's number of events."""


def one_run(start: int, end: int) -> Array:
    return np.array([[start, end]], np.int64)


def uncoded_names(holder: Bundle | list[str]) -> Iterator[str]:
    """The columns that hold values, not places in a list."""
    yield from (name for name in _UNCODED if name in holder)
    yield from takewhile(holder.__contains__, map(order_name, count(1)))


def encode(columns: dict[str, Array], offsets: Array) -> dict[str, Array | Packed]:
    arrays, firsts = {}, offsets[:-1]
    for name, values in columns.items():
        if values.dtype == np.int64 and values.size >= FEWEST_ITEMS:
            arrays[_firsts_name(name)], steps = packed(values[firsts]), np.empty_like(values)
            np.subtract(values[1:], values[:-1], out=steps[1:])  # Adding up undoes an overflow.
            steps[firsts], values = 0, steps
        arrays[name] = packed(values)
    return arrays


def read(segment: Bundle, name: str, choice: Choice) -> Array:
    values = segment.runs(name, choice.events)
    if _firsts_name(name) in segment:
        add_up(segment.runs(_firsts_name(name), choice.keys), choice.sizes, values)
    return values


def whole(segment: Bundle, name: str) -> Array:
    if _firsts_name(name) not in segment:
        return segment[name]
    offsets = segment["offsets"]
    keys, events = one_run(0, offsets.size - 1), one_run(0, offsets[-1])
    return read(segment, name, Choice(keys, events, np.diff(offsets)))


def some(segment: Bundle, name: str, most: int) -> Array:
    """Values from all over the segment."""
    values = segment[_firsts_name(name) if _firsts_name(name) in segment else name]
    return values[:: values.size // most + 1]


def _firsts_name(name: str) -> str:
    return f"firsts of {name}"
