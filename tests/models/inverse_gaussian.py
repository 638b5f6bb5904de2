"""A dwell family from outside the package, with a statistic that no other has."""

from typing import ClassVar

import numpy as np
from scipy import stats

from streammix.models.coordinates import Scale
from streammix.models.dwells.base import LOG, TIME, Measure
from streammix.models.dwells.smooth import SMALLEST_SPREAD, Coefficients, Pace, SmoothFamily

INVERSE = Measure("INVERSE", lambda dwell: 1 / dwell)


class InverseGaussian(SmoothFamily):
    name = "inverse_gaussian"
    parameter_scales: ClassVar = {"centre": Scale.LOG, "sharpness": Scale.LOG}
    measures = (TIME, INVERSE, LOG)

    def estimate(self, means, pooled):
        excess = np.maximum(means[INVERSE] - 1 / means[TIME], SMALLEST_SPREAD**2 / means[TIME])
        return {"centre": means[TIME], "sharpness": 1 / excess}

    def coefficients(self, parameters):
        centre, sharpness = parameters["centre"], parameters["sharpness"]
        factors = {TIME: -sharpness / (2 * centre**2), INVERSE: -sharpness / 2, LOG: -1.5}
        return Coefficients(np.log(sharpness / (2 * np.pi)) / 2 + sharpness / centre, factors)

    def pace(self, parameters):
        centre = parameters["centre"]
        terms = Coefficients(0 * centre, {TIME: 1 / centre})
        return Pace(terms, np.ones_like(centre), centre / parameters["sharpness"])

    def mean(self, parameters):
        return parameters["centre"]

    def cdf(self, parameters, dwell):
        return distribution(**parameters).cdf(dwell)

    def quantile(self, parameters, share):
        return distribution(**parameters).ppf(share)


def distribution(centre, sharpness):
    return stats.invgauss(centre / sharpness, scale=sharpness)
