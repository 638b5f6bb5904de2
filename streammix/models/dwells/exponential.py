"""The paper's dwells."""

from typing import ClassVar

import numpy as np

from streammix.models.coordinates import Scale
from streammix.models.dwells.base import TIME, DwellParameters
from streammix.models.dwells.smooth import RATE_RANGE, Coefficients, Means, Pace, SmoothFamily
from streammix.models.groups import Array


class Exponential(SmoothFamily):
    name = "exponential"
    parameter_scales: ClassVar = {"rate": Scale.LOG}
    measures = (TIME,)

    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        mean = np.clip(means[TIME], pooled[TIME] / RATE_RANGE, pooled[TIME] * RATE_RANGE)
        return {"rate": 1 / mean}

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        return Coefficients(np.log(parameters["rate"]), {TIME: -parameters["rate"]})

    def pace(self, parameters: DwellParameters) -> Pace:
        ones = np.ones_like(parameters["rate"])
        return Pace(Coefficients(0 * ones, {TIME: parameters["rate"]}), ones, ones)

    def mean(self, parameters: DwellParameters) -> Array:
        return 1 / parameters["rate"]

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        return np.asarray(-np.expm1(-parameters["rate"] * dwell))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        return np.asarray(-np.log1p(-share) / parameters["rate"])
