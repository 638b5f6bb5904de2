"""Which longer contexts are worth their columns."""

import numpy as np

from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic

MOST_TELLING_PAIRS = 12_000  # A search's cost grows with them, and the rest add next to nothing.


def telling_contexts(layout: Layout, pooled: Array) -> Array:
    """Their keys. If there are too many, those that best beat their parents by Akaike's rule."""
    contexts, by_context, longer = (
        layout.contexts,
        layout.by_context,
        slice(len(layout.states), None),
    )
    jumps = layout.pair_tree.cumulate(pooled[layout.jumps])
    exits = contexts.tree.cumulate(layout.read(pooled, Statistic.EXIT))
    totals = np.maximum(by_context.total(jumps) + exits, 1e-300)
    gain = by_context.total(
        _gain(jumps, jumps / by_context.spread(totals), layout.pair_tree.parent)
    )
    gain += _gain(exits, exits / totals, contexts.tree.parent)
    outcomes = by_context.total(jumps > 0) + (exits > 0)
    surplus = (gain - np.maximum(outcomes - 1, 1))[longer]
    sizes = np.maximum(by_context.sizes[longer], 1)
    order = np.argsort(-(surplus / sizes).round(6), kind="stable")
    order = order[outcomes[longer][order] > 0]
    kept = order[np.cumsum(sizes[order]) <= MOST_TELLING_PAIRS]
    return np.asarray(contexts.longer[kept])


def _gain(counts: Array, shares: Array, parent: Array) -> Array:
    logs = np.log(np.maximum(shares, 1e-300))
    return np.asarray(counts * (logs - logs[parent]))
