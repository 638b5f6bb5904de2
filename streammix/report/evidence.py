"""The numbers behind the page: a model's parameters, and what a log holds for each cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.models.dwells.base import TIME
from streammix.models.dwells.smooth import RATE_RANGE
from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic
from streammix.models.model import Model
from streammix.report.examples import ScoredExamples
from streammix.report.labels import Labels
from streammix.report.text import shown, width
from streammix.results.summary import Summary
from streammix.store.dataset import Dataset, expected_under

FEW = 20  # An estimate from fewer observations is marked, and never called distinctive.
MOST_STATES_SHOWN = 24
_SHORT_NAME = 16


@dataclass(frozen=True, eq=False)
class Evidence:
    """States are numbered as in the log. A session counts in each cluster by its probability."""

    model: Model
    summary: Summary
    layout: Layout
    """At the first order."""
    fitted: Model
    """The model on that layout."""
    modelled: Array
    """A mask of the states that the model knows; the parameters of the others mean nothing."""
    sums: Array
    sample: ScoredExamples
    whole_layout: Layout
    """With the model's longer contexts."""
    whole_sums: Array
    suggestions: Sequence[str | None] = ()
    """Names for the clusters that have none."""

    @classmethod
    def gather(cls, model: Model, summary: Summary, dataset: Dataset) -> "Evidence":
        dataset = dataset.under(model)
        layout, sums = dataset.layout.first_order, expected_under(model, dataset).sums
        return cls(
            model=model,
            summary=summary,
            layout=layout,
            fitted=model.aligned(layout),
            modelled=~model.unseen(layout),
            sums=dataset.layout.folded(sums, layout),
            whole_layout=dataset.layout,
            whole_sums=sums,
            sample=ScoredExamples.of(dataset, model.weights(dataset.layout)),
        )

    @property
    def clusters(self) -> range:
        return range(self.model.clusters)

    def state(self, number: int, room: int | None = None) -> str:
        return self.label(self._names[number], room) if room else self._names[number]

    @cached_property
    def label(self) -> Labels:
        return Labels(self._names)

    @cached_property
    def _names(self) -> list[str]:
        return [shown(name) for name in self.layout.states]

    @cached_property
    def long_names(self) -> bool:
        widths = [width(self.state(state)) for state in self.main_states]
        return 3 * sum(each > _SHORT_NAME for each in widths) > len(widths)

    def title(self, cluster: int, room: int = 60) -> str:
        name = self.model.names[cluster]
        return f"{cluster + 1} · {shown(name, room)}" if name else f"Cluster {cluster + 1}"

    def name(self, cluster: int) -> str:
        """Its own, or else the one suggested."""
        suggested = self.suggestions[cluster] if self.suggestions else None
        return self.model.names[cluster] or suggested or f"Cluster {cluster + 1}"

    @cached_property
    def reach(self) -> Array:
        """[states]: the share of all sessions that visit each."""
        assert self.summary.profiles
        return np.array(self.summary.profiles.reach.overall)

    @cached_property
    def most_reached(self) -> list[int]:
        return largest(self.reach.round(9), MOST_STATES_SHOWN // 2)

    @cached_property
    def starts(self) -> Array:
        """[clusters, states], like all the counts below."""
        return self.layout.read(self.sums, Statistic.FIRST)

    @cached_property
    def visits(self) -> Array:
        return np.array([self.layout.visits_by_state(own) for own in self.sums])

    @cached_property
    def ends(self) -> Array:
        return self.layout.read(self.sums, Statistic.EXIT)

    @cached_property
    def departures(self) -> Array:
        """Jumps out of each state, and ends in it where those are modelled."""
        return np.asarray(self.layout.left(self.sums) + self.ends)

    @cached_property
    def dwells(self) -> Array:
        """Those that are known."""
        dwell = self.fitted.dwell
        return dwell.family.known(self.layout, self.sums) if dwell else np.zeros_like(self.starts)

    @property
    def jumps(self) -> Array:
        """[clusters, pairs]"""
        return self.sums[:, self.layout.jumps]

    @cached_property
    def visit_shares(self) -> Array:
        return share_of(self.visits, self.visits.sum(axis=1, keepdims=True))

    @cached_property
    def overall_visit_shares(self) -> Array:
        return np.asarray(self.visits.sum(axis=0) / self.visits.sum())

    @cached_property
    def going_on(self) -> Array:
        """The probability that a visit is not the session's last; 1 if ends are not modelled."""
        return 1 - self.fitted.exits.p if self.fitted.exits else np.ones_like(self.starts)

    @property
    def dwell_measure(self) -> str:
        return self.model.dwell.family.usual if self.model.dwell else "mean"

    @cached_property
    def usual_dwell(self) -> Array | None:
        """[clusters, states], by the dwell measure."""
        dwell = self.fitted.dwell
        if dwell and self.dwell_measure == "median":
            return dwell.family.quantile(dwell.parameters, np.array(0.5))
        return self._unguarded(dwell.mean()) if dwell else None

    def _unguarded(self, fitted: Array) -> Array:
        """Where a mean sits at the bound that keeps rates finite, the data's own instead."""
        if TIME.name not in self.layout.statistics or not self.fitted.dwell:
            return fitted
        zeros = (
            self.layout.read(self.sums, Statistic.ZERO) * self.fitted.dwell.family.resolution / 2
        )
        seconds = self.layout.read(self.sums, TIME.name) + zeros
        pooled = share_of(seconds.sum(axis=0), self.dwells.sum(axis=0))
        is_bound = (fitted < 1.01 * pooled / RATE_RANGE) | (fitted > 0.99 * pooled * RATE_RANGE)
        return np.where(is_bound & (self.dwells >= 0.5), share_of(seconds, self.dwells), fitted)

    @cached_property
    def overall_dwell(self) -> Array:
        """[states]: what one cluster for all sessions would have."""
        assert self.usual_dwell is not None
        return self.pool_dwells(self.usual_dwell, self.dwells)

    def pool_dwells(self, usual: Array, counts: Array) -> Array:
        """Over the first axis. A log-normal's median is a geometric mean."""
        shares = share_of(counts, counts.sum(axis=0))
        if self.dwell_measure == "median":
            return np.asarray(np.exp((shares * np.log(usual)).sum(axis=0)))
        return np.asarray((shares * usual).sum(axis=0))

    @cached_property
    def main_states(self) -> Array:
        """The most visited of the model's states, in that order."""
        order = np.argsort(-self.visits.sum(axis=0).round(3), kind="stable")
        return order[self.modelled[order]][:MOST_STATES_SHOWN]


def share_of(part: Array, whole: Array) -> Array:
    """Zero where there is no whole."""
    return np.asarray(part / np.where(whole > 0, whole, np.inf))


def largest(scores: Array, count: int) -> list[int]:
    """The places of the largest scores above zero, in order."""
    places = np.flatnonzero(scores > 0)
    return [int(place) for place in places[np.argsort(-scores[places], kind="stable")[:count]]]
