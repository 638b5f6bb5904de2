"""One E-step for any number of candidates: a map over blocks of rows, and a sum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import cycle
from typing import NamedTuple, Protocol

import numpy as np

from streammix.engines.threads import Engine
from streammix_kernels import expectation
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, SplitRows, uniform_draws

_CLUSTERS_A_TASK = 256  # More would push a tile's scores out of the cache.
_DRAWS_A_TASK = 2**22
_CELLS_A_TASK = 2**22  # Clusters times columns: a task holds some three float64 tables of them.
_MOST_BUNCHES = 128  # Enough to keep a large cluster's threads busy; each sends one table of sums.
_SMALLEST_THREADED_WORK = 2_000_000  # Entries times clusters; below it, waking threads costs more.
_LANES = len(expectation.SESSION_LANES)
_NO_MATRIX = np.zeros((0, 0))
_NO_SUMS = np.zeros((0, 0, 0))
_NO_OFFSETS = frozen(_NO_MATRIX)


class RowBlock(Protocol):
    """Some sessions' rows: a shard, or a part of a sample."""

    @property
    def column_map(self) -> Array | None:
        """Each of its columns in the data set's layout, as int32; None if they are the same."""

    def rows(self) -> Rows | SplitRows: ...

    def hashes(self) -> Array:
        """For each row, 64 bits that follow from the session's id alone."""


@dataclass(eq=False)
class ReadCount:
    """How often a store's statistics have been read."""

    times: int = 0


@dataclass(frozen=True)
class Data:
    blocks: Sequence[RowBlock]
    engine: Engine
    sessions: int
    """How many were drawn; a sample's weights add up to more."""
    entries: int
    reads: ReadCount = field(default_factory=ReadCount)


class Expectation(NamedTuple):
    log_likelihood: Array
    """[candidates]"""
    log_certainty: Array
    """[candidates]: the sum of the log of each session's largest posterior."""
    sums: Array
    """[clusters, columns]"""


class Scores(NamedTuple):
    posterior: Array
    """[clusters, rows], times the rows' weights."""
    log_density: Array
    """[rows]"""


class _Task(NamedTuple):
    blocks: Sequence[RowBlock]
    weights: Array
    bounds: Array
    salts: Array | None


