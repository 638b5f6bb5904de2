"""Dwells of any shape: for each state, the share that falls in each of some fixed bins.

Bin k is centred on 10^(k/3) seconds, so the centres are about 1, 2, 5, 10, 20 and so on, without
end either way. They depend on no data, and no rounded time falls on an edge. Dwells of zero have a
bin of their own. A session's likelihood takes the bins' shares, not a density, so it has no unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streammix.models.coordinates import (
    Alternative,
    Coordinates,
    ParameterName,
    Scale,
    cell_numbers,
    multinomial,
)
from streammix.models.document import SavedDwell, require, require_ones
from streammix.models.dwells.base import DwellFamily, DwellParameters
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout, Statistic
from streammix.models.probabilities import FLOOR, choose, floored, ladder, safe_log
from streammix.models.terms.base import TRACE

_BINS_A_DECADE = (
    3  # Each is then 2.15 times as wide as the last, and a unit 1000 times as long fits.
)
_WIDTH = 10 ** (1 / _BINS_A_DECADE)
_LOWEST, _HIGHEST = -36, 45  # A picosecond, and 30 million years; the outer bins take the rest.
_UNTILTED = 20  # Dwells; a cluster with fewer of its own is taken to have the usual pace.
_LEAST_LEFT = 0.1  # Of a bin's share. A tilt is a straight line, and would go below zero.
_NAMES = {number: f"BIN{number:+03}" for number in range(_LOWEST, _HIGHEST + 1)}
_NUMBERS = {name: number for number, name in _NAMES.items()}


@dataclass(frozen=True)
class Histogram(DwellFamily):
    """`share` is [clusters, states, 1 + bins], with the dwells of zero first."""

    name = "histogram"
    parameter_scales: ClassVar = {"share": Scale.LOGIT}
    bin_names = tuple(_NAMES.values())
    skewed_pace = False
    usual = "median"

    bins: tuple[int, ...] = (0,)
    """Those that occur. Any other has the floor as its share."""

    @classmethod
    def load(cls, saved: SavedDwell) -> "Histogram":
        ordered = bool(saved.bins) and saved.bins == sorted(set(saved.bins) & set(_NAMES))
        require(ordered, f"dwell.bins must be rising whole numbers from {_LOWEST} to {_HIGHEST}")
        return cls(saved.resolution, bins=tuple(saved.bins))

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"bins": list(self.bins)}

    @staticmethod
    def bin_of(dwell: Array) -> Array:
        numbers = np.rint(np.log10(dwell) * _BINS_A_DECADE)
        return np.asarray(np.fmin(np.fmax(numbers, _LOWEST), _HIGHEST) - _LOWEST, np.uint8)

    def on(self, layout: Layout) -> "Histogram":
        return replace(self, bins=tuple(sorted(_NUMBERS[s] for s in _bins_in(layout))))

    @property
    def statistics(self) -> tuple[str, ...]:
        return Statistic.ZERO, _NAMES[0]

    def totals(self, layout: Layout, sums: Array) -> Array:
        placing = _placing(self.bins, layout)
        stored = np.moveaxis(sums[..., placing.columns], -2, 0)
        totals = np.zeros((1 + len(self._names), *stored.shape[1:]))
        totals[0], totals[1 + placing.nearest[placing.listed]] = (
            stored.sum(axis=0),
            stored[placing.listed],
        )
        return totals

    def _stand_in_totals(self) -> Array:
        return np.array([1.0, 0.0, *(number == 0 for number in self.bins)])

    def fit(self, totals: Array, typical: Array) -> DwellParameters:
        counts = np.moveaxis(totals[1:] + TRACE * typical[1:, None], 0, -1)
        outcomes = len(self._names)
        return {"share": floored(np.ascontiguousarray(counts), Groups.one(outcomes), outcomes)}

    def prior_totals(self, totals: Array, pooled: Array, typical: Array) -> Array:
        """The pooled shares, tilted to how long and how spread a cluster's dwells are overall.

        A slow visitor is mostly slow everywhere, which no single state has the data to show.
        """
        shares = typical[1:]
        rank = _standardised(shares.cumsum(axis=0) - shares / 2, shares)
        bend = _standardised(rank**2 - rank * (shares * rank**3).sum(axis=0), shares)
        shapes = np.stack([rank, bend])
        tilts = np.einsum("tbs,bks->tk", shapes, totals[1:]) / (totals[0].sum(axis=1) + _UNTILTED)
        tilted = shares[:, None] * np.maximum(
            1 + np.einsum("tbs,tk->bks", shapes, tilts), _LEAST_LEFT
        )
        tilted *= pooled[0] / tilted.sum(axis=0)
        return np.concatenate([tilted.sum(axis=0, keepdims=True), tilted])

    def log_prior(self, parameters: DwellParameters, prior: Array) -> Array:
        counts = np.moveaxis(prior[1:], 0, -1)
        centre = counts / np.maximum(prior[0][..., None], 1e-300)
        return np.asarray(
            (counts * safe_log(parameters["share"] / np.maximum(centre, FLOOR))).sum(-1)
        )

    def add_weights(self, parameters: DwellParameters, layout: Layout, weights: Array) -> None:
        self._add(safe_log(parameters["share"]), np.log(FLOOR), layout, weights)

    def pace_weights(self, parameters: DwellParameters, layout: Layout) -> list[Array]:
        """A dwell's pace is the logit of the share of dwells below the middle of its bin."""
        share = parameters["share"]
        below = np.clip(share.cumsum(axis=-1) - share / 2, FLOOR, 1 - FLOOR)
        pace, ones = np.log(below / (1 - below)), np.ones_like(share)
        mean = (share * pace).sum(axis=-1, keepdims=True)
        variance = (share * (pace - mean) ** 2).sum(axis=-1, keepdims=True)
        weights = [np.zeros((len(share), layout.size)) for _ in range(3)]
        self._add(pace, None, layout, weights[0])
        self._add(mean * ones, None, layout, weights[1])
        self._add(variance * ones, None, layout, weights[2])
        return weights

    def coordinates(
        self, parameters: DwellParameters, layout: Layout, sums: Array
    ) -> Iterator[Coordinates]:
        cells, labels = cell_numbers(sums), self._labels
        stored = [at for at, name in enumerate(self._names) if name in layout.statistics]
        for cluster, (state, name) in product(range(len(sums)), enumerate(layout.states)):
            outcomes = [
                Alternative(
                    [ParameterName(cluster + 1, labels[at], name)],
                    layout.read(cells[cluster], self._names[at])[[state]],
                )
                for at in stored
            ]
            share = parameters["share"][cluster, state, stored]
            yield multinomial((2, cluster, state), share, outcomes, sums)

    def check(self, parameters: DwellParameters) -> None:
        share = parameters["share"]
        complete = share.shape[2:] == (len(self._names),) and bool((share >= 0).all())
        require(complete, "a state's share needs a value for dwells of zero, and one for each bin")
        require_ones(share.sum(axis=-1), "each state's share")

    def parameter_count(self, parameters: DwellParameters) -> int:
        """Only the bins that occur in a state are charged for."""
        clusters, states, _ = parameters["share"].shape
        return int(clusters * ((parameters["share"] > FLOOR).any(axis=0).sum() - states))

    def columns(self, parameters: DwellParameters) -> dict[str, Array]:
        shares = {"lower_quartile_dwell": 0.25, "median_dwell": 0.5, "upper_quartile_dwell": 0.75}
        return {name: self.quantile(parameters, np.array(each)) for name, each in shares.items()}

    def mean(self, parameters: DwellParameters) -> Array:
        """Within a bin, the log of a dwell is taken as uniform."""
        means = self._starts * (_WIDTH - 1) / np.log(_WIDTH)
        return np.asarray(parameters["share"] @ np.append(self.resolution / 2, means))

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        into = np.log(np.maximum(dwell, 1e-300)[..., None] / self._starts) / np.log(_WIDTH)
        share = parameters["share"]
        return np.asarray(share[..., 0] + (share[..., 1:] * np.clip(into, 0, 1)).sum(axis=-1))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        own, wanted = np.broadcast_arrays(parameters["share"], np.asarray(share)[..., None])
        through = own.cumsum(axis=-1)
        at = np.minimum((through < wanted).sum(axis=-1, keepdims=True), len(self.bins))
        left = np.take_along_axis((through - wanted) / np.maximum(own, 1e-300), at, axis=-1)
        return self._within(at[..., 0], 1 - left[..., 0].clip(0, 1), zero=self.resolution / 2)

    def sample(
        self, parameters: DwellParameters, visits: tuple[Array, Array], random: np.random.Generator
    ) -> Array:
        share = parameters["share"]
        rows = np.ravel_multi_index(visits, share.shape[:2])
        at = choose(ladder(share.reshape(-1, share.shape[2])), rows, random)
        return self._within(at, random.random(at.size), zero=0.0)

    def _within(self, at: Array, fraction: Array, zero: float) -> Array:
        return np.where(at == 0, zero, self._starts[at - 1] * _WIDTH**fraction)

    def _add(self, values: Array, unlisted: float | None, layout: Layout, weights: Array) -> None:
        """A bin that is not listed gets that value, or without one the nearest bin's."""
        placing = _placing(self.bins, layout)
        values = np.swapaxes(values, 1, 2)[:, placing.nearest]
        if unlisted is not None:
            values[:, ~placing.listed] = unlisted
        weights[:, placing.columns] += values

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return Statistic.ZERO, *(_NAMES[number] for number in self.bins)

    @cached_property
    def _starts(self) -> Array:
        return np.asarray(_WIDTH ** (np.array(self.bins) - 0.5))

    @property
    def _labels(self) -> list[str]:
        return ["share at 0 s", *(f"share near {_WIDTH**number:.2g} s" for number in self.bins)]


class _Placing(NamedTuple):
    """Each has a row for dwells of zero, and one for each bin that a layout has."""

    columns: Array
    """[rows, states]"""
    nearest: Array
    """The place among a family's shares."""
    listed: Array
    """Whether that is the very bin."""


@lru_cache(maxsize=16)
def _placing(bins: tuple[int, ...], layout: Layout) -> _Placing:
    names, everything = _bins_in(layout), np.arange(layout.size)
    apart = np.abs(np.array([_NUMBERS[name] for name in names])[:, None] - bins)
    return _Placing(
        columns=np.array([everything[layout.of(name)] for name in (Statistic.ZERO, *names)]),
        nearest=np.append(0, 1 + apart.argmin(axis=1)),
        listed=np.append(True, apart.min(axis=1) == 0),
    )


def _standardised(values: Array, shares: Array) -> Array:
    """[bins, states], with a mean of 0 and a variance of 1 in each state."""
    values = values - (shares * values).sum(axis=0)
    return np.asarray(values / np.sqrt((shares * values**2).sum(axis=0) + 1e-3))


def _bins_in(layout: Layout) -> list[str]:
    return [name for name in layout.statistics if name in _NUMBERS]
