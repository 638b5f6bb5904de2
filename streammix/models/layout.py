"""Which statistic each column of a session's row holds."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Statistic(Enum):
    """Each has one column for every state."""

    FIRST = auto()  # 1 at the first state
    EXIT = auto()  # 1 at the last state, if the session really ended there
    SURPLUS = auto()  # known dwells less jumps out
    ZERO = auto()  # dwells of zero, which the next three leave out
    TIME = auto()  # the sum of t
    LOG = auto()  # the sum of log t
    LOG_SQUARE = auto()  # the sum of (log t)²
    OUTSIDE = auto()  # dwells beyond the truncation bounds


class Groups:
    """Consecutive runs of columns, some of which may be empty."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.bounds = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        self._filled = np.flatnonzero(sizes)
        self._starts = self.bounds[self._filled]

    def total(self, values: Array) -> Array:
        """[..., columns] to [..., groups]."""
        if self._filled.size == self.sizes.size:
            return np.add.reduceat(values, self._starts, axis=-1, dtype=np.float64)
        totals = np.zeros((*values.shape[:-1], self.sizes.size))
        if self._filled.size:
            totals[..., self._filled] = np.add.reduceat(values, self._starts, -1, np.float64)
        return totals

    def spread(self, values: Array) -> Array:
        """[..., groups] to [..., columns]."""
        return values.repeat(self.sizes, axis=-1)


@dataclass(frozen=True, eq=False)
class Layout:
    """The statistics, in turn, and then one column for each pair of states with a jump."""

    states: tuple[str, ...]
    statistics: tuple[Statistic, ...]
    sources: Array
    """The pairs are sorted by source, and then by target."""
    targets: Array

    @cached_property
    def size(self) -> int:
        return self.jumps.start + self.sources.size  # type: ignore[no-any-return]

    @cached_property
    def jumps(self) -> slice:
        return slice(len(self.statistics) * len(self.states), None)

    @cached_property
    def by_source(self) -> Groups:
        return Groups(np.bincount(self.sources, minlength=len(self.states)))

    def of(self, statistic: Statistic) -> slice:
        first = self.statistics.index(statistic) * len(self.states)
        return slice(first, first + len(self.states))

    def read(self, sums: Array, statistic: Statistic) -> Array:
        """The statistic's columns of sums; zeros if it is not stored."""
        if statistic in self.statistics:
            return sums[..., self.of(statistic)]
        return np.zeros((*sums.shape[:-1], len(self.states)))

    def columns_of(self, *statistics: Statistic) -> Array:
        """A mask of the columns that hold any of these."""
        mask = np.zeros(self.size, dtype=bool)
        for statistic in set(statistics) & set(self.statistics):
            mask[self.of(statistic)] = True
        return mask

    @cached_property
    def visit_columns(self) -> Array:
        """A mask of the columns that add up to the number of visits."""
        mask = self.columns_of(Statistic.FIRST)
        mask[self.jumps] = True
        return mask

    @cached_property
    def signed_columns(self) -> Array:
        """A mask of the columns whose sums can be negative."""
        return self.columns_of(Statistic.SURPLUS, Statistic.LOG)

    def columns_leaving(self, states: Array) -> Array:
        """From a value for each state to one for each column; a jump belongs to its source."""
        return np.concatenate([np.tile(states, len(self.statistics)), states[self.sources]])

    def columns_touching(self, states: Array) -> Array:
        """From a mask of states to a mask of the columns that involve any of them."""
        mask = self.columns_leaving(states)
        mask[self.jumps] |= states[self.targets]
        return mask

    def visits_by_state(self, sums: Array) -> Array:
        """[columns] to [states]."""
        entered = np.bincount(self.targets, sums[self.jumps], minlength=len(self.states))
        return np.asarray(self.read(sums, Statistic.FIRST) + entered)