def expect(data: Data, weights: Array, bounds: Array, salts: Array | None = None) -> Expectation:
    """The E-step. weights: [clusters, columns]; candidate c owns clusters bounds[c:c + 2].

    Every row counts as 1 in the first column, which it does not store.
    With a salt for each cluster, and zero weights, posteriors are drawn from a flat Dirichlet.
    A lane's arithmetic does not depend on its neighbours, so how tasks are cut changes no result.
    """
    engine, weights = data.engine, frozen(weights)
    data.reads.times += 1
    most = min(_CLUSTERS_A_TASK, max(16, _CELLS_A_TASK // weights.shape[1]))
    threaded = data.entries * len(weights) >= _SMALLEST_THREADED_WORK or engine is not engine.local
    if threaded and len(data.blocks) < engine.local.count:
        most = min(most, max(16, math.ceil(len(weights) * len(data.blocks) / engine.local.count)))
    if salts is not None:
        most = min(most, _DRAWS_A_TASK * len(data.blocks) // max(data.sessions, 1))
    totals, sums = np.zeros((bounds.size - 1, 2)), np.zeros(weights.shape)
    shares, targets = [], []
    for first, last in _group_candidates(bounds, most):
        own = slice(bounds[first], bounds[last])
        own_bounds = frozen(bounds[first : last + 1] - bounds[first])
        shares.append((weights[own], own_bounds, None if salts is None else salts[own]))
        targets.append((totals[first:last], sums[own]))
    tasks = [_Task(bunch, *share) for bunch in _bunches(data.blocks) for share in shares]
    is_wide = any(share[0].size > _CELLS_A_TASK for share in shares)
    results = engine.map(_run, tasks, 1 if is_wide else None) if threaded else map(_run, tasks)
    for (task, (own_totals, own_sums)), found in zip(
        zip(tasks, cycle(targets)), results, strict=True
    ):
        own_totals += found[0]
        if len(task.blocks) > 1:
            own_sums += found[1]
        else:
            expectation.add_unpacked(found[1], _column_map(task.blocks[0], weights), own_sums)
    return Expectation(totals.sum(axis=1), -totals[:, 1], sums)


def score(block: RowBlock, weights: Array) -> Scores:
    """Each row's posterior and log-density under one mixture."""
    posterior, log_density = _by_row(
        block, block.rows().split(), weights, np.array([0, len(weights)])
    )
    return Scores(posterior, log_density[0])


def project(block: RowBlock, weights: Array) -> Array:
    """[len(weights), rows]: weights · rowsᵀ, as the log-densities of one-cluster mixtures."""
    rows = block.rows().split()
    unlabelled = rows._replace(labels=rows.labels[:0])
    return _by_row(block, unlabelled, weights, np.arange(len(weights) + 1))[1]


def draws(hashes: Array, salts: Sequence[int] | Array) -> Array:
    """[salts, sessions]: uniform numbers, the same on every machine and for every layout."""
    out = np.empty((len(salts), hashes.size))
    uniform_draws(frozen(hashes), np.array(salts, np.int64), out)
    return out


def _bunches(blocks: Sequence[RowBlock]) -> list[Sequence[RowBlock]]:
    """Neighbours whose sums are added where they are found, and sent as one.

    They follow from the number of blocks alone, so sums are added in one order on any engine.
    """
    size = max(math.isqrt(len(blocks)) // 2, math.ceil(len(blocks) / _MOST_BUNCHES), 1)
    return [blocks[first : first + size] for first in range(0, len(blocks), size)]


def _run(task: _Task) -> tuple[Array, Array]:
    """A lone block's sums stay in lanes, and in its own columns."""
    if len(task.blocks) == 1:
        return _run_block(task, task.blocks[0])
    totals, sums = np.zeros((task.bounds.size - 1, 2)), np.zeros(task.weights.shape)
    for block in task.blocks:
        own_totals, own_sums = _run_block(task, block)
        totals += own_totals
        expectation.add_unpacked(own_sums, _column_map(block, task.weights), sums)
    return totals, sums


def _run_block(task: _Task, block: RowBlock) -> tuple[Array, Array]:
    offsets = _NO_OFFSETS
    if task.salts is not None:
        # Exponential variables, normalised by the softmax, are a flat Dirichlet.
        offsets = frozen(np.log(-np.log(draws(block.hashes(), task.salts))))
    packed, sums, tile, width = _lay_out(block, task.weights)
    totals = np.zeros((task.bounds.size - 1, 2, _LANES))
    out = expectation.Outputs(totals, sums, _NO_MATRIX, _NO_MATRIX)
    candidates = expectation.Candidates(packed, task.bounds, offsets)
    expectation.expect(block.rows().split(), candidates, out, tile, width)
    return totals.sum(axis=2), sums


def _by_row(block: RowBlock, rows: SplitRows, weights: Array, bounds: Array) -> tuple[Array, Array]:
    count, (packed, _, tile, width) = rows.sessions, _lay_out(block, frozen(weights))
    out = expectation.Outputs(
        np.zeros((bounds.size - 1, 2, _LANES)),
        _NO_SUMS,
        np.empty((len(weights), count)) if bounds.size == 2 else _NO_MATRIX,
        np.empty((bounds.size - 1, math.ceil(count / _LANES) * _LANES)),
    )
    candidates = expectation.Candidates(packed, frozen(bounds), _NO_OFFSETS)
    expectation.expect(rows, candidates, out, tile, width)
    return out.posterior, out.log_density[:, :count]


def _lay_out(block: RowBlock, weights: Array) -> tuple[Array, Array, Array, tuple[int, ...]]:
    """The weights in lanes, zeroed sums and a zeroed tile, and the width of the lanes.

    Each starts on a cache line: a vector that straddles two takes twice as long to store.
    """
    column_map, clusters = _column_map(block, weights), len(weights)
    width = 4 if clusters <= 4 else 8 if clusters <= 8 else 16
    shape = math.ceil(clusters / width), column_map.size + 1, width
    size, lines = math.prod(shape), shape[0] * width + 1
    step = -(-size // 8) * 8
    room = np.zeros(2 * step + lines * expectation.STRIDE + 8)
    room = room[-room.ctypes.data % 64 // 8 :]
    packed, sums = room[:size].reshape(shape), room[step : step + size].reshape(shape)
    tile = room[2 * step : 2 * step + lines * expectation.STRIDE].reshape(lines, -1)
    expectation.pack(frozen(weights), column_map, packed)
    return packed, sums, tile, (0,) * width


def _column_map(block: RowBlock, weights: Array) -> Array:
    return _same_columns(weights.shape[1]) if block.column_map is None else frozen(block.column_map)


@lru_cache(maxsize=4)
def _same_columns(count: int) -> Array:
    return frozen(np.arange(count, dtype=np.int32))


def _group_candidates(bounds: Array, most_clusters: int) -> Iterator[tuple[int, int]]:
    first = 0
    while first < bounds.size - 1:
        last = max(int(bounds.searchsorted(bounds[first] + most_clusters, "right")) - 1, first + 1)
        yield first, last
        first = last
