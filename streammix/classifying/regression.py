"""Ridge logistic regression. Its loss and gradient are an E-step's log-likelihood and sums."""

from collections import deque
from collections.abc import Callable

import numpy as np

from streammix.engines.passes import Data, expect
from streammix.models.groups import Array
from streammix.models.layout import ROWS

_MOST_STEPS = 100  # Only a nearly unpenalised fit takes more, and its ranking has long settled.
_MEMORY = 6  # Steps. More saves few iterations, and each costs two arrays of weights.
_TOLERANCE = 1e-5  # Of the loss, for what a step gains.
_MANY_SESSIONS, _TOLERANCE_OF_MANY = 10_000, 1e-4  # Only they make the last digits cost seconds.
_ENOUGH_DESCENT, _MOST_HALVINGS = 1e-4, 20  # Armijo's rule, with its usual constant.

Objective = Callable[[Array], tuple[float, Array]]
"""From a point to a loss and its gradient."""


def fit_regression(
    data: Data, by_label: Array, squares: Array, ridge: Array, start: Array
) -> Array:
    """[labels, columns], which minimises the log-loss plus ½ Σ ridge · weight².

    data: rows without labels. by_label: each label's sums. squares: each column's sum of squares.
    """
    bounds, shares = np.array([0, len(by_label)]), by_label[:, ROWS] / by_label[:, ROWS].sum()

    def objective(weights: Array) -> tuple[float, Array]:
        found, pull = expect(data, weights, bounds), ridge * weights
        loss = found.log_likelihood[0] + _dot(weights, pull / 2 - by_label)
        return float(loss), found.sums - by_label + pull

    curvature = np.outer(shares * (1 - shares), squares) + ridge
    tolerance = _TOLERANCE if data.sessions < _MANY_SESSIONS else _TOLERANCE_OF_MANY
    return minimise(objective, start, 1 / np.maximum(curvature, 1e-9), tolerance)


def minimise(
    objective: Objective, point: Array, scale: Array, tolerance: float = _TOLERANCE
) -> Array:
    """L-BFGS, from a guess at the diagonal of the inverse Hessian, which SciPy's cannot take."""
    history: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    loss, gradient = objective(point)
    for _ in range(_MOST_STEPS):
        step = -_newton_step(gradient, history, scale)
        for _ in range(_MOST_HALVINGS):
            new_loss, new_gradient = objective(point + step)
            if new_loss <= loss + _ENOUGH_DESCENT * _dot(step, gradient):
                break
            step /= 2
        else:
            break
        change, gain = new_gradient - gradient, loss - new_loss
        point, loss, gradient = point + step, new_loss, new_gradient
        if history and gain <= tolerance * abs(loss):
            break
        if (bend := _dot(step, change)) > 0:
            history.append((step, change, bend))
        elif not gain:
            break
        else:  # The slope grows steeper, so the step was too short.
            history.clear()
            scale = 2 * scale
    return point


def _newton_step(
    gradient: Array, history: deque[tuple[Array, Array, float]], scale: Array
) -> Array:
    direction, parts = gradient.copy(), []
    for step, change, bend in reversed(history):
        parts.append(_dot(step, direction) / bend)
        direction -= parts[-1] * change
    direction *= scale
    if history:
        _, change, bend = history[-1]
        direction *= bend / _dot(change, scale * change)
    for (step, change, bend), part in zip(history, reversed(parts), strict=True):
        direction += (part - _dot(change, direction) / bend) * step
    return direction


def _dot(one: Array, other: Array) -> float:
    """Not by BLAS, whose sums depend on its threads."""
    return float(np.einsum("i,i->", one.ravel(), other.ravel()))
