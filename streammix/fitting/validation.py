"""What the two halves say of a fit: its gain on held-out sessions, and each cluster's stability."""

from dataclasses import dataclass

import numpy as np

from streammix.fitting.growth import Growth
from streammix.fitting.heldout import HeldOut
from streammix.fitting.trials import Gain, Trial
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.records import Record


class HeldOutGain(Record):
    """For one count. Gains are in log-likelihood, for one held-out session."""

    sessions: int
    gain_over_one_kind: float
    standard_error: float
    one_kind_order: int
    earned: bool
    """Whether this count predicts materially better than the last smaller one that did."""


@dataclass(frozen=True, eq=False)
class Validation:
    growth: Growth
    trials: dict[int, Trial]
    earned: list[int]
    """The counts that did, in order."""

    def held_out(self, count: int) -> HeldOut:
        growth, trial, sessions = self.growth, self.trials[count], self.growth.halves.sessions
        behind = Gain.of(max(self.trials.values(), key=growth.log_likelihood), trial, growth.halves)
        return HeldOut(
            log_likelihood=growth.log_likelihood(trial) / sessions,
            shortfall=behind.total / sessions,
            standard_error=behind.standard_error / sessions,
        )

    def gain(self, count: int) -> HeldOutGain:
        growth, sessions = self.growth, self.growth.halves.sessions
        trial = self.trials[count]
        gain = Gain.of(trial, growth.rival(trial, growth.one_kind), growth.halves)
        return HeldOutGain(
            sessions=round(sessions),
            gain_over_one_kind=gain.total / sessions,
            standard_error=gain.standard_error / sessions,
            one_kind_order=growth.one_kind.order,
            earned=count in self.earned,
        )

    def stability(self, model: Model) -> list[float]:
        """For each of a model's clusters, the Jaccard index of its matches in the two halves' fits.

        That is the share of the sessions which either fit puts in it that both do (Hennig, 2007).
        """
        trial, weights = self.trials[model.clusters], self.growth.halves.row_weights
        own = self._clusters(model)
        one, other = (
            _matched(self._clusters(each), own, weights, model.clusters) for each in trial.models
        )
        in_one, in_other, in_both = (
            np.bincount(each, counted, model.clusters)
            for each, counted in ((one, weights), (other, weights), (one, weights * (one == other)))
        )
        return list((in_both / np.maximum(in_one + in_other - in_both, 1e-9)).tolist())

    def _clusters(self, model: Model) -> Array:
        """Of all sessions in the halves."""
        return np.concatenate([fold.scores(model)[1] for fold in self.growth.whole_folds])


def _matched(found: Array, wanted: Array, weights: Array, clusters: int) -> Array:
    """`found`, renumbered so that its clusters overlap those of `wanted` the most."""
    from scipy.optimize import linear_sum_assignment  # Slow to import.

    both = np.bincount(found * clusters + wanted, weights, clusters**2).reshape(clusters, clusters)
    either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
    _, partner = linear_sum_assignment(-both / np.maximum(either, 1e-9))
    return np.asarray(partner[found])
