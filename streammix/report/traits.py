"""What sets a cluster apart from all sessions. With one cluster, what is most common."""

from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.report.evidence import FEW, Evidence, largest, share_of

_LISTED = 4
_NOTABLE_RATIO = 1.15
_LEAST_SHARE, _LEAST_COUNT = 0.005, 5
_STANDARD_ERRORS = 2.5
_NEARLY_ALL = 0.95  # Of the sessions. Such a state tells no one apart.


class Trait(NamedTuple):
    state: str
    value: float
    overall: float
    observations: float
    target: str | None = None
    """For a jump, where it leads; None if it ends the session."""

    @property
    def ratio(self) -> float:
        return self.value / self.overall if self.overall else 1.0


def entry_states(evidence: Evidence, cluster: int) -> list[Trait]:
    own, starts = evidence.fitted.entry.p[cluster] * evidence.modelled, evidence.starts
    overall = starts.sum(axis=0) / starts.sum()
    return [
        Trait(evidence.state(state), own[state], overall[state], starts[cluster, state])
        for state in largest(own * (own >= _LEAST_SHARE), _LISTED)
    ]


def favoured_states(evidence: Evidence, cluster: int) -> list[Trait]:
    """Values are shares of the visits."""
    own, overall = evidence.visit_shares[cluster], evidence.overall_visit_shares
    visits = evidence.visits[cluster]
    scores = _excess(evidence, visits, own, overall) * (own >= _LEAST_SHARE)
    if evidence.model.clusters > 1:
        scores *= _beyond_chance(visits, visits.sum(), overall, evidence.visits.sum())
        # Short sessions have a large share of their visits in the way in, and do not favour it.
        usual = evidence.visits.sum(axis=0) / evidence.starts.sum()
        scores *= (visits > usual * evidence.starts[cluster].sum()) & (evidence.reach < _NEARLY_ALL)
    return [
        Trait(evidence.state(state), own[state], overall[state], visits[state])
        for state in largest(scores, _LISTED)
    ]


def distinctive_jumps(evidence: Evidence, cluster: int) -> list[Trait]:
    """Values are shares of the departures from a state."""
    layout, exits = evidence.layout, evidence.fitted.exits
    pairs = np.flatnonzero(evidence.jumps[cluster] >= 0.5)
    sources, targets = layout.sources[pairs], layout.targets[pairs]
    counts, pooled = evidence.jumps[cluster, pairs], evidence.jumps[:, pairs].sum(axis=0)
    own = evidence.fitted.jumps.p[cluster, pairs] * evidence.going_on[cluster, sources]
    if exits:
        states = np.flatnonzero(evidence.ends[cluster] >= 0.5)
        sources, targets = np.append(sources, states), np.append(targets, np.full_like(states, -1))
        own = np.append(own, exits.p[cluster, states])
        counts = np.append(counts, evidence.ends[cluster, states])
        pooled = np.append(pooled, evidence.ends[:, states].sum(axis=0))
    all_departures = evidence.departures.sum(axis=0)[sources]
    overall = share_of(pooled, all_departures)
    usable = evidence.modelled[sources] & (evidence.modelled[targets] | (targets < 0))
    if evidence.model.clusters > 1:
        departures = evidence.departures[cluster, sources]
        usable &= _beyond_chance(counts, departures, overall, all_departures)
    traits = []
    for at in largest(_excess(evidence, counts, own, overall) * usable, _LISTED):
        target = evidence.state(targets[at]) if targets[at] >= 0 else None
        traits.append(Trait(evidence.state(sources[at]), own[at], overall[at], counts[at], target))
    return traits


def distinctive_dwells(evidence: Evidence, cluster: int) -> list[Trait]:
    """Values are seconds."""
    if evidence.usual_dwell is None:
        return []
    own, overall = evidence.usual_dwell[cluster], evidence.overall_dwell
    scores = dwells = evidence.dwells[cluster] * evidence.modelled
    if evidence.model.clusters > 1:
        gap = np.abs(_log_ratio(own, overall))
        # The log of a mean of n exponential dwells has a standard error of about 1 / sqrt(n).
        least = np.maximum(np.log(_NOTABLE_RATIO), _STANDARD_ERRORS / np.maximum(dwells, 1) ** 0.5)
        scores = dwells * gap**2 * (dwells >= FEW) * (gap >= least)
    return [
        Trait(evidence.state(state), own[state], overall[state], dwells[state])
        for state in largest(scores, _LISTED)
    ]


def relative_dwell(evidence: Evidence, cluster: int) -> float | None:
    """How long the cluster's visits take, where all sessions take 1 in the same states."""
    dwells = evidence.dwells[cluster] * evidence.modelled
    if evidence.usual_dwell is None or dwells.sum() < FEW:
        return None
    own = evidence.pool_dwells(evidence.usual_dwell[cluster], dwells)
    return float(own / evidence.pool_dwells(evidence.overall_dwell, dwells))


def _excess(evidence: Evidence, counts: Array, own: Array, overall: Array) -> Array:
    """Each count's part in the divergence from all sessions: it must be both common and unusual."""
    if evidence.model.clusters == 1:
        return counts
    gap = _log_ratio(own, overall)
    return np.asarray(counts * gap * (gap >= np.log(_NOTABLE_RATIO)))


def _beyond_chance(counts: Array, trials: Array, overall: Array, all_trials: Array) -> Array:
    """Whether counts exceed what so many trials, drawn from all of them, could easily give."""
    variance = trials * overall * (1 - overall) * (1 - share_of(trials, all_trials))
    excess = counts - trials * overall
    clear = excess >= _STANDARD_ERRORS * np.sqrt(np.maximum(variance, 0))
    return np.asarray(clear & (trials >= FEW) & (counts >= _LEAST_COUNT))


def _log_ratio(own: Array, overall: Array) -> Array:
    ratio = share_of(own, overall)
    return np.asarray(np.log(np.where(ratio > 0, ratio, 1)))
