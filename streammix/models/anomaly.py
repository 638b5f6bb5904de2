"""How unusual a session's jumps and dwells are, in standard deviations, either way.

Each step of a session has a known mean and variance under a cluster, given where it starts. So the
sum of the centred steps over the root of the summed variances has variance 1 at any length, and
both sums are linear in the session's statistics. The score is its size, averaged over the
posterior.
"""

from dataclasses import dataclass

import numpy as np

from streammix.models.contexts import renumbered
from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic
from streammix.models.model import Model
from streammix.models.probabilities import FLOOR, safe_log


@dataclass(frozen=True, eq=False)
class AnomalyScorer:
    weights: Array
    """[2 or 5 times clusters, columns]"""
    skewed_pace: bool

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "AnomalyScorer":
        parts = _jump_weights(model, layout) + _dwell_weights(model, layout)
        return cls(np.concatenate(parts), bool(model.dwell and model.dwell.family.skewed_pace))

    def scores(self, projections: Array, posterior: Array) -> dict[str, Array]:
        """projections: weights · rowsᵀ. A session with no known dwell has NaN for its dwells."""
        excess, variance, *dwell = np.split(projections, len(projections) // len(posterior))
        z = {"jump_anomaly": excess / np.sqrt(np.maximum(variance, 0) + 1e-9)}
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
    """The weights that sum a session's centred steps, and their variances."""
    unseen, numbers = model.unseen(layout), model.state_numbers(layout.states)
    at = model.layout.contexts.longest_known(renumbered(layout.contexts.keys, numbers))
    jump, jump_square = model.jumps.moment(1)[:, at], model.jumps.moment(2)[:, at]
    step, step_square = jump, jump_square
    spares = model.exits and model.exits.spares and Statistic.SPARED in layout.statistics
    if model.exits:
        ends = model.exits.p[:, at]
        ending, going_on = safe_log(ends), safe_log(1 - ends)
        step = ends * ending + (1 - ends) * (going_on + jump)
        step_square = ends * ending**2
        step_square += (1 - ends) * (going_on**2 + 2 * going_on * jump + jump_square)

    def by_column(power: int, of_step: Array, of_jump: Array) -> Array:
        """For each column, the mean of (log p)^power over its step's possible outcomes."""
        first, columns = model.entry.p, np.zeros((model.clusters, layout.size))
        columns[:, layout.of(Statistic.FIRST)] = (first * safe_log(first) ** power).sum(1)[:, None]
        columns[:, layout.jumps] = layout.by_context.spread(of_step)
        if model.exits:
            columns[:, layout.of(Statistic.EXIT)] = of_step
        if spares:
            columns[:, layout.of(Statistic.SPARED)] = of_jump - of_step
        return columns

    mean, log = by_column(1, step, jump), model.weights(layout, ("entry", "route", "exit"))
    log[:, layout.columns_touching(unseen) & layout.visit_columns] = np.log(FLOOR)
    excess, variance = log - mean, np.maximum(by_column(2, step_square, jump_square) - mean**2, 0)
    if spares:
        variance[:, layout.of(Statistic.SPARED)] = (jump_square - jump**2) - (step_square - step**2)
    # Going to a new state is as unusual as can be; nothing is known of what follows it.
    after_new = layout.columns_leaving(unseen) & ~layout.columns_of(Statistic.FIRST)
    excess[:, after_new] = variance[:, after_new] = 0
    return [excess, variance]


def _dwell_weights(model: Model, layout: Layout) -> list[Array]:
    dwell = model.aligned(layout).dwell
    if not dwell:
        return []
    seen = ~dwell.columns_involving(model.unseen(layout))
    return [each * seen for each in dwell.family.pace_weights(dwell.parameters, layout)]
