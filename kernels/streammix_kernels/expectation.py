"""The E-step, fused: scores, softmax and sums in one read of the rows.

Clusters lie in vector lanes while rows are scored and summed. Sessions lie in the lanes for the
softmax, so that any number of candidates, each with any number of clusters, can share a pass.

Every row has a 1 in one more column than it stores: the last of the weights and of the sums.
"""

from typing import Any, NamedTuple

import numpy as np

from streammix_kernels import lanes
from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.rows import SplitRows, span

TILE = 64  # Sessions at a time: their entries are still in the first cache when they are summed.
STRIDE = TILE + 8  # Not a power of two, or the tile's lines would compete for the same cache sets.
SESSION_LANES = (0,) * 16  # Two registers' worth, since exp is one long chain of dependent steps.
_STEP = len(SESSION_LANES)
_IMPOSSIBLE = -1e300
_1, _2, _3, _4 = np.arange(1, 5, dtype=np.uint64)  # An unsigned index needs no test for its sign.

Width = tuple[int, ...]


class Candidates(NamedTuple):
    """Mixtures side by side. Cluster k is lane k % width of block k // width."""

    weights: Array  # [blocks, columns + 1, width]
    bounds: Array  # [candidates + 1]: candidate c owns clusters bounds[c] to bounds[c + 1]
    offsets: Array  # [clusters, sessions], added to the scores; or empty


class Outputs(NamedTuple):
    """Zeroed by the caller. An empty array is not wanted, and is not computed."""

    totals: Array  # [candidates, 2, lanes]: parts of Σ w best score, and Σ -w log best posterior
    sums: Array  # like the weights
    posterior: Array  # [clusters, sessions], times the sessions' weights
    log_density: Array  # [candidates, sessions rounded up to whole lanes]


@helper
def _line(columns: Array, entry: Any, width: Width) -> Any:
    return np.intp(columns[entry]) * len(width)


@helper
def _plus_one(score: Any, rows: SplitRows, entry: Any, weights: Array, width: Width) -> Any:
    return lanes.add(score, lanes.load(weights, _line(rows.one_columns, entry, width), width))


@helper
def _plus_other(score: Any, rows: SplitRows, entry: Any, weights: Array, width: Width) -> Any:
    weight = lanes.load(weights, _line(rows.other_columns, entry, width), width)
    return lanes.multiply_add(lanes.widen(rows.other_values[entry], width), weight, score)


@helper
def _four_are_as_long(offsets: Array, row: Any) -> bool:
    if not offsets.size:
        return True
    start, size = offsets[row], offsets[row + _1] - offsets[row]
    return bool(
        offsets[row + _2] == start + 2 * size
        and offsets[row + _3] == start + 3 * size
        and offsets[row + _4] == start + 4 * size
    )


@helper
def _score(
    rows: SplitRows, first: int, count: int, weights: Array, tile: Array, width: Width
) -> None:
    """Four equally long rows at a time where possible, since each sum waits on its last term."""
    ones, others, i = rows.one_offsets, rows.other_offsets, 0
    constant = lanes.load(weights, weights.size - len(width), width)
    while i < count:
        row = np.uint64(first + i)
        a = b = c = d = constant
        if i + 4 <= count and _four_are_as_long(ones, row) and _four_are_as_long(others, row):
            start, end = span(ones, row)
            size = end - start
            for entry in range(start, end):
                a = _plus_one(a, rows, entry, weights, width)
                b = _plus_one(b, rows, entry + size, weights, width)
                c = _plus_one(c, rows, entry + _2 * size, weights, width)
                d = _plus_one(d, rows, entry + _3 * size, weights, width)
            start, end = span(others, row)
            size = end - start
            for entry in range(start, end):
                a = _plus_other(a, rows, entry, weights, width)
                b = _plus_other(b, rows, entry + size, weights, width)
                c = _plus_other(c, rows, entry + _2 * size, weights, width)
                d = _plus_other(d, rows, entry + _3 * size, weights, width)
            lanes.store_strided(tile, i, STRIDE, a)
            lanes.store_strided(tile, i + 1, STRIDE, b)
            lanes.store_strided(tile, i + 2, STRIDE, c)
            lanes.store_strided(tile, i + 3, STRIDE, d)
            i += 4
        else:
            for entry in range(*span(ones, row)):
                a = _plus_one(a, rows, entry, weights, width)
            for entry in range(*span(others, row)):
                a = _plus_other(a, rows, entry, weights, width)
            lanes.store_strided(tile, i, STRIDE, a)
            i += 1


