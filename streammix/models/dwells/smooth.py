"""Families with a density, whose log is linear in a few measures of the dwell."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from streammix.models.coordinates import Coordinates, ParameterName, Scale
from streammix.models.document import require
from streammix.models.dwells.base import DwellFamily, DwellParameters, Measure
from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic
from streammix.models.terms.base import TRACE

RATE_RANGE = 1e6  # A rate stays within this factor of the state's pooled rate.
SMALLEST_SPREAD = 0.1  # Of a coefficient of variation, so that no cluster collapses onto ties.
ROUNDING_SPREAD = 12**-0.5  # The standard deviation of a rounding error, in clock steps.
_STEP = 1e-4  # For second differences, whose rounding and truncation errors are then about equal.

Means = dict[Measure, Array]
"""Of each measure, over known dwells."""


class Coefficients(NamedTuple):
    """constant + Σ of[measure] · measure(t)"""

    constant: Array
    of: Means

    def at(self, dwell: Array | float) -> Array:
        """The terms that depend on the dwell."""
        terms = (factor * measure.of(np.asarray(dwell)) for measure, factor in self.of.items())
        return np.asarray(sum(terms, 0 * self.constant))


class Pace(NamedTuple):
    """A measure of a dwell that grows with it, and its mean and variance."""

    terms: Coefficients
    mean: Array
    variance: Array


class SmoothFamily(DwellFamily):
    """A family gives its name, parameter_scales and measures, these three, and its distribution."""

    @abstractmethod
    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        """The most likely parameters, within the family's guards."""

    @abstractmethod
    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        """Of the log-density."""

    @abstractmethod
    def pace(self, parameters: DwellParameters) -> Pace: ...

    @property
    def statistics(self) -> tuple[str, ...]:
        return Statistic.SURPLUS, Statistic.ZERO, *(each.name for each in self.measures)

    @property
    def signed_statistics(self) -> tuple[str, ...]:
        return Statistic.SURPLUS, *(each.name for each in self.measures if each.signed)

    def totals(self, layout: Layout, sums: Array) -> Array:
        left, zeros = layout.left(sums), layout.read(sums, Statistic.ZERO)
        count = left + layout.read(sums, Statistic.SURPLUS)
        count[count < 1e-9 * left] = 0  # The two cancel where no dwell is known.
        half = np.asarray(self.resolution / 2)
        measured = (layout.read(sums, each.name) + zeros * each.of(half) for each in self.measures)
        return np.stack([count, *measured])

    def _stand_in_totals(self) -> Array:
        return np.array([1.0, *(each.stand_in for each in self.measures)])

    def fit(self, totals: Array, typical: Array) -> DwellParameters:
        count, *measured = totals + TRACE * typical[:, None]
        means = {
            measure: np.clip(total / count, -measure.largest, measure.largest)
            for measure, total in zip(self.measures, measured, strict=True)
        }
        return self.estimate(means, dict(zip(self.measures, typical[1:], strict=True)))

    def log_prior(self, parameters: DwellParameters, prior: Array) -> Array:
        terms, measured = self.coefficients(parameters), zip(self.measures, prior[1:], strict=True)
        return np.asarray(terms.constant * prior[0] + sum(terms.of[m] * t for m, t in measured))

    def add_weights(self, parameters: DwellParameters, layout: Layout, weights: Array) -> None:
        self._add(self.coefficients(parameters), layout, weights)

    def pace_weights(self, parameters: DwellParameters, layout: Layout) -> list[Array]:
        pace = self.pace(parameters)
        parts = pace.terms, Coefficients(pace.mean, {}), Coefficients(pace.variance, {})
        return [self._weights(terms, layout) for terms in parts]

    def check(self, parameters: DwellParameters) -> None:
        for name, scale in self.parameter_scales.items():
            require(parameters[name].ndim == 2, f"each {name} must be one number")
            positive = bool((parameters[name] > 0).all())
            require(scale is Scale.LINEAR or positive, f"each {name} must be above zero")

    def moved(self, parameters: DwellParameters, shifts: Array) -> DwellParameters:
        """With each parameter shifted on its own scale."""
        scales = zip(self.parameter_scales.items(), shifts, strict=True)
        return {name: scale.moved(parameters[name], by) for (name, scale), by in scales}

    def coordinates(
        self, parameters: DwellParameters, layout: Layout, sums: Array
    ) -> Iterator[Coordinates]:
        def weights_at(shift: Array) -> Array:
            return self._weights(self.coefficients(self.moved(parameters, shift)), layout)

        names, count = list(self.parameter_scales), len(self.parameter_scales)
        slopes, bends = derivatives(weights_at, count)
        information = -bends * sums[..., None, None]
        state_of, known = (
            layout.columns_leaving(np.arange(len(layout.states))),
            self.known(layout, sums),
        )
        state_of[layout.mixing] = -1
        for cluster, (state, name) in product(range(len(sums)), enumerate(layout.states)):
            columns, free = (
                np.flatnonzero(state_of == state),
                count * (known[cluster, state] >= count),
            )
            yield Coordinates(
                place=(2, cluster, state),
                cells=cluster * layout.size + columns,
                slopes=slopes[cluster, columns, :free],
                information=information[cluster, columns].sum(axis=0)[:free, :free],
                names=[[ParameterName(cluster + 1, parameter, name)] for parameter in names],
                estimates=np.array([parameters[parameter][cluster, state] for parameter in names]),
                scales=list(self.parameter_scales.values()),
                gradients=np.eye(count)[:, :free],
            )

    def _weights(self, terms: Coefficients, layout: Layout) -> Array:
        weights = np.zeros((len(terms.constant), layout.size))
        self._add(terms, layout, weights)
        return weights

    def _add(self, terms: Coefficients, layout: Layout, weights: Array) -> None:
        """The weights that sum these terms over known dwells: the jumps, and the surplus."""
        weights[:, layout.jumps] += terms.constant.take(layout.sources, axis=1)
        weights[:, layout.of(Statistic.SURPLUS)] += terms.constant
        weights[:, layout.of(Statistic.ZERO)] += terms.at(self.resolution / 2)
        for measure, factor in terms.of.items():
            weights[:, layout.of(measure.name)] += factor


def derivatives(function: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """The first and second at zero, by central differences, along one and two further axes."""
    axes = _STEP * np.eye(count)
    slopes = np.stack([function(a) - function(-a) for a in axes], axis=-1) / (2 * _STEP)
    bends = [
        function(a + b) - function(a - b) - function(b - a) + function(-a - b)
        for a, b in product(axes, axes)
    ]
    return slopes, np.stack(bends, axis=-1).reshape(*slopes.shape, count) / (2 * _STEP) ** 2


def maximise(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Many one-peaked functions at once, each on its own interval, by narrowing grids."""
    steps, cells = np.linspace(0, 1, 17)[:, None], np.arange(low.size)
    for _ in range(9):
        grid = low + steps * (high - low)
        best = function(grid).argmax(axis=0)
        low, high = grid[np.maximum(best - 1, 0), cells], grid[np.minimum(best + 1, 16), cells]
    return np.asarray((low + high) / 2)


def special() -> Any:
    """SciPy takes a third of a second to import, and the default family has no need of it."""
    from scipy import special

    return special
