"""Exponential dwells between two bounds."""

import math
from typing import ClassVar

import numpy as np

from streammix.models.coordinates import Scale
from streammix.models.dwells.base import TIME, DwellParameters
from streammix.models.dwells.smooth import (
    RATE_RANGE,
    Coefficients,
    Means,
    Pace,
    SmoothFamily,
)
from streammix.models.groups import Array


class TruncatedExponential(SmoothFamily):
    """f(t) = r exp(-r (t - a)) / (1 - exp(-r (b - a))) from a to b."""

    name = "truncated_exponential"
    parameter_scales: ClassVar = {"rate": Scale.LOG}
    measures = (TIME,)

    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        # Totals are stored as float32, so an excess below a millionth of the mean is rounding.
        excess = np.maximum(means[TIME] - self.shortest, pooled[TIME] / RATE_RANGE)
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
        return Coefficients(np.log(rate / self._mass(rate)) + rate * self.shortest, {TIME: -rate})

    def pace(self, parameters: DwellParameters) -> Pace:
        excess, width = self.mean(parameters) - self.shortest, self.longest - self.shortest
        ones, x = np.ones_like(excess), parameters["rate"] * width
        variance = ones if math.isinf(width) else _unit_variance(x) / _unit_mean(x) ** 2
        return Pace(Coefficients(-self.shortest / excess, {TIME: 1 / excess}), ones, variance)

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
