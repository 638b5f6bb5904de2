"""Drawing sessions from a model."""

from typing import NamedTuple

import numpy as np

from streammix.models.layout import Array
from streammix.models.model import Model


class Draw(NamedTuple):
    cluster: Array
    """[sessions], from 0."""
    offsets: Array
    """[sessions + 1]: the bounds of each session's visits."""
    state: Array
    dwell: Array | None


def draw_sessions(model: Model, lengths: Array, random: np.random.Generator) -> Draw:
    """One session for each length. In a model with exits, a length is only a limit."""
    own = model.parameters
    cluster = _choose(_ladder(own.weight[None]), np.zeros(lengths.size, np.int64), random)
    if len(model.states) == 1 and not model.repeats:
        lengths = np.ones_like(lengths)
    steps: list[tuple[Array, Array, int]] = []
    for number in range(model.clusters):
        jumps = _ladder(model.jump_matrix(number))
        alive = np.flatnonzero(cluster == number)
        state = _choose(_ladder(own.initial), cluster[alive], random)
        position = 0
        while alive.size:
            steps.append((alive, state, position))
            position += 1
            going_on = lengths[alive] > position
            if own.exit is not None:
                going_on &= random.random(alive.size) >= own.exit[number, state]
            alive, state = alive[going_on], _choose(jumps, state[going_on], random)
    visits = np.zeros(lengths.size, np.int64)
    for alive, _, _ in steps:
        visits[alive] += 1
    offsets = np.concatenate([[0], np.cumsum(visits)])
    states = np.empty(offsets[-1], np.int32)
    for alive, state, position in steps:
        states[offsets[alive] + position] = state
    if not model.dwell:
        return Draw(cluster, offsets, states, None)
    owner = np.repeat(cluster, visits)
    at_visits = {name: values[owner, states] for name, values in own.dwell.items()}
    return Draw(cluster, offsets, states, model.dwell.sample(at_visits, random))


def _ladder(rows: Array) -> Array:
    """Row i's cumulative probabilities plus i, so that one search serves draws from all rows."""
    cumulative = np.cumsum(rows, axis=1)
    return np.asarray(
        cumulative / np.maximum(cumulative[:, -1:], 1e-300) + np.arange(len(rows))[:, None]
    )


def _choose(ladder: Array, rows: Array, random: np.random.Generator) -> Array:
    heights = rows + random.random(rows.size) * (1 - 1e-11)  # Rounding must not reach the next row.
    return np.asarray(np.searchsorted(ladder.ravel(), heights, side="right") % ladder.shape[1])
