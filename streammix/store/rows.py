"""Sparse rows of statistics, and rearranging them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streammix.store.texts import offsets_of
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, SplitRows, add_equal_columns, take_entries

NO_WEIGHTS, NO_LABELS = frozen(np.zeros(0, np.float32)), frozen(np.zeros(0, np.int32))


def column_type(columns: int) -> type[np.unsignedinteger[Any]]:
    return np.uint8 if columns <= 2**8 else np.uint16 if columns <= 2**16 else np.uint32


def make_rows(
    offsets: Array,
    columns: Array,
    values: Array,
    weights: Array = NO_WEIGHTS,
    labels: Array = NO_LABELS,
) -> Rows:
    assert offsets[-1] < 2**31  # Shards and samples are far smaller.
    offsets = offsets.astype(np.int32, copy=False)
    return Rows(*map(frozen, (offsets, columns, values, weights, labels)))


def take_rows(rows: Rows | SplitRows, chosen: Array) -> Rows:
    rows = rows.split()
    offsets, dtype = offsets_of(rows.lengths(chosen)), rows.other_columns.dtype
    columns, values = np.empty(offsets[-1], dtype), np.empty(offsets[-1], np.float32)
    take_entries(rows, chosen, columns, values)
    weights, labels = (each[chosen] if each.size else each for each in (rows.weights, rows.labels))
    return make_rows(offsets, columns, values, weights, labels)


def unsplit(rows: Rows | SplitRows) -> Rows:
    if isinstance(rows, Rows):
        return rows
    if not rows.one_offsets.size:
        return Rows._make(rows[2:])
    return take_rows(rows, np.arange(rows.sessions))


def joined_rows(parts: Sequence[Rows]) -> Rows:
    """All have the same columns; and weights and labels, or none."""
    lengths = np.concatenate([np.diff(part.offsets) for part in parts])
    arrays = zip(*(part[1:] for part in parts), strict=True)
    return make_rows(offsets_of(lengths), *map(np.concatenate, arrays))


def in_columns(rows: Rows, column_map: Array, columns: int, merging: bool) -> Rows:
    """With other columns. merging: whether two of one row's entries may get the same."""
    renumbered = column_map.astype(column_type(columns)).take(rows.columns)
    if not merging:
        return rows._replace(columns=frozen(renumbered))
    offsets, values = rows.offsets.copy(), rows.values.copy()
    add_equal_columns(offsets, renumbered, values, np.full(columns, -1))
    used = slice(offsets[-1])
    return make_rows(offsets, renumbered[used], values[used], rows.weights, rows.labels)


def by_length(rows: Rows) -> Array:
    """An order with equally long rows together, so that the CPU predicts where each one ends."""
    return np.argsort(np.minimum(np.diff(rows.offsets), 255).astype(np.uint8), kind="stable")
