"""Families of dwell distributions. Each log-density is linear in t, log t and (log t)²."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streammix.models.layout import Array, Statistic

DwellParameters = dict[str, Array]

RATE_RANGE = 1e6  # A rate stays within this factor of the state's pooled rate.
SMALLEST_SPREAD = 0.1  # Of sigma, and of gamma's coefficient of variation.
_ROUNDING_SPREAD = 12**-0.5  # The standard deviation of a rounding error, in clock steps.


class DwellMeans(NamedTuple):
    """Totals for each known dwell, all [clusters, states]."""

    time: Array
    log: Array
    log_square: Array


class Coefficients(NamedTuple):
    """log f(t) = constant + time · t + log · log t + log_square · (log t)²."""

    constant: Array
    time: Array | float = 0.0
    log: Array | float = 0.0
    log_square: Array | float = 0.0

    def at(self, dwell: Array | float) -> Array:
        """The terms that depend on the dwell."""
        log = np.log(dwell)
        return np.asarray(self.time * dwell + (self.log + self.log_square * log) * log)


class Pace(NamedTuple):
    """A measure of a dwell that grows with it, and its mean and variance."""

    terms: Coefficients
    mean: Array
    variance: Array


@dataclass(frozen=True)
class DwellFamily(ABC):
    name: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]]
    statistics: ClassVar[tuple[Statistic, ...]]
    skewed_pace: ClassVar[bool] = True
    """Whether sums of paces are about gamma distributed; if not, they are normal."""

    resolution: float
    """The clock's step, in seconds."""
    shortest: float = 0.0
    longest: float = math.inf

    @abstractmethod
    def estimate(self, means: DwellMeans, pooled: DwellMeans) -> DwellParameters:
        """The most likely parameters, within the family's guards."""

    @abstractmethod
    def coefficients(self, parameters: DwellParameters) -> Coefficients: ...

    @abstractmethod
    def pace(self, parameters: DwellParameters) -> Pace: ...

    @abstractmethod
    def mean(self, parameters: DwellParameters) -> Array: ...

    @abstractmethod
    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array: ...

    @abstractmethod
    def quantile(self, parameters: DwellParameters, share: Array) -> Array: ...

    def sample(self, parameters: DwellParameters, random: np.random.Generator) -> Array:
        return self.quantile(parameters, random.random(parameters[self.parameter_names[0]].shape))


class Exponential(DwellFamily):
    name = "exponential"
    parameter_names = ("rate",)
    statistics = (Statistic.TIME,)

    def estimate(self, means: DwellMeans, pooled: DwellMeans) -> DwellParameters:
        mean = np.clip(means.time, pooled.time / RATE_RANGE, pooled.time * RATE_RANGE)
        return {"rate": 1 / mean}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        return Coefficients(np.log(parameters["rate"]), time=-parameters["rate"])

    def pace(self, parameters: DwellParameters) -> Pace:
        ones = np.ones_like(parameters["rate"])
        return Pace(Coefficients(0 * ones, time=parameters["rate"]), ones, ones)

    def mean(self, parameters: DwellParameters) -> Array:
        return 1 / parameters["rate"]

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(-np.expm1(-parameters["rate"] * dwell))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(-np.log1p(-share) / parameters["rate"])


class TruncatedExponential(DwellFamily):
    """f(t) = r exp(-r (t - a)) / (1 - exp(-r (b - a))) from a to b."""

    name = "truncated_exponential"
    parameter_names = ("rate",)
    statistics = (Statistic.TIME,)

    def estimate(self, means: DwellMeans, pooled: DwellMeans) -> DwellParameters:
        # Totals are stored as float32, so an excess below a millionth of the mean is rounding.
        excess = np.maximum(means.time - self.shortest, pooled.time / RATE_RANGE)
        width = self.longest - self.shortest
        if math.isinf(width):
            return {"rate": 1 / excess}
        # Solve mean(x) = share for x = r (b - a). 1 / mean(x) is convex and nearly straight, so
        # Newton's method falls from 1 / share to the root in a few steps. From a share of 1/2 up,
        # no falling density fits, and the best is all but uniform.
        share = np.minimum(excess / width, _unit_mean(np.array(1 / RATE_RANGE)))
        x = 1 / share
        for _ in range(8):
            mean = _unit_mean(x)
            x = np.maximum(x - (1 / mean - 1 / share) * mean**2 / _unit_variance(x), 1 / RATE_RANGE)
        return {"rate": x / width}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        rate = parameters["rate"]
        return Coefficients(np.log(rate / self._mass(rate)) + rate * self.shortest, time=-rate)

    def pace(self, parameters: DwellParameters) -> Pace:
        excess, width = self.mean(parameters) - self.shortest, self.longest - self.shortest
        ones, x = np.ones_like(excess), parameters["rate"] * width
        variance = ones if math.isinf(width) else _unit_variance(x) / _unit_mean(x) ** 2
        return Pace(Coefficients(-self.shortest / excess, time=1 / excess), ones, variance)

    def mean(self, parameters: DwellParameters) -> Array:
        rate, width = parameters["rate"], self.longest - self.shortest
        return self.shortest + (1 / rate if math.isinf(width) else width * _unit_mean(rate * width))

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        rate, excess = (
            parameters["rate"],
            np.clip(dwell, self.shortest, self.longest) - self.shortest,
        )
        return np.asarray(-np.expm1(-rate * excess) / self._mass(rate))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        rate = parameters["rate"]
        return np.asarray(self.shortest - np.log1p(-share * self._mass(rate)) / rate)

    def _mass(self, rate: Array) -> Array:
        return np.asarray(-np.expm1(-rate * (self.longest - self.shortest)))


