"""When EM has converged."""

import math

import numpy as np

from streammix.config import FitSettings
from streammix.models.groups import Array

PAPER_TOLERANCE = 1e-3
_TOLERANCE_A_SESSION = 1e-5  # A hundredth of the least gain that `heldout` heeds.
_ROUNDING = 1e-14  # Of a sum of millions of float64 terms.


def choose_tolerance(settings: FitSettings, sessions: int) -> float:
    """Enough to compare candidates: at most what BIC charges for one parameter."""
    if settings.tolerance != "auto":
        return settings.tolerance
    scaled = min(_TOLERANCE_A_SESSION * sessions, math.log(sessions) / 2)
    return PAPER_TOLERANCE if settings.search == "emem" else max(PAPER_TOLERANCE, scaled)


def aitken_converged(recent: Array, tolerance: float) -> Array:
    """recent: [runs, 3], the log-likelihoods of consecutive plain steps; NaN where there are fewer.

    The estimated limit must lie ahead, by less than the tolerance: an estimate that lies behind
    means that EM is speeding up. Backing off to shorter contexts is not quite an exact M-step, and
    can lower the objective once nothing is left to gain; that also ends the climb.
    """
    before, last = recent[:, 1] - recent[:, 0], recent[:, 2] - recent[:, 1]
    still = last <= _ROUNDING * np.abs(recent[:, 2])
    with np.errstate(divide="ignore", invalid="ignore"):
        remaining = last / (1 - last / before)
    return np.asarray(still | ((remaining >= 0) & (remaining < tolerance)))
