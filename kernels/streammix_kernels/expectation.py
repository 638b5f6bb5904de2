"""The E-step, fused: scores, softmax and sums in one read of the rows.

Clusters lie in vector lanes while rows are scored and summed. Sessions lie in the lanes for the
softmax, so that any number of candidates, each with any number of clusters, can share a pass.
"""

from typing import NamedTuple

import numpy as np

from streammix_kernels import lanes
from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.rows import Rows

TILE = 64  # Sessions at a time: their entries are still in the first cache when they are summed.
STRIDE = TILE + 8  # Not a power of two, or the tile's lines would compete for the same cache sets.
SESSION_LANES = (0,) * 8
_STEP = len(SESSION_LANES)
_IMPOSSIBLE = -1e300


class Candidates(NamedTuple):
    """Mixtures side by side. Cluster k is lane k % width of block k // width."""

    weights: Array  # [blocks, columns, width]
    bounds: Array  # [candidates + 1]: candidate c owns clusters bounds[c] to bounds[c + 1]
    offsets: Array  # [clusters, sessions], added to the scores; or empty


class Outputs(NamedTuple):
    """Zeroed by the caller. An empty array is not wanted, and is not computed."""

    totals: Array  # [candidates, 2, 8]: parts of sum(w best score) and sum(-w log best posterior)
    sums: Array  # like the weights
    posterior: Array  # [clusters, sessions], times the sessions' weights
    log_density: Array  # [candidates, sessions rounded up to 8]


@helper
def _score(
    rows: Rows, first: int, count: int, weights: Array, tile: Array, width: tuple[int, ...]
) -> None:
    offsets, columns, values = rows.offsets, rows.columns, rows.values
    size = len(width)
    for block in range(weights.shape[0]):
        base = block * weights.shape[1] * size
        for i in range(count):
            score = lanes.broadcast(0.0, width)
            for entry in range(np.uint64(offsets[first + i]), np.uint64(offsets[first + i + 1])):
                weight = lanes.load(weights, base + np.intp(columns[entry]) * size, width)
                score = lanes.multiply_add(lanes.broadcast(values[entry], width), weight, score)
            lanes.store_strided(tile, block * size * STRIDE + i, STRIDE, score)


@helper
def _accumulate(
    rows: Rows, first: int, count: int, sums: Array, tile: Array, width: tuple[int, ...]
) -> None:
    offsets, columns, values = rows.offsets, rows.columns, rows.values
    size = len(width)
    for block in range(sums.shape[0]):
        base = block * sums.shape[1] * size
        for i in range(count):
            share = lanes.load_strided(tile, block * size * STRIDE + i, STRIDE, width)
            for entry in range(np.uint64(offsets[first + i]), np.uint64(offsets[first + i + 1])):
                at = base + np.intp(columns[entry]) * size
                value = lanes.broadcast(values[entry], width)
                lanes.store(sums, at, lanes.multiply_add(value, share, lanes.load(sums, at, width)))


@helper
def _constrain(rows: Rows, first: int, count: int, candidates: Candidates, tile: Array) -> None:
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
    rows: Rows, candidates: Candidates, out: Outputs, tile: Array, width: tuple[int, ...]
) -> None:
    """scores = rows · weights; z = softmax(scores) by candidate; sums += rowsᵀ · (w z).

    tile: zeroed scratch, [blocks * width + 1, STRIDE]; its last line holds the rows' weights w.
    """
    sessions = rows.offsets.size - 1
    row_weights = tile[tile.shape[0] - 1]
    weights, posterior = rows.weights, out.posterior
    for first in range(0, sessions, TILE):
        count = min(TILE, sessions - first)
        for i in range(count):
            row_weights[i] = weights[first + i] if weights.size else 1.0
        for i in range(count, TILE):
            row_weights[i] = 0.0
        _score(rows, first, count, candidates.weights, tile, width)
        _constrain(rows, first, count, candidates, tile)
        _softmax(first, count, candidates.bounds, tile, row_weights, out)
        _accumulate(rows, first, count, out.sums, tile, width)
        for cluster in range(posterior.shape[0]):
            for i in range(count):
                posterior[cluster, first + i] = tile[cluster, i]
