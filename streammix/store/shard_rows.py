"""A shard's rows, to and from its arrays. In format 1 and derived shards they are not split."""

import numpy as np

from streammix.store.bundle import Bundle
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, make_rows
from streammix.store.texts import offsets_of
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, SplitRows, count_ones, split_entries

_SPLIT = SplitRows._fields[:5]


def encode_rows(rows: Rows) -> tuple[Array, dict[str, Array]]:
    """The order that the rows are put in, and their arrays.

    Rows that are equally long in both parts go together, so that the CPU predicts where each ends.
    """
    ones = np.empty(rows.offsets.size - 1, np.int32)
    count_ones(rows, ones)
    others = np.diff(rows.offsets) - ones
    lengths = np.minimum(ones, 255) << 8 | np.minimum(others, 255)
    order = np.argsort(lengths.astype(np.uint16), kind="stable")
    targets, stored = [], []
    for sizes, with_values in ((ones, False), (others, True)):
        offsets, starts = offsets_of(sizes[order]).astype(np.int32), np.empty_like(sizes)
        starts[order] = offsets[:-1]
        dtypes = [rows.columns.dtype, *[rows.values.dtype] * with_values]
        arrays = [np.empty(offsets[-1] + 1, dtype) for dtype in dtypes]
        targets += [starts, *arrays]
        stored += [offsets, *(each[:-1] for each in arrays)]
    split_entries(rows, SplitRows._make([*targets, NO_WEIGHTS, NO_LABELS]))
    return order, dict(zip(_SPLIT, stored, strict=True))


def read_rows(
    shard: Bundle | dict[str, Array], weights: Array = NO_WEIGHTS, labels: Array = NO_LABELS
) -> SplitRows:
    if "one_offsets" in shard:
        return SplitRows._make(map(frozen, [*(shard[name] for name in _SPLIT), weights, labels]))
    return make_rows(shard["offsets"], shard["columns"], shard["values"], weights, labels).split()


def first_columns(shard: Bundle, chosen: Array) -> Array:
    """Those of the entry states, since a row begins with that."""
    rows = read_rows(shard)
    offsets, columns = rows[:2] if rows.one_offsets.size else rows[2:4]
    return np.asarray(columns[offsets[chosen]])


def used_columns(rows: SplitRows) -> list[Array]:
    """The columns of all entries, in parts, without those of rows whose weight is zero."""
    return [
        columns[np.repeat(rows.weights > 0, np.diff(offsets))] if rows.weights.size else columns
        for offsets, columns in (rows[:2], rows[2:4])
        if offsets.size
    ]
