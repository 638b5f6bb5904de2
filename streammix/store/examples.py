"""A bounded sample of sessions with their visits, for showing what a cluster looks like."""

from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.logs import ids
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import MemoryBlock, ShardBlock
from streammix.store.samples import collect
from streammix.store.texts import offsets_of, spans
from streammix_kernels.accelerate import Array

_MOST_EXAMPLES = 10_000


class ExampleSessions(NamedTuple):
    """In the order of their hashes, which is a random one."""

    ids: pl.DataFrame
    block: MemoryBlock
    """Their whole rows, to score."""
    visits: Array
    """Each session's length; only its first EXAMPLE_VISITS visits are below."""
    offsets: Array
    state: Array
    dwell: Array
    """Seconds; NaN where unknown or censored."""


def read_examples(dataset: Dataset) -> ExampleSessions:
    found = dataset.engine.map(_examples_in, dataset.blocks)
    keys, hashes, visits, lengths, states, dwells = zip(*found, strict=True)
    order = np.argsort(np.concatenate(hashes), kind="stable")[:_MOST_EXAMPLES]
    bounds = offsets_of(np.concatenate(lengths))
    own = spans(bounds[order], bounds[order + 1])
    return ExampleSessions(
        ids.decode(pl.concat(keys).gather(order), dataset.id_types),
        collect(dataset, _choose).take(np.arange(order.size)),
        np.concatenate(visits)[order],
        offsets_of(np.diff(bounds)[order]),
        np.concatenate(states)[own],
        np.concatenate(dwells)[own],
    )


def _examples_in(block: ShardBlock) -> tuple[pl.Series, Array, Array, Array, Array, Array]:
    shard, alive = block.shard, _alive(block)
    rows, bounds = shard["example_rows"][alive], shard["example_offsets"]
    own = spans(bounds[:-1][alive], bounds[1:][alive])
    return (
        block.keys(rows).to_series(),
        block.hashes()[rows],
        shard["visits"][rows],
        np.diff(bounds)[alive],
        block.state_map[shard["example_state"][own]],
        np.where(shard["example_censored"][own], np.nan, shard["example_dwell"][own]),
    )


def _alive(block: ShardBlock) -> Array:
    rows = block.shard["example_rows"]
    return np.asarray(block.mask["weights"][rows] > 0 if block.mask else np.ones(rows.size, bool))


def example_rows(block: ShardBlock) -> Array:
    return np.asarray(block.shard["example_rows"][_alive(block)])


def _choose(block: ShardBlock) -> tuple[Array, Array]:
    rows = example_rows(block)
    return rows, np.ones(rows.size)
