"""Gamma dwells."""

from typing import ClassVar

import numpy as np

from streammix.models.coordinates import Scale
from streammix.models.dwells.base import LOG, TIME, DwellParameters
from streammix.models.dwells.smooth import (
    RATE_RANGE,
    ROUNDING_SPREAD,
    SMALLEST_SPREAD,
    Coefficients,
    Means,
    Pace,
    SmoothFamily,
    maximise,
    special,
)
from streammix.models.groups import Array


class Gamma(SmoothFamily):
    name = "gamma"
    parameter_scales: ClassVar = {"shape": Scale.LOG, "rate": Scale.LOG}
    measures = (TIME, LOG)

    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        largest_shape = SMALLEST_SPREAD**-2
        time = np.maximum(means[TIME], pooled[TIME] / RATE_RANGE)
        # Solve log k - digamma(k) = s, by Newton's method on 1 / k from a start within 1.5%.
        s = np.maximum(np.log(time) - means[LOG], 0.25 / largest_shape)
        shape = (3 - s + np.sqrt((s - 3) ** 2 + 24 * s)) / (12 * s)
        for _ in range(3):
            slope = shape - shape**2 * special().zeta(2, shape)
            shape = 1 / (1 / shape + (np.log(shape) - special().digamma(shape) - s) / slope)
        shape = np.minimum(shape, largest_shape)
        rate = shape / time
        # The standard deviation, sqrt(shape) / rate, cannot be finer than the clock's rounding.
        finest = ROUNDING_SPREAD * self.resolution
        tight = np.sqrt(shape) < finest * rate
        if tight.any():
            mean, mean_log = time[tight], means[LOG][tight]

            def on_edge(log_shape: Array) -> Array:
                k, r = np.exp(log_shape), np.exp(log_shape / 2) / finest
                return np.asarray(k * (np.log(r) + mean_log) - special().gammaln(k) - r * mean)

            low = np.minimum(2 * np.log(mean / finest), np.log(shape[tight])) - 3
            shape[tight] = np.exp(maximise(on_edge, low, np.full_like(low, np.log(largest_shape))))
            rate[tight] = np.sqrt(shape[tight]) / finest
        return {"shape": shape, "rate": rate}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        shape, rate = parameters["shape"], parameters["rate"]
        constant = shape * np.log(rate) - special().gammaln(shape)
        return Coefficients(constant, {TIME: -rate, LOG: shape - 1})

    def pace(self, parameters: DwellParameters) -> Pace:
        shape = parameters["shape"]
        return Pace(Coefficients(np.zeros_like(shape), {TIME: parameters["rate"]}), shape, shape)

    def mean(self, parameters: DwellParameters) -> Array:
        return np.asarray(parameters["shape"] / parameters["rate"])

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(special().gammainc(parameters["shape"], parameters["rate"] * dwell))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(special().gammaincinv(parameters["shape"], share) / parameters["rate"])

    def sample(
        self, parameters: DwellParameters, visits: tuple[Array, Array], random: np.random.Generator
    ) -> Array:
        return random.gamma(parameters["shape"][visits], 1 / parameters["rate"][visits])
