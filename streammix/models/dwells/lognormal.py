"""Dwells whose log is normal."""

import math
from typing import ClassVar

import numpy as np

from streammix.models.coordinates import Scale
from streammix.models.dwells.base import LOG, LOG_SQUARE, DwellParameters
from streammix.models.dwells.smooth import (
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


class LogNormal(SmoothFamily):
    name = "lognormal"
    parameter_scales: ClassVar = {"mu": Scale.LINEAR, "sigma": Scale.LOG}
    measures = (LOG, LOG_SQUARE)
    skewed_pace = False
    usual = "median"  # The other families' means are those of the data. This one's can be far off.

    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        variance = np.maximum(means[LOG_SQUARE] - means[LOG] ** 2, 0)
        mu, sigma = means[LOG].copy(), np.maximum(np.sqrt(variance), SMALLEST_SPREAD)
        # The spread at the median, sigma exp(mu), cannot be finer than the clock's rounding.
        edge = math.log(ROUNDING_SPREAD * self.resolution)
        tight = mu + np.log(sigma) < edge
        if tight.any():
            gap, spread = edge - mu[tight], variance[tight]
            best = maximise(
                lambda log: -log - (spread + (gap - log) ** 2) / (2 * np.exp(2 * log)),
                np.log(sigma[tight]),
                gap,
            )
            mu[tight], sigma[tight] = edge - best, np.exp(best)
        return {"mu": mu, "sigma": sigma}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        mu, variance = parameters["mu"], parameters["sigma"] ** 2
        constant = -0.5 * (np.log(2 * np.pi * variance) + mu**2 / variance)
        return Coefficients(constant, {LOG: mu / variance - 1, LOG_SQUARE: -0.5 / variance})

    def pace(self, parameters: DwellParameters) -> Pace:
        mu, sigma = parameters["mu"], parameters["sigma"]
        return Pace(
            Coefficients(-mu / sigma, {LOG: 1 / sigma}), np.zeros_like(mu), np.ones_like(mu)
        )

    def mean(self, parameters: DwellParameters) -> Array:
        return np.asarray(np.exp(parameters["mu"] + parameters["sigma"] ** 2 / 2))

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(special().ndtr((np.log(dwell) - parameters["mu"]) / parameters["sigma"]))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(np.exp(parameters["mu"] + parameters["sigma"] * special().ndtri(share)))
