"""Parameters as free coordinates, with the derivatives that standard errors need.

Probabilities are logits against their likeliest outcome; positive parameters are logs. A *cell* is
one weight of the E-step, numbered cluster · columns + column.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array

_FEWEST = 0.5  # With fewer expected observations, an estimate is at its bound, and is held there.


class Scale(Enum):
    """Where a parameter is free, and its interval symmetric."""

    LOGIT = auto()
    LOG = auto()
    LINEAR = auto()

    def moved(self, values: Array, by: Array | float) -> Array:
        if self is Scale.LINEAR:
            return values + by
        odds = values * np.exp(np.minimum(by, 300))
        return np.asarray(odds if self is Scale.LOG else odds / (odds + 1 - values))

    def slope(self, value: float) -> float:
        return {Scale.LINEAR: 1, Scale.LOG: value, Scale.LOGIT: value * (1 - value)}[self]


class ParameterName(NamedTuple):
    cluster: int
    parameter: str
    state: str | None = None
    to_state: str | None = None


class Coordinates(NamedTuple):
    """Some coordinates, and the parameters that depend on them alone."""

    place: tuple[int, ...]
    """Sorts the rows of the table of intervals."""
    cells: Array
    slopes: Array
    """[cells, coordinates]: the derivatives of the cells' weights."""
    information: Array
    """[coordinates, coordinates], if every session's cluster were known."""
    names: list[list[ParameterName]]
    """For each parameter, what it is called; states in a block share theirs."""
    estimates: Array
    scales: list[Scale]
    gradients: Array
    """[parameters, coordinates], on those scales; NaN for one that is held fixed."""


class Alternative(NamedTuple):
    names: list[ParameterName]
    cells: Array
    """Those whose weight includes its log-probability."""
    negative_cells: Array = np.zeros(0, np.int64)
    """Those whose weight includes minus that."""


def multinomial(
    place: tuple[int, ...], p: Array, outcomes: list[Alternative], sums: Array
) -> Coordinates:
    flat = sums.ravel()
    counts = np.array(
        [flat[each.cells].sum() - flat[each.negative_cells].sum() for each in outcomes]
    )
    seen = counts >= _FEWEST
    free = np.flatnonzero(seen & (np.arange(p.size) != p.argmax()))
    of_log = (np.arange(p.size)[:, None] == free) - p[free]
    gradients = of_log / np.maximum(1 - p, 1e-300)[:, None]
    gradients[~seen] = np.nan
    cells = [each.cells for each in outcomes] + [each.negative_cells for each in outcomes]
    return Coordinates(
        place=place,
        cells=np.concatenate(cells),
        slopes=np.repeat(np.vstack([of_log, -of_log]), [each.size for each in cells], axis=0),
        information=counts.sum() * (np.diag(p[free]) - np.outer(p[free], p[free])),
        names=[each.names for each in outcomes],
        estimates=p,
        scales=[Scale.LOGIT] * p.size,
        gradients=gradients,
    )


def cell_numbers(sums: Array) -> Array:
    return np.arange(sums.size).reshape(sums.shape)
