"""The M-step: parameters from posterior-weighted sums, for many candidates at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.models.dwells import DwellFamily, DwellMeans
from streammix.models.layout import Array, Groups, Layout, Statistic
from streammix.models.parameters import Parameters, add_mixing, chain_weights
from streammix.models.probabilities import FLOOR, floored

# So many pooled observations go into every estimate: too few to move one that has data, and enough
# to give the pooled value to a cluster that is empty or has never been in a state.
_TRACE = 1e-12
# Of t, log t and (log t)². No stored dwells reach these; extrapolated sums can.
_LARGEST_MEANS = np.array([1e40, 110, 110**2])[:, None, None]


@dataclass(frozen=True, eq=False)
class Family:
    """Mixtures of one kind of chain, over one data set's columns."""

    layout: Layout
    pooled: Array
    """The sums of all sessions."""
    repeats: bool
    """Whether a state can follow itself."""
    exit: bool = False
    dwell: DwellFamily | None = None
    shrinkage: float = 0.0

    @property
    def blocks(self) -> tuple[tuple[str, ...], ...] | None:
        """The groups of states that share their jump probabilities, if any do."""
        return None

    @cached_property
    def prior(self) -> Array:
        """The sums that shrinkage adds to each cluster's."""
        return self.shrinkage * self._one_observation

    def parameter_count(self, clusters: int) -> int:
        states = len(self.layout.states)
        jumps = self._free_rows() * max(self._targets - 1 + self.exit, 0)
        dwells = states * len(self.dwell.parameter_names) if self.dwell else 0
        return clusters * (1 + (states - 1) + jumps + dwells) - 1

    def estimate(self, sums: Array, candidates: Groups) -> Parameters:
        """sums: [clusters, columns], one candidate's clusters after another's."""
        layout, states = self.layout, len(self.layout.states)
        sessions = layout.read(sums, Statistic.FIRST).sum(axis=1)
        weight = floored(sessions + _TRACE, candidates, candidates.sizes)
        sums = self._with_prior(sums)
        initial = floored(layout.read(sums, Statistic.FIRST), self._all_states, states)
        left = layout.by_source.total(sums[:, layout.jumps])
        jumps, unlisted = self._estimate_jumps(sums[:, layout.jumps])
        exit = None
        if self.exit:
            ended = layout.read(sums, Statistic.EXIT)
            exit = np.clip((ended + 1e-100) / (ended + left + 2e-100), FLOOR, 1 - FLOOR)
            exit = exit if self._targets else np.ones_like(exit)
        dwell = {}
        if self.dwell:
            totals = self._dwell_totals(sums, left) + _TRACE * self._pooled_dwell[:, None]
            pooled = DwellMeans(*self._pooled_dwell[1:])
            means = np.clip(totals[1:] / totals[0], -_LARGEST_MEANS, _LARGEST_MEANS)
            dwell = self.dwell.estimate(DwellMeans(*means), pooled)
        return Parameters(weight, initial, jumps, unlisted, exit, dwell)

    def weights(self, parameters: Parameters) -> tuple[Array, Array]:
        """The E-step's weights, and each cluster's log-prior: EM raises the two together."""
        weights = chain_weights(parameters, self.layout, self.dwell)
        prior = np.einsum("kf,f->k", weights, self.prior)
        return add_mixing(weights, parameters, self.layout), prior

    def known_dwells(self, sums: Array) -> Array:
        """[..., columns] to [..., states]."""
        left = self.layout.by_source.total(sums[..., self.layout.jumps])
        return np.asarray(self._dwell_totals(sums, left)[0])

    @property
    def _targets(self) -> int:
        return len(self.layout.states) - (not self.repeats)

    def _free_rows(self) -> int:
        return len(self.layout.states)

    def _with_prior(self, sums: Array) -> Array:
        return sums + (self.prior + _TRACE * self._one_observation)

    def _estimate_jumps(self, counts: Array) -> tuple[Array, Array]:
        by_source = self.layout.by_source
        unlisted = np.where(by_source.sizes > 0, FLOOR, 1 / max(self._targets, 1))
        shape = (len(counts), unlisted.size)
        return floored(counts, by_source, self._targets), np.broadcast_to(unlisted, shape)

    @cached_property
    def _all_states(self) -> Groups:
        return Groups(np.array([len(self.layout.states)]))

    @cached_property
    def _one_observation(self) -> Array:
        """The pooled sums, scaled to one first state and to one stay in each state."""
        layout, pooled = self.layout, self.pooled
        left = layout.by_source.total(pooled[layout.jumps])
        stays = np.maximum.reduce([left + layout.read(pooled, Statistic.EXIT), np.ones_like(left)])
        stays = np.maximum(stays, left + layout.read(pooled, Statistic.SURPLUS))
        scale = layout.columns_leaving(stays)
        scale[layout.of(Statistic.FIRST)] = layout.read(pooled, Statistic.FIRST).sum()
        one = pooled / scale
        one[layout.jumps] += (left == 0)[layout.sources] * 1e-100  # A fold may lack a state.
        return np.asarray(one)

    def _dwell_totals(self, sums: Array, left: Array) -> Array:
        """[4, ..., states]: the count of known dwells, and their t, log t and (log t)²."""
        read = self.layout.read
        count = left + read(sums, Statistic.SURPLUS)
        count[count < 1e-9 * left] = 0  # The two cancel where no dwell is known.
        zeros, half = read(sums, Statistic.ZERO), self.dwell.resolution / 2 if self.dwell else 1.0
        time = read(sums, Statistic.TIME) + zeros * half
        log = read(sums, Statistic.LOG) + zeros * np.log(half)
        square = read(sums, Statistic.LOG_SQUARE) + zeros * np.log(half) ** 2
        return np.stack([count, time, log, square])

    @cached_property
    def _pooled_dwell(self) -> Array:
        """[4, states]: the totals for one dwell; of all states, where a state has none."""
        left = self.layout.by_source.total(self.pooled[self.layout.jumps])
        totals = self._dwell_totals(self.pooled, left)
        overall = totals.sum(axis=1) if totals[0].any() else np.array([1.0, 1.0, 0.0, 1.0])
        totals[:, totals[0] == 0] = overall[:, None]
        return np.asarray(totals / totals[0])
