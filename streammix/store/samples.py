"""Weighted samples of a data set, held in memory, with equal rows merged."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from streammix.engines.passes import Data, draws, expect
from streammix.engines.threads import Engine
from streammix.models.layout import Layout
from streammix.store.row_blocks import MemoryBlock, ShardBlock
from streammix.store.rows import by_length, in_columns, joined_rows, make_rows, take_rows
from streammix_kernels.accelerate import Array
from streammix_kernels.rows import first_equal_row

_BLOCK_ENTRIES = 2**18
_LABEL_SHARE = 0.25  # Of a sample's size, added so that no label is missing from it.

AnyBlock = ShardBlock | MemoryBlock
Chooser = Callable[[Any], tuple[Array, Array]]
"""From a block to some of its rows, and their weights."""


class Sessions(Protocol):
    """What a search runs on: a data set, or a sample of one."""

    @property
    def layout(self) -> Layout: ...
    @property
    def blocks(self) -> Sequence[AnyBlock]: ...
    @property
    def engine(self) -> Engine: ...
    @property
    def data(self) -> Data: ...
    @property
    def sessions(self) -> int: ...
    @property
    def weight(self) -> float: ...
    @property
    def entries(self) -> int: ...
    @property
    def labelled(self) -> dict[str, int]: ...


@dataclass(frozen=True, eq=False)
class SessionSample:
    """Some of a data set's sessions, standing for themselves."""

    drawn: MemoryBlock
    layout: Layout
    engine: Engine
    labelled: dict[str, int]

    @classmethod
    def of(cls, drawn: MemoryBlock, source: Sessions) -> "SessionSample":
        counts = np.bincount(drawn.rows().labels + 1, minlength=len(source.labelled) + 1)[1:]
        labelled = dict(zip(source.labelled, counts.tolist(), strict=True))
        return cls(drawn, source.layout, source.engine.local, labelled)

    def on(self, coarser: Layout) -> "SessionSample":
        columns = self.layout.columns_in(coarser).astype(np.int32)
        drawn = replace(self.drawn, column_map=columns, has_history=self.layout.contexts.order > 1)
        return replace(self, drawn=drawn, layout=coarser)

    @property
    def blocks(self) -> Sequence[MemoryBlock]:
        return [self.drawn]

    @property
    def data(self) -> Data:
        return Data(self.blocks, self.engine, self.sessions, self.entries)

    @property
    def sessions(self) -> int:
        return int(self.drawn.hashes().size)

    @property
    def weight(self) -> float:
        return float(self.drawn.rows().weights.sum(dtype=np.float64))

    @property
    def entries(self) -> int:
        return int(self.drawn.rows().columns.size)

    @cached_property
    def pooled(self) -> Array:
        data = replace(self.data, blocks=[self.drawn.unlabelled()])
        return np.asarray(expect(data, np.zeros((1, self.layout.size)), np.arange(2)).sums[0])


def draw_sample(dataset: Sessions, share: float, salt: int) -> MemoryBlock:
    """About this share of the sessions. For one salt, a smaller sample lies within a larger one."""
    labelled = np.array(list(dataset.labelled.values()), dtype=np.float64)
    for_each_label = _LABEL_SHARE * share * dataset.sessions / max(labelled.size, 1)
    for_labels = np.maximum(for_each_label / np.maximum(labelled, 1), share)
    chances = np.minimum(np.append(for_labels, share), 1)
    return collect(dataset, partial(_by_chance, chances, dataset.weight / dataset.sessions, salt))


def collect(dataset: Sessions, choose: Chooser) -> MemoryBlock:
    """The rows that `choose` picks from each block, with the weights that it gives them.

    They are put in the order of their hashes, which does not depend on how the store was built.
    """
    dataset.data.reads.times += 1
    pick = partial(_pick, choose, dataset.layout.size, bool(dataset.labelled))
    parts = list(dataset.engine.map(pick, dataset.blocks))
    rows = joined_rows([part.content for part in parts])
    hashes = np.concatenate([part.hashes() for part in parts])
    del parts
    return MemoryBlock(rows, hashes).take(np.argsort(hashes, kind="stable"))


def as_data(drawn: MemoryBlock, dataset: Sessions) -> Data:
    columns = dataset.layout.size
    distinct = _merge_equal_rows(drawn, columns)
    distinct = distinct.take(by_length(distinct.content))
    entries = distinct.content.columns.size
    # Each block has its own sums, so it must be large beside the number of columns.
    count = math.ceil(entries / max(_BLOCK_ENTRIES, 16 * columns))
    count += count % 2 if entries > _BLOCK_ENTRIES // 4 else 0
    cuts = distinct.content.offsets.searchsorted(np.linspace(0, entries, count + 1))
    return Data(_split(distinct, cuts.tolist()), dataset.engine.local, drawn.hashes().size, entries)


def _by_chance(chances: Array, usual: float, salt: int, block: AnyBlock) -> tuple[Array, Array]:
    """A row's chance grows with its weight, against the usual one."""
    rows, draw = block.rows(), draws(block.hashes(), [salt])[0]
    chance = chances[rows.labels] if rows.labels.size else np.broadcast_to(chances[-1], draw.shape)
    weights = rows.weights if rows.weights.size else np.broadcast_to(1.0, draw.shape)
    if rows.weights.size:
        chance = np.where(chance < 1, np.minimum(chance * weights / usual, 1), weights > 0)
    chosen = np.flatnonzero(draw < chance)
    return chosen, weights[chosen] / chance[chosen]


def _pick(choose: Chooser, columns: int, labelled: bool, block: AnyBlock) -> MemoryBlock:
    chosen, weights = choose(block)
    rows, column_map = take_rows(block.rows(), chosen), block.column_map
    if column_map is not None:
        rows = in_columns(rows, column_map, columns, merging=block.has_history)
    if labelled and not rows.labels.size:
        rows = rows._replace(labels=np.full(chosen.size, -1, np.int32))
    return MemoryBlock(rows._replace(weights=weights.astype(np.float32)), block.hashes()[chosen])


def _merge_equal_rows(drawn: MemoryBlock, columns: int) -> MemoryBlock:
    rows, count = drawn.content, drawn.hashes().size
    first, table = np.empty(count, np.intp), np.zeros(1 << (2 * count).bit_length(), np.int32)
    first_equal_row(rows, rows.values.view(np.uint32), table, np.full(columns, np.nan), first)
    weights = np.bincount(first, rows.weights, minlength=count).astype(np.float32)
    merged = make_rows(rows.offsets, rows.columns, rows.values, weights, rows.labels)
    return MemoryBlock(merged, drawn.hashes()).take(np.flatnonzero(weights))


def _split(drawn: MemoryBlock, cuts: Sequence[int]) -> list[MemoryBlock]:
    rows = drawn.content
    return [
        MemoryBlock(
            rows._replace(
                offsets=rows.offsets[low : high + 1],
                weights=rows.weights[low:high],
                labels=rows.labels[low:high],
            ),
            drawn.hashes()[low:high],
        )
        for low, high in pairwise(cuts)
        if high > low
    ]
