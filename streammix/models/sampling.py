"""Drawing sessions from a model."""

from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.models.probabilities import choose, ladder


class SimulatedSessions(NamedTuple):
    cluster: Array
    """[sessions], from 0."""
    offsets: Array
    """[sessions + 1]: the bounds of each session's visits."""
    state: Array
    dwell: Array | None


def draw_sessions(model: Model, lengths: Array, random: np.random.Generator) -> SimulatedSessions:
    """One session for each length. In a model with exits, a length is only a limit."""
    cluster, contexts = model.mixing.draw(lengths.size, random), model.layout.contexts
    if not model.jumps.possible_targets:
        lengths = np.ones_like(lengths)
    steps: list[tuple[Array, Array, int]] = []
    for number in range(model.clusters):
        jumps, alive = ladder(model.jumps.matrix(number)), np.flatnonzero(cluster == number)
        state = model.entry.draw(cluster[alive], random)
        context, position = contexts.at_start(state), 0
        while alive.size:
            steps.append((alive, state, position))
            position += 1
            going_on = lengths[alive] > position
            if model.exits:
                going_on &= ~model.exits.draw(number, context, random)
            alive, state = alive[going_on], choose(jumps, context[going_on], random)
            context = contexts.after(context[going_on], state)
    visits = np.zeros(lengths.size, np.int64)
    for alive, _, _ in steps:
        visits[alive] += 1
    offsets = np.concatenate([[0], np.cumsum(visits)])
    states = np.empty(offsets[-1], np.int32)
    for alive, state, position in steps:
        states[offsets[alive] + position] = state
    dwell = model.dwell.draw(np.repeat(cluster, visits), states, random) if model.dwell else None
    return SimulatedSessions(cluster, offsets, states, dwell)
