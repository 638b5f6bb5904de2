"""Where sessions go next, given that they go on. A jump leads from a context to a state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from streammix.models.contexts import renumbered
from streammix.models.coordinates import (
    Alternative,
    Coordinates,
    ParameterName,
    cell_numbers,
    multinomial,
)
from streammix.models.document import Document
from streammix.models.groups import Array, Groups, find
from streammix.models.layout import Layout
from streammix.models.probabilities import FLOOR, floored, safe_log
from streammix.models.terms import saved_jumps
from streammix.models.terms.back_off import BackOff
from streammix.models.terms.base import TRACE, Learner, Pool, Term
from streammix.models.terms.ties import Ties, free_rows


@dataclass(frozen=True, eq=False)
class Jumps(Term):
    part = "route"

    p: Array
    """[clusters, pairs]"""
    unlisted: Array
    """[clusters, states]: the probability of each possible jump that has no pair."""
    repeats: bool
    """Whether a state can follow itself."""
    ties: Ties | None = None
    known_states: int = 0
    """Once aligned: how many it was fitted to."""

    @classmethod
    def load(cls, document: Document) -> Self:
        """The file's jumps also say which contexts and pairs the model has."""
        return cls(*saved_jumps.load(document), Ties.load(document))

    @property
    def possible_targets(self) -> int:
        return len(self.layout.states) - (not self.repeats)

    @cached_property
    def log_p(self) -> Array:
        return safe_log(self.p)

    def probabilities(self, contexts: Array, targets: Array) -> Array:
        """[clusters, jumps], for any jumps; contexts are given by number."""
        layout, states = self.layout, len(self.layout.states)
        at, listed = find(layout.pairs, contexts.astype(np.int64) * states + targets)
        found = self.unlisted[:, layout.contexts.state[contexts]]
        found[:, listed] = self.p[:, at[listed]]
        if (backing := ~listed & (contexts >= states)).any():
            shorter = self.probabilities(
                layout.contexts.tree.parent[contexts[backing]], targets[backing]
            )
            found[:, backing] = shorter * self._left_over[:, contexts[backing]]
        return found

    def matrix(self, cluster: int, first_order: bool = False) -> Array:
        """[contexts, states], or only the rows of the states."""
        layout, tree = self.layout, self.layout.contexts.tree
        matrix = np.repeat(self.unlisted[cluster][:, None], len(layout.states), axis=1)
        if not self.repeats:
            np.fill_diagonal(matrix, 0)
        pairs = layout.pair_tree.top
        matrix[layout.origins[pairs], layout.targets[pairs]] = self.p[cluster, pairs]
        for contexts, pairs in zip(tree.below, layout.pair_tree.below, strict=True):
            if not first_order:
                backed_off = (
                    matrix[tree.parent[contexts]] * self._left_over[cluster, contexts, None]
                )
                matrix = np.vstack([matrix, backed_off])
                matrix[layout.origins[pairs], layout.targets[pairs]] = self.p[cluster, pairs]
        return matrix

    def moment(self, power: int) -> Array:
        """[clusters, contexts]: the mean of (log p)^power over where a context leads."""
        if self.layout.contexts.order > 1:
            matrices = map(self.matrix, range(len(self.p)))
            return np.array([(each * safe_log(each) ** power).sum(axis=1) for each in matrices])
        others = self.possible_targets - self.layout.by_context.sizes
        listed = self.layout.by_context.total(self.p * self.log_p**power)
        return np.asarray(listed + others * self.unlisted * safe_log(self.unlisted) ** power)

    def take(self, clusters: Array) -> Self:
        return replace(self, p=self.p[clusters], unlisted=self.unlisted[clusters])

    def aligned(self, layout: Layout, numbers: Array) -> Self:
        contexts = self.layout.contexts.longest_known(renumbered(layout.contexts.keys, numbers))
        at = np.maximum(numbers, 0)
        return replace(
            self,
            layout=layout,
            p=self.probabilities(contexts[layout.origins], at[layout.targets]),
            unlisted=self.unlisted[:, at],
            ties=self.ties and self.ties.aligned(numbers),
            known_states=len(self.layout.states),
        )

    def add_weights(self, weights: Array) -> None:
        weights[:, self.layout.jumps] += self.log_p

    def weights_of_unseen(self, unseen: Array) -> Array:
        """Going to one is as unlikely as any jump that was never made. The way back is a guess."""
        layout, weights = self.layout, np.zeros(self.layout.size)
        back = unseen[layout.sources] * -np.log(self.known_states)
        weights[layout.jumps] = np.where(unseen[layout.targets], np.log(FLOOR), back)
        return weights

    @property
    def parameter_count(self) -> int:
        """A state is charged for every jump; a longer context for those that its parent makes."""
        layout, states = self.layout, len(self.layout.states)
        rows = len(self.ties.members) if self.ties else states
        made = layout.by_context.total(self.p.max(axis=0) > FLOOR)
        choices = made[layout.contexts.tree.parent[states:]]
        longer = int(np.maximum(choices - 1, 0).sum())
        return len(self.p) * (rows * max(self.possible_targets - 1, 0) + longer)

    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        layout, bounds = self.layout, self.layout.by_context.bounds
        for cluster, cells in enumerate(cell_numbers(sums)[:, layout.jumps]):
            for members in free_rows(self.ties, layout.contexts.size):
                pairs = np.array([np.arange(*bounds[member : member + 2]) for member in members])
                sources = [layout.states[each] for each in members if each < len(layout.states)]
                outcomes = []
                for tied in pairs.T:
                    target = layout.states[layout.targets[tied[0]]]
                    names = [ParameterName(cluster + 1, "jump", each, target) for each in sources]
                    outcomes.append(Alternative(names, cells[tied]))
                if outcomes:
                    place = 1, cluster, members[0], 0
                    yield multinomial(place, self.p[cluster, pairs[0]], outcomes, sums)

    @property
    def needs_format(self) -> int:
        return 1 if self.layout.contexts.order == 1 else 2

    def saved_header(self) -> dict[str, Any]:
        header = saved_jumps.header(self.layout)
        if self.ties:
            header["blocks"] = [list(block) for block in self.ties.named(self.layout.states)]
        return header

    def saved(self, cluster: int) -> dict[str, Any]:
        if len(self.layout.states) <= saved_jumps.MOST_DENSE_STATES:
            rows = self.matrix(cluster, first_order=True).tolist()
        else:
            rows = saved_jumps.sparse_rows(self.layout, self.p[cluster], self.unlisted[cluster])
        return {"jumps": rows} | saved_jumps.longer_rows(self.layout, self.p[cluster])

    @cached_property
    def _left_over(self) -> Array:
        """[clusters, contexts]: what scales the parent's probabilities for jumps without a pair."""
        totals = self.layout.by_context.total
        own, parents = 1 - totals(self.p), 1 - totals(self.p[:, self.layout.pair_tree.parent])
        return np.asarray(np.maximum(own, 0) / np.maximum(parents, 1e-12))


