"""One E-step for any number of candidates: a map over blocks of rows, and a sum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from streammix.engines.threads import Engine
from streammix_kernels import expectation
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, add_columns, uniform_draws

_CLUSTERS_A_TASK = 64  # More would push the weights and sums out of the first cache.
_SMALLEST_THREADED_WORK = 3_000_000  # Entries times clusters; below it, waking threads costs more.
_NO_MATRIX = np.zeros((0, 0))
_NO_SUMS = np.zeros((0, 0, 0))
_NO_OFFSETS = frozen(_NO_MATRIX)


class Block(Protocol):
    """Some sessions' rows: a shard, or a part of a sample."""

    @property
    def column_map(self) -> Array | None:
        """Each of the block's columns in the data set's layout; None if they are the same."""

    def rows(self) -> Rows: ...

    def hashes(self) -> Array:
        """For each row, 64 bits that follow from the session's id alone."""


@dataclass(frozen=True)
class Data:
    blocks: Sequence[Block]
    engine: Engine
    sessions: int
    """How many were drawn; a sample's weights add up to more."""
    entries: int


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
    block: Block
    packed: Array
    bounds: Array
    salts: Array | None
    """If given, one for each cluster, to draw posteriors at random."""


def expect(data: Data, weights: Array, bounds: Array, salts: Array | None = None) -> Expectation:
    """The E-step. weights: [clusters, columns]; candidate c owns clusters bounds[c:c + 2].

    With salts and zero weights, each session's posterior is drawn from a flat Dirichlet.
    """
    groups = list(_group_candidates(bounds))
    tasks = []
    for first, last in groups:
        own = slice(bounds[first], bounds[last])
        packed, own_bounds = _pack(weights[own]), frozen(bounds[first : last + 1] - bounds[first])
        own_salts = None if salts is None else salts[own]
        tasks += [_Task(block, packed, own_bounds, own_salts) for block in data.blocks]
    small = (
        data.entries * len(weights) < _SMALLEST_THREADED_WORK and data.engine.local is data.engine
    )
    results = map(_run, tasks) if small or len(tasks) == 1 else data.engine.map(_run, tasks)
    totals, sums = np.zeros((bounds.size - 1, 2)), np.empty_like(weights)
    for index, (first, last) in enumerate(groups):
        packed_sums = np.zeros_like(tasks[index * len(data.blocks)].packed)
        for block in data.blocks:
            block_totals, block_sums = next(results)
            totals[first:last] += block_totals
            if block.column_map is None:
                packed_sums += block_sums
            else:
                add_columns(block_sums, frozen(block.column_map), packed_sums)
        unpacked = packed_sums.transpose(0, 2, 1).reshape(-1, weights.shape[1])
        sums[bounds[first] : bounds[last]] = unpacked[: bounds[last] - bounds[first]]
    return Expectation(totals.sum(axis=1), -totals[:, 1], sums)


def score(block: Block, weights: Array) -> Scores:
    """Each row's posterior and log-density under one mixture."""
    posterior, log_density = _by_row(block, block.rows(), weights, np.array([0, len(weights)]))
    return Scores(posterior, log_density[0])


def project(block: Block, weights: Array) -> Array:
    """[len(weights), rows]: weights · rowsᵀ, as the log-densities of one-cluster mixtures."""
    rows = block.rows()
    unlabelled = rows._replace(labels=rows.labels[:0])
    return _by_row(block, unlabelled, weights, np.arange(len(weights) + 1))[1]


def _by_row(block: Block, rows: Rows, weights: Array, bounds: Array) -> tuple[Array, Array]:
    count, step = rows.offsets.size - 1, len(expectation.SESSION_LANES)
    out = expectation.Outputs(
        np.zeros((bounds.size - 1, 2, step)),
        _NO_SUMS,
        np.empty((len(weights), count)) if bounds.size == 2 else _NO_MATRIX,
        np.empty((bounds.size - 1, math.ceil(count / step) * step)),
    )
    _call_kernel(rows, _localise(_pack(weights), block), frozen(bounds), _NO_OFFSETS, out)
    return out.posterior, out.log_density[:, :count]


def draws(hashes: Array, salt: int) -> Array:
    """A uniform number for each session, the same on every machine and for every layout."""
    out = np.empty(hashes.size)
    uniform_draws(frozen(hashes), salt, out)
    return out


def _run(task: _Task) -> tuple[Array, Array]:
    weights, offsets = _localise(task.packed, task.block), _NO_OFFSETS
    if task.salts is not None:
        # Exponential variables, normalised by the softmax, are a flat Dirichlet.
        hashes = task.block.hashes()
        offsets = frozen(np.log(-np.log([draws(hashes, int(salt)) for salt in task.salts])))
    totals = np.zeros((task.bounds.size - 1, 2, len(expectation.SESSION_LANES)))
    out = expectation.Outputs(totals, _aligned_zeros(weights.shape), _NO_MATRIX, _NO_MATRIX)
    _call_kernel(task.block.rows(), weights, task.bounds, offsets, out)
    return totals.sum(axis=2), out.sums


def _call_kernel(
    rows: Rows, weights: Array, bounds: Array, offsets: Array, out: expectation.Outputs
) -> None:
    blocks, _, width = weights.shape
    tile = _aligned_zeros((blocks * width + 1, expectation.STRIDE))
    candidates = expectation.Candidates(frozen(weights), bounds, offsets)
    expectation.expect(rows, candidates, out, tile, (0,) * width)


def _group_candidates(bounds: Array) -> Iterator[tuple[int, int]]:
    first = 0
    while first < bounds.size - 1:
        fitting = int(np.searchsorted(bounds, bounds[first] + _CLUSTERS_A_TASK, side="right")) - 1
        last = max(fitting, first + 1)
        yield first, last
        first = last


def _pack(weights: Array) -> Array:
    """[clusters, columns] to [blocks, columns, width], padded with zeros."""
    clusters, columns = weights.shape
    width = 4 if clusters <= 4 else 8 if clusters <= 8 else 16
    packed = _aligned_zeros((math.ceil(clusters / width), columns, width))
    for block, first in enumerate(range(0, clusters, width)):
        packed[block, :, : clusters - first] = weights[first : first + width].T
    return packed


def _localise(packed: Array, block: Block) -> Array:
    if block.column_map is None:
        return packed
    local = _aligned_zeros((packed.shape[0], block.column_map.size, packed.shape[2]))
    return np.take(packed, block.column_map, axis=1, out=local, mode="clip")


def _aligned_zeros(shape: tuple[int, ...]) -> Array:
    """A vector that straddles two cache lines takes twice as long to store."""
    size = math.prod(shape)
    room = np.zeros(size + 8)
    first = -room.__array_interface__["data"][0] % 64 // 8
    return room[first : first + size].reshape(shape)
