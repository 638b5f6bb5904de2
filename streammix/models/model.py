"""A fitted mixture: its terms, with the names and rules that give it meaning."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streammix.models.classifier import Classifier
from streammix.models.covariates import Covariates
from streammix.models.groups import Array
from streammix.models.layout import Layout
from streammix.models.shrinkage import Shrinkage
from streammix.models.terms.base import Term
from streammix.models.terms.dwell import Dwell
from streammix.models.terms.entry import Entry
from streammix.models.terms.exits import Exits
from streammix.models.terms.jumps import Jumps
from streammix.models.terms.mixing import Mixing

_TERMS = ("mixing", "entry", "jumps", "exits", "dwell")


@dataclass(frozen=True, eq=False)
class Model:
    mixing: Mixing
    entry: Entry
    jumps: Jumps
    exits: Exits | None
    dwell: Dwell | None
    names: tuple[str | None, ...]
    shrinkage: Shrinkage = field(default_factory=Shrinkage)
    rules: dict[str, Any] = field(default_factory=dict)
    """The `sessions` and `states` settings that turned the log into visits; and `membership`."""
    log_likelihood_per_session: float | None = None
    """On the log that it was fitted to."""
    sums: Array | None = None
    """[clusters, columns]: its expected sums on that log. They are not saved."""
    classifier: Classifier | None = None

    @property
    def terms(self) -> list[Term]:
        return [term for name in _TERMS if (term := getattr(self, name))]

    @property
    def layout(self) -> Layout:
        return self.jumps.layout

    @property
    def states(self) -> tuple[str, ...]:
        return self.layout.states

    @property
    def clusters(self) -> int:
        return len(self.names)

    @property
    def order(self) -> int:
        return self.layout.contexts.order

    @property
    def per_user(self) -> bool:
        """Whether all of a user's sessions share one cluster."""
        return bool(self.rules.get("membership", {}).get("per") == "user")

    @property
    def covariates(self) -> Covariates | None:
        return self.mixing.covariates

    @property
    def kind(self) -> str:
        return "continuous" if self.dwell else "discrete"

    @property
    def blocks(self) -> tuple[tuple[str, ...], ...] | None:
        """The groups of states that share their jump probabilities, if they were searched for."""
        return self.jumps.ties.named(self.states) if self.jumps.ties else None

    @property
    def parameter_count(self) -> int:
        return sum(term.parameter_count for term in self.terms)

    def criteria(
        self, log_likelihood: float, log_certainty: float, rows: float
    ) -> dict[str, float]:
        """Larger is better. log_certainty: the sum of the log of each row's largest posterior."""
        count = self.parameter_count
        bic = 2 * log_likelihood - count * math.log(rows)
        return {"bic": bic, "icl": bic + 2 * log_certainty, "aic": 2 * log_likelihood - 2 * count}

    def reordered(self, order: Array) -> "Model":
        names = tuple(self.names[cluster] for cluster in order)
        sums = None if self.sums is None else self.sums[order]
        return replace(self._with_each(lambda term: term.take(order)), names=names, sums=sums)

    def state_numbers(self, states: tuple[str, ...]) -> Array:
        """Each state's number in this model, or -1."""
        number = {state: index for index, state in enumerate(self.states)}
        return np.array([number.get(state, -1) for state in states], dtype=np.int64)

    def unseen(self, layout: Layout) -> Array:
        """A mask of a data set's states that this model has never seen."""
        return self.state_numbers(layout.states) < 0

    def for_layout(self, layout: Layout) -> "Model":
        """Without the terms that a data set has no statistics for."""
        stored = set(layout.statistics)
        exits = self.exits if stored >= set(Exits.statistics) else None
        dwell = self.dwell if self.dwell and stored >= set(self.dwell.family.statistics) else None
        return replace(self, exits=exits, dwell=dwell)

    def aligned(self, layout: Layout) -> "Model":
        """On another data set's states and contexts. The values for unseen states mean nothing."""
        if layout is self.layout:
            return self
        numbers = self.state_numbers(layout.states)
        return self._with_each(lambda term: term.aligned(layout, numbers))

    def weights(self, layout: Layout, parts: Iterable[str] | None = None) -> Array:
        """[clusters, columns]: a session's row times a cluster's is its log of weight · density.

        A step that involves a state which the model has never seen says nothing about the cluster,
        and has the same weight in all. parts: the terms to sum, if not all.
        """
        weights = np.zeros((self.clusters, layout.size))
        terms = [each for each in self.aligned(layout).terms if parts is None or each.part in parts]
        if layout is self.layout or not (unseen := self.unseen(layout)).any():
            for term in terms:
                term.add_weights(weights)
            return weights
        for term in terms:
            term.add_weights(own := np.zeros_like(weights))
            weights += own * ~term.columns_involving(unseen) + term.weights_of_unseen(unseen)
        return weights

    def _with_each(self, change: Callable[[Term], Term]) -> "Model":
        terms = {name: getattr(self, name) for name in _TERMS}
        changed: dict[str, Any] = {name: change(term) for name, term in terms.items() if term}
        return replace(self, **changed)
