"""What each cluster's chain does next, from each context."""

from typing import Any

import numpy as np

from streammix.models.groups import Array
from streammix.models.model import Model

_TRACE_OF_LEAVING = 1e-13  # It keeps the system solvable if some states can never be left.
_SETTLED = 1e-14  # A forecast that one more step changes by less is final.


def steps_ahead(model: Model, steps: int) -> Array:
    """[contexts, clusters, states]: where a session is after so many more jumps."""
    ahead = np.empty((model.layout.contexts.size, model.clusters, len(model.states)))
    for cluster in range(model.clusters):
        reached = _one_step(model, cluster)
        if model.order == 1:
            reached = np.linalg.matrix_power(reached, steps)
        elif steps > 1:
            onward = _between_contexts(model, reached)
            for _ in range(steps - 1):
                before, reached = reached, onward @ reached
                if np.abs(reached - before).max() < _SETTLED:
                    break
        ahead[:, cluster] = reached
    return ahead


def chance_of_reaching(model: Model, target: int) -> Array:
    """[clusters, contexts]: the chance of being in the target, now or later, before leaving.

    It solves h = P h away from the target, with h = 1 there.
    """
    chances, arrived = [], model.layout.contexts.state == target
    for cluster in range(model.clusters):
        onward = _one_step(model, cluster) * ~arrived[:, None] * (1 - _TRACE_OF_LEAVING)
        if model.order == 1:
            chances.append(np.linalg.solve(np.eye(arrived.size) - onward, arrived * 1.0))
        else:
            from scipy import sparse

            system = sparse.eye_array(arrived.size) - _between_contexts(model, onward)
            chances.append(sparse.linalg.spsolve(system.tocsc(), arrived * 1.0))
    return np.clip(chances, 0, 1)


def _one_step(model: Model, cluster: int) -> Array:
    """[contexts, states]. With exits, a row falls short of 1 by the chance of leaving."""
    matrix = model.jumps.matrix(cluster)
    if model.exits:
        matrix *= 1 - model.exits.p[cluster][:, None]
    return matrix


def _between_contexts(model: Model, to_states: Array) -> Any:
    """From [contexts, states] to a sparse [contexts, contexts]."""
    from scipy import sparse  # Slow to import, and first-order chains have no need of it.

    origins, targets = np.nonzero(to_states)
    cells = origins, model.layout.contexts.after(origins, targets)
    return sparse.csr_array((to_states[origins, targets], cells), shape=(len(to_states),) * 2)