def _unit_mean(x: Array) -> Array:
    """The mean of an exponential of rate x cut to [0, 1]."""
    exact = 1 / x + np.exp(-x) / np.expm1(-x)
    return np.where(x < 1e-2, 0.5 - x / 12 + x**3 / 720, exact)


def _unit_variance(x: Array) -> Array:
    return np.where(x < 1e-2, 1 / 12, 1 / x**2 - np.exp(-x) / np.expm1(-x) ** 2)


class LogNormal(DwellFamily):
    name = "lognormal"
    parameter_names = ("mu", "sigma")
    statistics = (Statistic.LOG, Statistic.LOG_SQUARE)
    skewed_pace = False

    def estimate(self, means: DwellMeans, pooled: DwellMeans) -> DwellParameters:
        variance = np.maximum(means.log_square - means.log**2, 0)
        mu, sigma = means.log.copy(), np.maximum(np.sqrt(variance), SMALLEST_SPREAD)
        # The spread at the median, sigma exp(mu), cannot be finer than the clock's rounding.
        edge = math.log(_ROUNDING_SPREAD * self.resolution)
        tight = mu + np.log(sigma) < edge
        if tight.any():
            gap, spread = edge - mu[tight], variance[tight]
            best = _maximise(
                lambda log: -log - (spread + (gap - log) ** 2) / (2 * np.exp(2 * log)),
                np.log(sigma[tight]),
                gap,
            )
            mu[tight], sigma[tight] = edge - best, np.exp(best)
        return {"mu": mu, "sigma": sigma}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        mu, variance = parameters["mu"], parameters["sigma"] ** 2
        constant = -0.5 * (np.log(2 * np.pi * variance) + mu**2 / variance)
        return Coefficients(constant, log=mu / variance - 1, log_square=-0.5 / variance)

    def pace(self, parameters: DwellParameters) -> Pace:
        mu, sigma = parameters["mu"], parameters["sigma"]
        return Pace(Coefficients(-mu / sigma, log=1 / sigma), np.zeros_like(mu), np.ones_like(mu))

    def mean(self, parameters: DwellParameters) -> Array:
        return np.asarray(np.exp(parameters["mu"] + parameters["sigma"] ** 2 / 2))

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(_special().ndtr((np.log(dwell) - parameters["mu"]) / parameters["sigma"]))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(np.exp(parameters["mu"] + parameters["sigma"] * _special().ndtri(share)))


class Gamma(DwellFamily):
    name = "gamma"
    parameter_names = ("shape", "rate")
    statistics = (Statistic.TIME, Statistic.LOG)

    def estimate(self, means: DwellMeans, pooled: DwellMeans) -> DwellParameters:
        special, largest_shape = _special(), SMALLEST_SPREAD**-2
        time = np.maximum(means.time, pooled.time / RATE_RANGE)
        # Solve log k - digamma(k) = s, by Newton's method on 1 / k from a start within 1.5%.
        s = np.maximum(np.log(time) - means.log, 0.25 / largest_shape)
        shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
        for _ in range(3):
            slope = shape - shape**2 * special.zeta(2, shape)
            shape = 1 / (1 / shape + (np.log(shape) - special.digamma(shape) - s) / slope)
        shape = np.minimum(shape, largest_shape)
        rate = shape / time
        # The standard deviation, sqrt(shape) / rate, cannot be finer than the clock's rounding.
        finest = _ROUNDING_SPREAD * self.resolution
        tight = np.sqrt(shape) < finest * rate
        if tight.any():
            mean, mean_log = time[tight], means.log[tight]

            def on_edge(log_shape: Array) -> Array:
                k, r = np.exp(log_shape), np.exp(log_shape / 2) / finest
                return np.asarray(k * (np.log(r) + mean_log) - special.gammaln(k) - r * mean)

            low = np.minimum(2 * np.log(mean / finest), np.log(shape[tight])) - 3
            shape[tight] = np.exp(_maximise(on_edge, low, np.full_like(low, np.log(largest_shape))))
            rate[tight] = np.sqrt(shape[tight]) / finest
        return {"shape": shape, "rate": rate}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        shape, rate = parameters["shape"], parameters["rate"]
        constant = shape * np.log(rate) - _special().gammaln(shape)
        return Coefficients(constant, time=-rate, log=shape - 1)

    def pace(self, parameters: DwellParameters) -> Pace:
        shape = parameters["shape"]
        return Pace(Coefficients(np.zeros_like(shape), time=parameters["rate"]), shape, shape)

    def mean(self, parameters: DwellParameters) -> Array:
        return np.asarray(parameters["shape"] / parameters["rate"])

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(_special().gammainc(parameters["shape"], parameters["rate"] * dwell))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(_special().gammaincinv(parameters["shape"], share) / parameters["rate"])

    def sample(self, parameters: DwellParameters, random: np.random.Generator) -> Array:
        return random.gamma(parameters["shape"], 1 / parameters["rate"])


FAMILIES: dict[str, type[DwellFamily]] = {
    family.name: family for family in (Exponential, TruncatedExponential, LogNormal, Gamma)
}


def _maximise(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Many one-peaked functions at once, each on its own interval, by narrowing grids."""
    steps, cells = np.linspace(0, 1, 17)[:, None], np.arange(low.size)
    for _ in range(9):
        grid = low + steps * (high - low)
        best = function(grid).argmax(axis=0)
        low, high = grid[np.maximum(best - 1, 0), cells], grid[np.minimum(best + 1, 16), cells]
    return np.asarray((low + high) / 2)


def _special() -> Any:
    """SciPy takes a third of a second to import, and the default family has no need of it."""
    from scipy import special

    return special