class JumpLearner(Learner[Jumps]):
    def __init__(self, pool: Pool, repeats: bool, ties: Ties | None) -> None:
        layout, shrinkage = pool.layout, pool.shrinkage
        self._layout, self._repeats, self._ties = layout, repeats, ties
        self._strength, self._targets = shrinkage.route, len(layout.states) - (not repeats)
        self._by_state = Groups(layout.by_context.sizes[: len(layout.states)])
        self._unlisted = np.where(self._by_state.sizes > 0, FLOOR, 1 / max(self._targets, 1))
        self._one = self._counts(pool.one_observation)[layout.pair_tree.top]
        self._back_off = BackOff(layout.pair_tree, layout.by_context, layout.contexts.tree)
        self._back_off.lean(shrinkage.pooled_memory)
        pooled = self.estimate(pool.sums[None], Groups.one(1)).p[0]
        self._back_off.lean(shrinkage.memory, shrinkage.route, pooled)

    def estimate(self, sums: Array, mixtures: Groups) -> Jumps:
        counts = self._counts(sums)
        first = counts[:, self._layout.pair_tree.top] + (self._strength + TRACE) * self._one
        first = self._ties.shared(first) if self._ties else first
        p = self._back_off.extend(floored(first, self._by_state, self._targets), counts)
        unlisted = np.broadcast_to(self._unlisted, (len(sums), self._unlisted.size))
        return Jumps(self._layout, p, unlisted, self._repeats, self._ties)

    def log_prior(self, term: Jumps) -> Array | float:
        first = term.log_p[:, self._layout.pair_tree.top]
        own = self._strength and self._strength * np.einsum("kf,f->k", first, self._one)
        return own + self._back_off.log_prior(term.p, term.log_p)

    def _counts(self, sums: Array) -> Array:
        return self._layout.pair_tree.cumulate(sums[..., self._layout.jumps])