@helper
def _add_ones(share: Any, rows: SplitRows, row: Any, sums: Array, width: Width) -> None:
    """A row's columns are distinct, so several loads can go ahead of their stores."""
    columns, (entry, end) = rows.one_columns, span(rows.one_offsets, row)
    lanes.prefetch(columns, entry + (end - entry) * np.uint64(TILE))
    while entry + _2 <= end:
        at_a, at_b = _line(columns, entry, width), _line(columns, entry + _1, width)
        a, b = lanes.load(sums, at_a, width), lanes.load(sums, at_b, width)
        lanes.store(sums, at_a, lanes.add(a, share))
        lanes.store(sums, at_b, lanes.add(b, share))
        entry += _2
    if entry < end:
        at_a = _line(columns, entry, width)
        lanes.store(sums, at_a, lanes.add(lanes.load(sums, at_a, width), share))


@helper
def _raised(share: Any, rows: SplitRows, entry: Any, sums: Array, width: Width) -> tuple[Any, Any]:
    at, value = (
        _line(rows.other_columns, entry, width),
        lanes.widen(rows.other_values[entry], width),
    )
    return at, lanes.multiply_add(value, share, lanes.load(sums, at, width))


@helper
def _accumulate(
    rows: SplitRows, first: int, count: int, sums: Array, tile: Array, width: Width
) -> None:
    """These rows are in the cache by now, which leaves the memory bus free to fetch the next."""
    offsets = rows.other_offsets
    ahead = np.uint64(offsets[first + count] - offsets[first])
    size = lanes.load(sums, sums.size - len(width), width)
    for i in range(count):
        row, share = np.uint64(first + i), lanes.load_strided(tile, i, STRIDE, width)
        size = lanes.add(size, share)
        if rows.one_offsets.size:
            _add_ones(share, rows, row, sums, width)
        entry, end = np.uint64(offsets[row]), np.uint64(offsets[row + _1])
        while entry + _4 <= end:
            lanes.prefetch(rows.other_values, entry + ahead)
            lanes.prefetch(rows.other_columns, entry + ahead)
            at_a, a = _raised(share, rows, entry, sums, width)
            at_b, b = _raised(share, rows, entry + _1, sums, width)
            at_c, c = _raised(share, rows, entry + _2, sums, width)
            at_d, d = _raised(share, rows, entry + _3, sums, width)
            lanes.store(sums, at_a, a)
            lanes.store(sums, at_b, b)
            lanes.store(sums, at_c, c)
            lanes.store(sums, at_d, d)
            entry += _4
        while entry < end:
            at_a, a = _raised(share, rows, entry, sums, width)
            lanes.store(sums, at_a, a)
            entry += _1
    lanes.store(sums, sums.size - len(width), size)


@helper
def _constrain(
    rows: SplitRows, first: int, count: int, candidates: Candidates, tile: Array
) -> None:
    """Add the offsets, and leave a labelled session no cluster but its own."""
    bounds, offsets, labels = candidates.bounds, candidates.offsets, rows.labels
    for cluster in range(offsets.shape[0]):
        for i in range(count):
            tile[cluster, i] += offsets[cluster, first + i]
    if labels.size:
        for candidate in range(bounds.size - 1):
            for cluster in range(bounds[candidate], bounds[candidate + 1]):
                own = cluster - bounds[candidate]
                for i in range(count):
                    label = labels[first + i]
                    excluded = (label >= 0) & (label != own)
                    tile[cluster, i] = _IMPOSSIBLE if excluded else tile[cluster, i]


