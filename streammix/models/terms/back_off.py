"""Probabilities in longer contexts, which lean on shorter ones where they have little data.

A cluster's estimate from counts n, which total N, is (n + m · shorter + s · pooled) / (N + m + s).
`shorter` is its own estimate without the context's earliest step, and `pooled` that of all sessions
in the whole context. Given those two, it maximises the likelihood less m and s times its
divergences from them.
"""

import numpy as np

from streammix.models.groups import Array, Groups, Tree
from streammix.models.probabilities import safe_log

# Even with no shrinkage: what a context has never led to should be unlikely, not impossible. It is
# small enough to leave a likelihood within a millionth of its maximum.
_LEAST_LEANING = 0.005


class BackOff:
    """For outcomes that lie in a tree, and are grouped by their context."""

    def __init__(self, tree: Tree, contexts: Groups, context_tree: Tree) -> None:
        self._tree = tree
        self._levels = [
            (outcomes, Groups(contexts.sizes[own]))
            for outcomes, own in zip(tree.below, context_tree.below, strict=True)
        ]
        self._memory, self._strength, self._pooled = _LEAST_LEANING, 0.0, np.zeros(tree.parent.size)

    def lean(self, memory: float, strength: float = 0.0, pooled: Array | None = None) -> None:
        self._memory, self._strength = max(memory, _LEAST_LEANING), strength
        self._pooled = self._pooled if pooled is None else pooled

    def extend(self, first_order: Array, counts: Array) -> Array:
        """[clusters, outcomes], from the first order's probabilities and the cumulated counts."""
        if not self._levels:
            return first_order
        p = np.empty_like(counts)
        p[:, self._tree.top] = first_order
        for own, contexts in self._levels:
            leaning = self._memory * p.take(self._tree.parent[own], axis=1)
            leaning += counts[:, own] + self._strength * self._pooled[own]
            totals = contexts.total(counts[:, own]) + (self._memory + self._strength)
            p[:, own] = leaning / contexts.spread(totals)
        return p

    def log_prior(self, p: Array, log_p: Array) -> Array | float:
        total: Array | float = 0.0
        for own, contexts in self._levels:
            parent = self._tree.parent[own]
            shorter, pooled = p.take(parent, axis=1), self._pooled[own]
            log_rest = safe_log(1 - contexts.total(p[:, own]))
            shorter_rest = np.maximum(1 - contexts.total(shorter), 0)
            apart = np.einsum("kf,kf->k", shorter, log_p.take(parent, axis=1) - log_p[:, own])
            apart += _over_the_rest(shorter_rest, safe_log(shorter_rest) - log_rest)
            near = np.einsum("f,kf->k", pooled, log_p[:, own])
            near += _over_the_rest(1 - contexts.total(pooled), log_rest)
            total = total - self._memory * apart + self._strength * near
        return total


def _over_the_rest(rest: Array, values: Array) -> Array:
    """The outcomes without a column count as one. Where there are none, their share is rounding."""
    return np.asarray((np.where(rest > 1e-9, rest, 0) * np.maximum(values, -50)).sum(axis=-1))
