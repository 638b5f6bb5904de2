"""What each cluster's chain does next, from each state."""

import numpy as np

from streammix.models.layout import Array
from streammix.models.model import Model


def one_step(model: Model, cluster: int) -> Array:
    """[states, states]. With exits, a row falls short of 1 by the chance of leaving."""
    matrix = model.jump_matrix(cluster)
    if model.parameters.exit is not None:
        matrix *= 1 - model.parameters.exit[cluster][:, None]
    return matrix


def steps_ahead(model: Model, steps: int) -> Array:
    """[states, clusters, states]: where a session is after so many more jumps."""
    ahead = np.empty((len(model.states), model.clusters, len(model.states)))
    for cluster in range(model.clusters):
        ahead[:, cluster] = np.linalg.matrix_power(one_step(model, cluster), steps)
    return ahead


def chance_of_reaching(model: Model, target: int) -> Array:
    """[clusters, states]: the chance of being in the target, now or later, before leaving.

    It solves h = P h away from the target, with h = 1 there.
    """
    chances, arrived = [], np.arange(len(model.states)) == target
    for cluster in range(model.clusters):
        onward = one_step(model, cluster) * ~arrived[:, None]
        # A trace of leaving keeps the system solvable if some states can never be left.
        chances.append(np.linalg.solve(np.eye(arrived.size) - onward * (1 - 1e-13), arrived * 1.0))
    return np.clip(chances, 0, 1)
