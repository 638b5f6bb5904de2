"""A mixture's parameters as free coordinates, with the derivatives that standard errors need.

Probabilities are logits against their likeliest outcome; positive parameters are logs. A *cell* is
one weight of the E-step, numbered cluster · columns + column.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from streammix.models.layout import Array, Layout, Statistic
from streammix.models.model import Model
from streammix.models.parameters import Parameters, dwell_weights

_FEWEST = 0.5  # With fewer expected observations, an estimate is at its bound, and is held there.
_STEP = 1e-4


class Name(NamedTuple):
    cluster: int
    parameter: str
    state: str | None = None
    to_state: str | None = None


class Part(NamedTuple):
    """Some coordinates, and the parameters that depend on them alone."""

    cells: Array
    slopes: Array
    """[cells, coordinates]: the derivatives of the cells' weights."""
    information: Array
    """[coordinates, coordinates], if every session's cluster were known."""
    names: list[list[Name]]
    """For each parameter, what it is called; states in a block share theirs."""
    estimates: Array
    scales: list[str]
    """logit, log or linear: where each parameter's interval is symmetric."""
    gradients: Array
    """[parameters, coordinates], on those scales; NaN for one that is held fixed."""


def parts_of(model: Model, layout: Layout, sums: Array) -> Iterator[Part]:
    """sums: [clusters, columns], expected under the model."""
    own, _ = model.aligned(layout)
    cell = np.arange(sums.size).reshape(sums.shape)
    first, flat = cell[:, layout.of(Statistic.FIRST)], sums.ravel()
    names = [[Name(cluster + 1, "weight")] for cluster in range(model.clusters)]
    yield _multinomial(own.weight, list(first), names, flat)
    number = {state: index for index, state in enumerate(layout.states)}
    blocks = model.blocks or [(state,) for state in layout.states]
    for cluster in range(model.clusters):
        names = [[Name(cluster + 1, "initial", state)] for state in layout.states]
        yield _multinomial(own.initial[cluster], list(first[cluster][:, None]), names, flat)
        for block in blocks:
            if members := [number[state] for state in block if state in number]:
                yield from _leaving(own, layout, cluster, members, flat)
    if model.dwell:
        yield from _dwells(model, own, layout, sums)


def _leaving(
    own: Parameters, layout: Layout, cluster: int, members: list[int], sums: Array
) -> Iterator[Part]:
    base, bounds = cluster * layout.size, layout.by_source.bounds
    pairs = np.array([np.arange(bounds[state], bounds[state + 1]) for state in members])
    cells, states = base + layout.jumps.start + pairs, [layout.states[each] for each in members]
    if pairs.size:
        targets = [layout.states[target] for target in layout.targets[pairs[0]]]
        names = [[Name(cluster + 1, "jump", state, to) for state in states] for to in targets]
        yield _multinomial(own.jumps[cluster, pairs[0]], list(cells.T), names, sums)
    if own.exit is not None:
        leaves, exits = own.exit[cluster, members[0]], base + layout.of(Statistic.EXIT).start
        names = [[Name(cluster + 1, "exit", state) for state in states], []]
        outcomes = [exits + np.array(members), cells.ravel()]
        yield _multinomial(np.array([leaves, 1 - leaves]), outcomes, names, sums)


def _multinomial(p: Array, cells: list[Array], names: list[list[Name]], sums: Array) -> Part:
    """cells: for each outcome, those whose weight includes its log-probability."""
    counts = np.array([sums[each].sum() for each in cells])
    seen = counts >= _FEWEST
    free = np.flatnonzero(seen & (np.arange(p.size) != p.argmax()))
    of_log = (np.arange(p.size)[:, None] == free) - p[free]
    gradients = of_log / np.maximum(1 - p, 1e-300)[:, None]
    gradients[~seen] = np.nan
    return Part(
        np.concatenate(cells),
        np.repeat(of_log, [each.size for each in cells], axis=0),
        counts.sum() * (np.diag(p[free]) - np.outer(p[free], p[free])),
        names,
        p,
        ["logit"] * p.size,
        gradients,
    )


def _dwells(model: Model, own: Parameters, layout: Layout, sums: Array) -> Iterator[Part]:
    family = model.dwell
    assert family
    names, count = family.parameter_names, len(family.parameter_names)
    scales = ["linear" if name == "mu" else "log" for name in names]

    def weights_at(shift: Array) -> Array:
        moved = {
            name: own.dwell[name] + by if scale == "linear" else own.dwell[name] * np.exp(by)
            for name, scale, by in zip(names, scales, shift * _STEP, strict=True)
        }
        return dwell_weights(family.coefficients(moved), layout, family)

    axes = np.eye(count)
    slopes = np.stack([(weights_at(a) - weights_at(-a)) / (2 * _STEP) for a in axes], axis=-1)
    bends = [
        weights_at(a + b) - weights_at(a - b) - weights_at(b - a) + weights_at(-a - b)
        for a, b in product(axes, axes)
    ]
    information = -np.stack(bends, axis=-1) * sums[..., None] / (2 * _STEP) ** 2
    state_of = layout.columns_leaving(np.arange(len(layout.states)))
    known = layout.by_source.total(sums[:, layout.jumps]) + layout.read(sums, Statistic.SURPLUS)
    for cluster, (state, name) in product(range(model.clusters), enumerate(layout.states)):
        columns, free = np.flatnonzero(state_of == state), count * (known[cluster, state] >= count)
        yield Part(
            cluster * layout.size + columns,
            slopes[cluster, columns, :free],
            information[cluster, columns].sum(axis=0).reshape(count, count)[:free, :free],
            [[Name(cluster + 1, parameter, name)] for parameter in names],
            np.array([own.dwell[parameter][cluster, state] for parameter in names]),
            scales,
            axes[:, :free],
        )
