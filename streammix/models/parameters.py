"""The parameters of any number of clusters, and their weights on a session's statistics."""

from dataclasses import dataclass

import numpy as np

from streammix.models.dwells import Coefficients, DwellFamily, DwellParameters
from streammix.models.layout import Array, Layout, Statistic
from streammix.models.probabilities import safe_log


@dataclass(frozen=True, eq=False)
class Parameters:
    """The first axis of every array is the cluster."""

    weight: Array
    initial: Array
    jumps: Array
    """[clusters, pairs], given that the session goes on."""
    unlisted: Array
    """[clusters, states]: the probability of each possible jump that has no pair."""
    exit: Array | None
    dwell: DwellParameters

    def take(self, clusters: Array) -> "Parameters":
        return Parameters(
            self.weight[clusters],
            self.initial[clusters],
            self.jumps[clusters],
            self.unlisted[clusters],
            None if self.exit is None else self.exit[clusters],
            {name: values[clusters] for name, values in self.dwell.items()},
        )


def chain_weights(parameters: Parameters, layout: Layout, dwell: DwellFamily | None) -> Array:
    """[clusters, columns]: a session's log-density in a cluster is its row times the cluster's."""
    if dwell:
        weights = dwell_weights(dwell.coefficients(parameters.dwell), layout, dwell)
    else:
        weights = np.zeros((parameters.weight.size, layout.size))
    weights[:, layout.of(Statistic.FIRST)] = safe_log(parameters.initial)
    weights[:, layout.jumps] += safe_log(parameters.jumps)
    if parameters.exit is not None:
        weights[:, layout.of(Statistic.EXIT)] = safe_log(parameters.exit)
        weights[:, layout.jumps] += layout.by_source.spread(safe_log(1 - parameters.exit))
    return weights


def dwell_weights(terms: Coefficients, layout: Layout, dwell: DwellFamily) -> Array:
    """The weights that sum these terms over a session's known dwells."""
    weights = np.zeros((len(terms.constant), layout.size))
    weights[:, layout.jumps] = layout.by_source.spread(terms.constant)
    weights[:, layout.of(Statistic.SURPLUS)] = terms.constant
    weights[:, layout.of(Statistic.ZERO)] = terms.at(dwell.resolution / 2)
    for statistic in dwell.statistics:
        weights[:, layout.of(statistic)] = getattr(terms, statistic.name.lower())
    return weights


def add_mixing(weights: Array, parameters: Parameters, layout: Layout) -> Array:
    """Add log π in place. Every session has one first state, so those columns can carry it."""
    weights[:, layout.of(Statistic.FIRST)] += safe_log(parameters.weight)[:, None]
    return weights
