"""How unusual a session's jumps and dwells are, in standard deviations, either way.

Each step of a session has a known mean and variance under a cluster, given where it starts. So the
sum of the centred steps over the root of the summed variances has variance 1 at any length, and
both sums are linear in the session's statistics. The score is its size, averaged over the
posterior.
"""

from dataclasses import dataclass

import numpy as np

from streammix.models.dwells import Coefficients
from streammix.models.layout import Array, Layout, Statistic
from streammix.models.model import Model
from streammix.models.parameters import chain_weights, dwell_weights
from streammix.models.probabilities import FLOOR, safe_log


@dataclass(frozen=True, eq=False)
class AnomalyScorer:
    weights: Array
    """[2 or 5 times clusters, columns]"""
    skewed_pace: bool

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "AnomalyScorer":
        parts = _jump_weights(model, layout) + (
            _dwell_weights(model, layout) if model.dwell else []
        )
        return cls(np.concatenate(parts), bool(model.dwell and model.dwell.skewed_pace))

    def scores(self, projections: Array, posterior: Array) -> dict[str, Array]:
        """projections: weights · rowsᵀ. A session with no known dwell has NaN for its dwells."""
        excess, variance, *dwell = np.split(projections, len(projections) // len(posterior))
        z = {"jump_anomaly": excess / np.sqrt(variance + 1e-9)}
        if dwell:
            total, mean, variance = dwell
            variance = np.where(variance > 1e-9, variance, np.nan)
            if self.skewed_pace:  # Wilson and Hilferty: a gamma's cube root is nearly normal.
                mean = np.maximum(mean, 1e-9)
                spread = np.sqrt(variance) / (3 * mean)
                z["dwell_anomaly"] = (np.cbrt(total / mean) - 1) / spread + spread
            else:
                z["dwell_anomaly"] = (total - mean) / np.sqrt(variance)
        return {name: np.einsum("kn,kn->n", np.abs(each), posterior) for name, each in z.items()}


def _jump_weights(model: Model, layout: Layout) -> list[Array]:
    own = model.parameters
    leaves = np.zeros_like(own.initial) if own.exit is None else own.exit
    listed = own.jumps * model.layout.by_source.spread(1 - leaves)
    unlisted = own.unlisted * (1 - leaves)
    others = len(model.states) - (not model.repeats) - model.layout.by_source.sizes
    parameters, new = model.aligned(layout)
    at = model.state_numbers(layout.states)

    def moment(power: int) -> Array:
        """For each column, the mean of (log p)^power over the step's possible outcomes."""

        def term(p: Array) -> Array:
            return np.asarray(p * safe_log(p) ** power)

        step = model.layout.by_source.total(term(listed)) + others * term(unlisted) + term(leaves)
        columns = np.zeros((model.clusters, layout.size))
        columns[:, layout.of(Statistic.FIRST)] = term(own.initial).sum(axis=1, keepdims=True)
        columns[:, layout.jumps] = layout.by_source.spread(step[:, at])
        if own.exit is not None:
            columns[:, layout.of(Statistic.EXIT)] = step[:, at]
        return columns

    mean, log = moment(1), chain_weights(parameters, layout, None)
    log[:, layout.columns_touching(new) & layout.visit_columns] = np.log(FLOOR)
    excess, variance = log - mean, np.maximum(moment(2) - mean**2, 0)
    # Going to a new state is as unusual as can be; nothing is known of what follows it.
    after_new = layout.columns_leaving(new) & ~layout.columns_of(Statistic.FIRST)
    excess[:, after_new] = variance[:, after_new] = 0
    return [excess, variance]


def _dwell_weights(model: Model, layout: Layout) -> list[Array]:
    assert model.dwell
    parameters, new = model.aligned(layout)
    pace = model.dwell.pace(parameters.dwell)
    return [
        dwell_weights(terms, layout, model.dwell) * ~layout.columns_leaving(new)
        for terms in (pace.terms, Coefficients(pace.mean), Coefficients(pace.variance))
    ]
