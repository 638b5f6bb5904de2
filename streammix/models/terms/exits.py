"""Where sessions end."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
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
from streammix.models.document import Document, require
from streammix.models.groups import Array, Groups, Tree
from streammix.models.layout import Layout, Statistic
from streammix.models.probabilities import FLOOR, safe_log
from streammix.models.terms.back_off import BackOff
from streammix.models.terms.base import TRACE, Learner, Pool, Term
from streammix.models.terms.jumps import Jumps
from streammix.models.terms.saved_jumps import context_numbers
from streammix.models.terms.ties import Ties, free_rows


@dataclass(frozen=True, eq=False)
class Exits(Term):
    part = "exit"
    statistics = (Statistic.EXIT,)

    p: Array
    """[clusters, contexts]: the probability that a visit is the last."""
    has_choice: bool
    """Not with a single state that cannot repeat."""
    ties: Ties | None = None
    spares: bool = False
    """Whether a visit that the session rules keep from being the last says nothing of exits."""

    @classmethod
    def load(cls, document: Document, jumps: Jumps) -> Self | None:
        saved, layout = [cluster.exit for cluster in document.clusters], jumps.layout
        if not any(saved):
            return None
        longer = [cluster.context_exit for cluster in document.clusters]
        complete = all(len(each) == len(document.contexts) for each in longer)
        require(complete, "every cluster's context_exit needs one value for each context")
        p = np.empty((len(saved), layout.contexts.size))
        p[:, : len(layout.states)] = document.by_state(saved, "exit")
        p[:, context_numbers(document, layout.contexts)] = longer
        return cls(layout, p, jumps.possible_targets > 0, jumps.ties, document.spares_exits)

    @property
    def first_order(self) -> Array:
        return self.p[:, : len(self.layout.states)]

    def take(self, clusters: Array) -> Self:
        return replace(self, p=self.p[clusters])

    def aligned(self, layout: Layout, numbers: Array) -> Self:
        contexts = self.layout.contexts.longest_known(renumbered(layout.contexts.keys, numbers))
        ties = self.ties and self.ties.aligned(numbers)
        return replace(self, layout=layout, p=self.p[:, contexts], ties=ties)

    def add_weights(self, weights: Array) -> None:
        layout, going_on = self.layout, safe_log(1 - self.p)
        weights[:, layout.of(Statistic.EXIT)] += safe_log(self.p)
        weights[:, layout.jumps] += layout.by_context.spread(going_on)
        if self.spares and Statistic.SPARED in layout.statistics:
            weights[:, layout.of(Statistic.SPARED)] -= going_on

    @property
    def parameter_count(self) -> int:
        rows = len(self.ties.members) if self.ties else self.layout.contexts.size
        return len(self.p) * rows * self.has_choice

    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        layout = self.layout
        for cluster, cells in enumerate(cell_numbers(sums)):
            for members in free_rows(self.ties, layout.contexts.size):
                states = [layout.states[each] for each in members if each < len(layout.states)]
                names = [ParameterName(cluster + 1, "exit", state) for state in states]
                ends = Alternative(names, layout.read(cells, Statistic.EXIT)[members])
                goes_on = Alternative([], cells[layout.jumps][np.isin(layout.origins, members)])
                if self.spares and Statistic.SPARED in layout.statistics:
                    spared = cells[layout.of(Statistic.SPARED)][members]
                    goes_on = goes_on._replace(negative_cells=spared)
                p = self.p[cluster, members[0]]
                place = 1, cluster, members[0], 1
                yield multinomial(place, np.array([p, 1 - p]), [ends, goes_on], sums)

    def by_state(self) -> dict[str, Array]:
        return {"exit": self.first_order}

    def saved_header(self) -> dict[str, Any]:
        return {"spares_exits": self.spares}

    def saved(self, cluster: int) -> dict[str, Any]:
        longer = self.p[cluster, len(self.layout.states) :].tolist()
        return {"exit": self.first_order[cluster].tolist()} | (
            {"context_exit": longer} if longer else {}
        )

    def draw(self, cluster: int, contexts: Array, random: np.random.Generator) -> Array:
        """Whether each of these visits is its session's last."""
        return np.asarray(random.random(contexts.size) < self.p[cluster, contexts])


class ExitLearner(Learner[Exits]):
    """Each context has two outcomes, side by side: the session ends, or it goes on."""

    signed_statistics = (Statistic.SPARED,)

    def __init__(self, pool: Pool, repeats: bool, ties: Ties | None) -> None:
        layout, shrinkage, contexts = pool.layout, pool.shrinkage, pool.layout.contexts
        self._layout, self._ties, self._strength = layout, ties, shrinkage.exit
        self._has_choice = repeats or len(layout.states) > 1
        self._tree = Tree((2 * contexts.tree.parent[:, None] + [0, 1]).ravel(), 2 * contexts.bounds)
        self._one = self._counts(pool.one_observation[None])[0, self._tree.top]
        self._back_off = BackOff(self._tree, Groups(np.full(contexts.size, 2)), contexts.tree)
        self._back_off.lean(shrinkage.pooled_memory)
        pooled = _both(self.estimate(pool.sums[None], Groups.one(1)).p)[0]
        self._back_off.lean(shrinkage.memory, shrinkage.exit, pooled)

    def estimate(self, sums: Array, mixtures: Groups) -> Exits:
        counts = self._counts(sums)
        first = counts[:, self._tree.top] + (self._strength + TRACE) * self._one
        first = (self._ties.shared(first) if self._ties else first) + 1e-100
        ended, went_on = first[:, ::2], first[:, 1::2]
        p = self._back_off.extend(
            _both(np.clip(ended / (ended + went_on), FLOOR, 1 - FLOOR)), counts
        )
        p = np.clip(p[:, ::2], FLOOR, 1 - FLOOR) if self._has_choice else np.ones_like(p[:, ::2])
        return Exits(self._layout, p, self._has_choice, self._ties, spares=True)

    def log_prior(self, term: Exits) -> Array | float:
        if not (self._strength or self._tree.below):
            return 0.0
        log_p = safe_log(p := _both(term.p))
        own = self._strength * np.einsum("kf,f->k", log_p[:, self._tree.top], self._one)
        return np.asarray(own + self._back_off.log_prior(p, log_p))

    def _counts(self, sums: Array) -> Array:
        layout = self._layout
        counts = np.empty((len(sums), 2 * layout.contexts.size))
        counts[:, ::2] = layout.read(sums, Statistic.EXIT)
        jumps = layout.by_context.total(sums[:, layout.jumps])
        counts[:, 1::2] = np.maximum(jumps - layout.read(sums, Statistic.SPARED), 0)
        return self._tree.cumulate(counts)


def _both(p: Array) -> Array:
    both = np.empty((len(p), 2 * p.shape[1]))
    both[:, ::2], both[:, 1::2] = p, 1 - p
    return both
