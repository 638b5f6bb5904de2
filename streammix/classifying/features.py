"""What the regressions see of a session. A feature has one name and one value in every log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from streammix.models.classifier import Feature
from streammix.models.covariates import Covariates
from streammix.models.groups import Array
from streammix.models.layout import Layout, Statistic
from streammix.store.attribute_values import AttributeValues
from streammix.store.bundle import Bundle
from streammix.store.covariate_rows import entries_of
from streammix_kernels.rows import Rows

Matrix = Any
"""A SciPy array of compressed sparse rows."""

_STEPS = np.array([2, 3, 5, 9, 17, 33])  # Doubling, so that length can tell in any shape.
_REPEATS = _STEPS - 1
_EXTENTS = np.tri(_STEPS.size + 1, _STEPS.size, -1, np.float32)


class Facts(NamedTuple):
    """What is known of some sessions besides their rows."""

    visits: Array
    events: Array
    attributes: Matrix


class Parts(NamedTuple):
    """Each is [sessions, its features]."""

    route: Matrix
    """log(1 + count) of each state, first state, last state and jump."""
    pace: Matrix
    """log(1 + size) of each statistic of dwells, in each state and in all."""
    extent: Array
    """Whether there are at least so many visits; and so many events merged into them."""
    attributes: Matrix

    def route_lengths(self) -> Array:
        """No session's is zero: each has a first state."""
        return np.asarray(np.sqrt(np.add.reduceat(self.route.data**2, self.route.indptr[:-1])))


@dataclass(frozen=True, eq=False)
class Encoder:
    """Each matrix is [columns, features]."""

    route: Matrix
    pace: Matrix

    @classmethod
    def on(cls, layout: Layout, units: dict[str, float]) -> "Encoder":
        return cls(_route_matrix(layout), _pace_matrix(layout, units))

    def mapped(self, column_map: Array | None) -> "Encoder":
        """For a block's own columns."""
        if column_map is None:
            return self
        return Encoder(self.route[column_map], self.pace[column_map])

    def parts(self, rows: Rows, facts: Facts) -> Parts:
        statistics = as_matrix(rows, self.route.shape[0])
        route, pace = statistics @ self.route, statistics @ self.pace
        np.log1p(route.data, out=route.data)
        pace.data = np.copysign(np.log1p(np.abs(pace.data).clip(max=1e30)), pace.data)
        steps = _STEPS.searchsorted(facts.visits, "right")
        repeats = _REPEATS.searchsorted(facts.events - facts.visits, "right")
        return Parts(route, pace, np.hstack([_EXTENTS[steps], _EXTENTS[repeats]]), facts.attributes)


def feature_names(
    layout: Layout, units: dict[str, float], attributes: Covariates
) -> list[list[Feature]]:
    """For each of the parts."""
    states, pairs = layout.states, layout.first_order
    ends = zip(pairs.sources.tolist(), pairs.targets.tolist(), strict=True)
    route: list[Feature] = [(kind, s) for kind in ("state", "first", "last") for s in states]
    route += [("jump", states[source], states[target]) for source, target in ends]
    places = [*((state,) for state in states), ()]
    extent: list[Feature] = [("visits", str(least)) for least in _STEPS]
    extent += [("repeats", str(least)) for least in _REPEATS]
    pace = [("dwell", statistic, *place) for statistic in units for place in places]
    return [route, pace, extent, list(_attribute_names(attributes))]


def as_matrix(rows: Rows, columns: int) -> Matrix:
    """The rows must begin at their arrays' start."""
    content = rows.values, rows.columns.astype(np.int32), rows.offsets.astype(np.int32)
    return sparse.csr_array(content, shape=(rows.offsets.size - 1, columns))


def facts_of(shard: Bundle, rows: Array, design: Covariates, values: AttributeValues) -> Facts:
    """An attribute that the log lacks has zeros. A number is damped, since many have long tails."""
    known = Covariates(tuple(each for each in design.listed if each.name in values.sources))
    places = np.flatnonzero(~lacking_columns(design, values))
    entries = entries_of(known, values, shard, rows)
    owners = np.broadcast_to(np.arange(rows.size), entries.values.shape)
    used = entries.values != 0
    content = np.arcsinh(entries.values[used]), (owners[used], places[entries.columns[used] - 1])
    attributes = sparse.csr_array(content, shape=(rows.size, design.width - 1))
    return Facts(shard["visits"][rows], shard["events"][rows], attributes)


def no_attributes(sessions: int, design: Covariates) -> Matrix:
    return sparse.csr_array((sessions, design.width - 1), dtype=np.float32)


def lacking_columns(design: Covariates, values: AttributeValues) -> Array:
    """A mask of the features of the attributes that a log lacks."""
    lacking = [each.name not in values.sources for each in design.listed]
    return np.repeat(np.array(lacking, bool), np.diff(design.starts))


def _attribute_names(design: Covariates) -> Iterator[Feature]:
    for each in design.listed:
        yield from [("attribute", each.name)] * each.has_slope
        yield from (("attribute", each.name, level) for level in each.levels)
        yield from [("other", each.name)] * each.other + [("missing", each.name)] * each.missing


def _route_matrix(layout: Layout) -> Matrix:
    """The last state is the one that is entered more often than it is left."""
    states, columns, pairs = len(layout.states), np.arange(layout.size), layout.first_order
    firsts, jumps, own = (
        columns[layout.of(Statistic.FIRST)],
        columns[layout.jumps],
        np.arange(states),
    )
    pair = pairs.pairs.searchsorted(layout.sources * states + layout.targets)
    cells = [
        *((firsts, kind * states + own, 1) for kind in range(3)),
        (jumps, layout.targets, 1),
        (jumps, 2 * states + layout.targets, 1),
        (jumps, 2 * states + layout.sources, -1),
        (jumps, 3 * states + pair, 1),
    ]
    return _matrix(cells, (layout.size, 3 * states + pairs.pairs.size))


def _pace_matrix(layout: Layout, units: dict[str, float]) -> Matrix:
    states, cells = len(layout.states), []
    for number, (statistic, unit) in enumerate(units.items()):
        if statistic in layout.statistics:
            own, first = np.arange(layout.size)[layout.of(statistic)], number * (states + 1)
            cells.append((own, first + np.arange(states), 1 / unit))
            cells.append((own, np.full(states, first + states), 1 / unit))
    return _matrix(cells, (layout.size, len(units) * (states + 1)))


def _matrix(cells: list[Any], shape: tuple[int, int]) -> Matrix:
    """cells: rows, their columns, and a value for them all."""
    if not cells:
        return sparse.csr_array(shape, dtype=np.float32)
    rows, columns, values = zip(*cells, strict=True)
    places = np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32)
    repeated = np.repeat(np.array(values, np.float32), [own.size for own in rows])
    return sparse.csr_array((repeated, places), shape=shape)
