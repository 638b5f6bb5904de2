"""A fitted mixture, with the names and rules that give it meaning."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from streammix.models.dwells import DwellFamily
from streammix.models.layout import Array, Layout, Statistic
from streammix.models.parameters import Parameters, add_mixing, chain_weights, dwell_weights


@dataclass(frozen=True, eq=False)
class Model:
    layout: Layout
    """Gives the states, and the pairs that parameters.jumps lists."""
    parameters: Parameters
    repeats: bool
    dwell: DwellFamily | None
    names: tuple[str | None, ...]
    rules: dict[str, Any] = field(default_factory=dict)
    """The `sessions` and `states` settings that turned the log into visits."""
    blocks: tuple[tuple[str, ...], ...] | None = None
    """The groups of states that share their jump probabilities, if they were searched for."""
    log_likelihood_per_session: float | None = None
    """On the log that it was fitted to."""

    @property
    def states(self) -> tuple[str, ...]:
        return self.layout.states

    @property
    def clusters(self) -> int:
        return len(self.names)

    @property
    def kind(self) -> str:
        return "continuous" if self.dwell else "discrete"

    def reordered(self, order: Array) -> "Model":
        names = tuple(self.names[cluster] for cluster in order)
        return replace(self, parameters=self.parameters.take(order), names=names)

    def jump_matrix(self, cluster: int) -> Array:
        """[states, states], given that the session goes on."""
        matrix = np.repeat(self.parameters.unlisted[cluster][:, None], len(self.states), axis=1)
        if not self.repeats:
            np.fill_diagonal(matrix, 0)
        matrix[self.layout.sources, self.layout.targets] = self.parameters.jumps[cluster]
        return matrix

    def jump_probabilities(self, sources: Array, targets: Array) -> Array:
        """[clusters, jumps], for jumps between states given by number."""
        listed = self.layout.sources.astype(np.int64) * len(self.states) + self.layout.targets
        wanted = sources.astype(np.int64) * len(self.states) + targets
        at = np.searchsorted(listed, wanted)
        found = np.append(listed, -1)[at] == wanted
        probabilities = self.parameters.unlisted[:, sources]
        probabilities[:, found] = self.parameters.jumps[:, at[found]]
        return probabilities

    def mean_dwell(self) -> Array | None:
        """[clusters, states], in seconds."""
        return self.dwell.mean(self.parameters.dwell) if self.dwell else None

    def state_numbers(self, states: tuple[str, ...]) -> Array:
        """Each state's number in this model, or -1."""
        number = {state: index for index, state in enumerate(self.states)}
        return np.array([number.get(state, -1) for state in states], dtype=np.int64)

    def for_layout(self, layout: Layout) -> "Model":
        """Without the parts that a data set has no statistics for."""
        stored = set(layout.statistics)
        exit = self.parameters.exit if Statistic.EXIT in stored else None
        dwell = self.dwell if self.dwell and stored >= set(self.dwell.statistics) else None
        return replace(self, parameters=replace(self.parameters, exit=exit), dwell=dwell)

    def aligned(self, layout: Layout) -> tuple[Parameters, Array]:
        """The parameters on another data set's states, and a mask of the states that are new.

        The values given for new states mean nothing.
        """
        own, at = self.parameters, self.state_numbers(layout.states)
        new, at = at < 0, np.maximum(at, 0)
        parameters = Parameters(
            own.weight,
            own.initial[:, at],
            self.jump_probabilities(at[layout.sources], at[layout.targets]),
            own.unlisted[:, at],
            None if own.exit is None else own.exit[:, at],
            {name: values[:, at] for name, values in own.dwell.items()},
        )
        return parameters, new

    def weights(self, layout: Layout) -> Array:
        """The E-step's weights on a data set's columns.

        Starting in, jumping to or from, or dwelling in a state that the model has never seen says
        nothing about the cluster: those terms are left out.
        """
        parameters, new = self.aligned(layout)
        weights = chain_weights(parameters, layout, None) * ~layout.columns_touching(new)
        if self.dwell:
            terms = self.dwell.coefficients(parameters.dwell)
            weights += dwell_weights(terms, layout, self.dwell) * ~layout.columns_leaving(new)
        return add_mixing(weights, parameters, layout)
