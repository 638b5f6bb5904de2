"""The longer contexts that occur in a store."""

from functools import partial

import numpy as np

from streammix.models.contexts import RADIX, renumbered, shortened
from streammix.store.columns import ShardColumns
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock
from streammix.store.shard_rows import used_columns
from streammix_kernels.accelerate import Array

# A model has the commonest contexts, and the rest back off. A fit holds a few dozen arrays of
# clusters times pairs; forecasts and simulation hold a row of all states for each context.
_MOST_PAIRS, _MOST_CELLS = 200_000, 4_000_000
_MOST_COUNTED = 2_000_000  # While counting, the rarest beyond so many are forgotten.


def at_order(dataset: Dataset, order: int) -> Dataset:
    """From a first-order data set, whose shards remember at least so much."""
    if order == 1:
        return dataset
    dataset.reads.times += 1
    keys, counts = np.zeros(0, np.int64), np.zeros(0)
    for more, theirs in dataset.engine.map(partial(_count_contexts, order), dataset.blocks):
        keys, counts = _totals(np.concatenate([keys, more]), np.concatenate([counts, theirs]))
        if keys.size > 2 * _MOST_COUNTED:
            kept = np.argpartition(-counts, _MOST_COUNTED)[:_MOST_COUNTED]
            keys, counts = keys[kept], counts[kept]
    longest = keys >= RADIX**2
    keys, counts = _totals(
        np.append(keys, shortened(keys[longest])), np.append(counts, counts[longest])
    )
    keys, layout = keys[np.argsort(-counts, kind="stable")], dataset.layout
    keys = keys[np.cumsum(layout.by_context.sizes[keys % RADIX]) <= _MOST_PAIRS]
    return dataset.with_contexts(keys[: _MOST_CELLS // len(layout.states)])


def _count_contexts(order: int, block: ShardBlock) -> tuple[Array, Array]:
    """How many rows' entries each context has."""
    entries = np.concatenate(used_columns(block.rows()))
    context = ShardColumns.read(block.shard).context
    counts = np.bincount(entries, minlength=context.size)[: context.size]  # Not covariates.
    used = (context >= RADIX) & (counts > 0)
    return _totals(renumbered(context[used], block.state_map) % RADIX**order, counts[used])


def _totals(keys: Array, counts: Array) -> tuple[Array, Array]:
    distinct, which = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(which, counts, distinct.size)