@helper
def _softmax(
    first: int, count: int, bounds: Array, tile: Array, row_weights: Array, out: Outputs
) -> None:
    totals, log_density = out.totals, out.log_density
    for candidate in range(bounds.size - 1):
        low, high = bounds[candidate], bounds[candidate + 1]
        best_sum = lanes.load(totals, 2 * candidate * _STEP, SESSION_LANES)
        rest_sum = lanes.load(totals, (2 * candidate + 1) * _STEP, SESSION_LANES)
        for i in range(0, count, _STEP):
            best = lanes.load(tile, low * STRIDE + i, SESSION_LANES)
            for cluster in range(low + 1, high):
                best = lanes.maximum(best, lanes.load(tile, cluster * STRIDE + i, SESSION_LANES))
            total = lanes.broadcast(0.0, SESSION_LANES)
            for cluster in range(low, high):
                at = cluster * STRIDE + i
                odds = lanes.exp(lanes.subtract(lanes.load(tile, at, SESSION_LANES), best))
                lanes.store(tile, at, odds)
                total = lanes.add(total, odds)
            weight = lanes.load(row_weights, i, SESSION_LANES)
            scale = lanes.divide(weight, total)
            for cluster in range(low, high):
                at = cluster * STRIDE + i
                lanes.store(tile, at, lanes.multiply(lanes.load(tile, at, SESSION_LANES), scale))
            rest = lanes.log(total)
            best_sum = lanes.multiply_add(weight, best, best_sum)
            rest_sum = lanes.multiply_add(weight, rest, rest_sum)
            if log_density.size:
                at = candidate * log_density.shape[1] + first + i
                lanes.store(log_density, at, lanes.add(best, rest))
        lanes.store(totals, 2 * candidate * _STEP, best_sum)
        lanes.store(totals, (2 * candidate + 1) * _STEP, rest_sum)


@kernel
def expect(
    rows: SplitRows, candidates: Candidates, out: Outputs, tile: Array, width: Width
) -> None:
    """scores = rows · weights; z = softmax(scores) by candidate; sums += rowsᵀ · (w z).

    tile: zeroed scratch, [blocks * width + 1, STRIDE]; its last line holds the rows' weights w.
    """
    sessions = rows.other_offsets.size - 1
    row_weights = tile[tile.shape[0] - 1]
    weights, posterior = rows.weights, out.posterior
    for first in range(0, sessions, TILE):
        count = min(TILE, sessions - first)
        for i in range(count):
            row_weights[i] = weights[first + i] if weights.size else 1.0
        for i in range(count, TILE):
            row_weights[i] = 0.0
        for block in range(candidates.weights.shape[0]):
            _score(rows, first, count, candidates.weights[block], tile[block * len(width)], width)
        _constrain(rows, first, count, candidates, tile)
        _softmax(first, count, candidates.bounds, tile, row_weights, out)
        for block in range(out.sums.shape[0]):
            _accumulate(rows, first, count, out.sums[block], tile[block * len(width)], width)
        for cluster in range(posterior.shape[0]):
            for i in range(count):
                posterior[cluster, first + i] = tile[cluster, i]


@kernel
def pack(weights: Array, column_map: Array, packed: Array) -> None:
    """[clusters, all columns] to a block's own columns, in lanes: [blocks, columns + 1, width].

    The first of all columns is the one that is 1 in every row.
    """
    width = packed.shape[2]
    for cluster in range(weights.shape[0]):
        source, target = weights[cluster], packed[cluster // width, :, cluster % width]
        for column in range(column_map.size):
            target[column] = source[np.uint64(column_map[column])]
        target[column_map.size] = source[0]


@kernel
def add_unpacked(packed: Array, column_map: Array, sums: Array) -> None:
    """The reverse of pack, adding. Several columns may map to one."""
    width = packed.shape[2]
    for cluster in range(sums.shape[0]):
        source, target = packed[cluster // width, :, cluster % width], sums[cluster]
        for column in range(column_map.size):
            target[np.uint64(column_map[column])] += source[column]
        target[0] += source[column_map.size]
