"""Any smooth family, given that a dwell lies between two bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streammix.models.dwells.base import DwellParameters
from streammix.models.dwells.smooth import Coefficients, Means, Pace, SmoothFamily, derivatives
from streammix.models.groups import Array

_NEWTON_STEPS = 8  # From the estimate that ignores the bounds, three or four are usually enough.
_LONGEST_STEP = 0.5  # On each parameter's own scale. Some dwells fit ever better toward infinity.
_SHARES = (np.arange(200) + 0.5) / 200  # Moments are means over these quantiles.


@dataclass(frozen=True)
class Truncated(SmoothFamily):
    whole: SmoothFamily = field(kw_only=True)

    @classmethod
    def of(cls, whole: SmoothFamily) -> "Truncated":
        family = cls(whole.resolution, whole.shortest, whole.longest, whole=whole)
        for name in ("name", "parameter_scales", "measures", "skewed_pace", "usual"):
            object.__setattr__(family, name, getattr(whole, name))
        return family

    def saved(self) -> dict[str, Any]:
        return super().saved() | {"truncated": True}

    def estimate(self, means: Means, pooled: Means) -> DwellParameters:
        def fit_of(parameters: DwellParameters) -> Array:
            terms = self.coefficients(parameters)
            return np.asarray(terms.constant + sum(terms.of[each] * means[each] for each in means))

        best, count = self.whole.estimate(means, pooled), len(self.parameter_scales)
        for _ in range(_NEWTON_STEPS):
            start, reached = best, fit_of(best)
            slopes, bends = derivatives(lambda by, at=start: fit_of(self.moved(at, by)), count)  # type: ignore[misc]
            # With every curvature taken as downward, the step leads uphill.
            values, vectors = np.linalg.eigh(np.nan_to_num(bends))
            along = np.einsum("...ij,...i->...j", vectors, np.nan_to_num(slopes))
            step = np.einsum("...ij,...j->i...", vectors, along / np.maximum(np.abs(values), 1e-6))
            if np.abs(slopes).max() < 1e-7:
                break
            step /= np.maximum(np.abs(step).max(axis=0) / _LONGEST_STEP, 1)
            for length in (1, 1 / 4):
                trial = self.moved(start, length * step)
                better = (fit := fit_of(trial)) > reached
                best = {name: np.where(better, trial[name], best[name]) for name in best}
                reached = np.where(better, fit, reached)
        return best

    def coefficients(self, parameters: DwellParameters) -> Coefficients:
        terms = self.whole.coefficients(parameters)
        return terms._replace(constant=terms.constant - np.log(self._inside(parameters)[1]))

    def pace(self, parameters: DwellParameters) -> Pace:
        terms = self.whole.pace(parameters).terms
        paces = terms.constant + terms.at(self._spread(parameters))
        return Pace(terms, paces.mean(axis=0), paces.var(axis=0))

    def mean(self, parameters: DwellParameters) -> Array:
        return np.asarray(self._spread(parameters).mean(axis=0))

    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array:
        below, inside = self._inside(parameters)
        return np.asarray(np.clip((self.whole.cdf(parameters, dwell) - below) / inside, 0, 1))

    def quantile(self, parameters: DwellParameters, share: Array) -> Array:
        below, inside = self._inside(parameters)
        dwell = self.whole.quantile(parameters, below + share * inside)
        return np.asarray(np.clip(dwell, max(self.shortest, 1e-300), self.longest))

    def _spread(self, parameters: DwellParameters) -> Array:
        axes = np.ndim(next(iter(parameters.values())))
        return self.quantile(parameters, _SHARES.reshape(-1, *[1] * axes))

    def _inside(self, parameters: DwellParameters) -> tuple[Array, Array]:
        """The whole family's share below the bounds, and between them."""
        below, up_to = (
            self.whole.cdf(parameters, np.array(max(bound, 1e-300)))
            for bound in (self.shortest, self.longest)
        )
        return below, np.maximum(up_to - below, 1e-9)  # Any less is rounding.
