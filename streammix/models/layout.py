"""Which statistic each column of a session's row holds."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streammix.models.contexts import RADIX, Contexts
from streammix.models.covariates import Covariates
from streammix.models.groups import Array, Groups, Tree, find

ROWS = 0
"""The column that is 1 in every row. It is never stored, and its sum counts the rows."""
JUMP = -1
"""In place of a statistic's number."""


class Statistic(StrEnum):
    """Each has a column for every state. A dwell family adds statistics of its own."""

    FIRST = "FIRST"  # 1 at the first state
    EXIT = "EXIT"  # 1 at the last context, if the session really ended there
    SPARED = "SPARED"  # jumps out, less the visits that could have been the last and were not
    SURPLUS = "SURPLUS"  # known dwells less jumps out
    ZERO = "ZERO"  # dwells of zero, which a family's own statistics leave out
    OUTSIDE = "OUTSIDE"  # dwells beyond the truncation bounds


_BY_CONTEXT = (Statistic.EXIT, Statistic.SPARED)


class Cells(NamedTuple):
    """What some columns count."""

    context: Array
    """Keys."""
    statistic: Array
    """A place in the layout's statistics, or JUMP."""
    target: Array
    """For jumps."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The mixing term's columns; the statistics; the *pairs*, each a context and a next state."""

    states: tuple[str, ...]
    statistics: tuple[str, ...]
    contexts: Contexts
    origins: Array
    """Each pair's context. Pairs are sorted by this, and then by target."""
    targets: Array
    covariates: Covariates | None = None

    @classmethod
    def of_pairs(
        cls, states: tuple[str, ...], statistics: tuple[str, ...], contexts: Contexts, pairs: Array
    ) -> "Layout":
        """pairs: context · states + target. A context's pairs are given to its parent too."""
        for _ in range(contexts.order - 1):
            origins, targets = np.divmod(pairs, len(states))
            pairs = np.concatenate([pairs, contexts.tree.parent[origins] * len(states) + targets])
        return cls(states, statistics, contexts, *np.divmod(np.unique(pairs), len(states)))

    def with_pairs(self, contexts: Contexts, pairs: Array) -> "Layout":
        plain = Layout.of_pairs(self.states, self.statistics, contexts, pairs)
        return replace(plain, covariates=self.covariates)

    @property
    def logits(self) -> int:
        """How many of the first columns a cluster's weight depends on: ROWS, and any covariates."""
        return self.covariates.width if self.covariates else 1

    @cached_property
    def mixing(self) -> slice:
        """Those, and the ones that carry their coefficients."""
        return slice(0, 2 * self.logits if self.covariates else 1)

    @property
    def carrying(self) -> slice:
        return slice(self.logits, self.mixing.stop)

    @cached_property
    def size(self) -> int:
        return int(self.jumps.start + self.origins.size)

    @cached_property
    def jumps(self) -> slice:
        return slice(int(self._starts[-1]), None)

    @cached_property
    def sources(self) -> Array:
        """The state that each pair leaves."""
        return np.asarray(self.contexts.state[self.origins])

    @cached_property
    def pairs(self) -> Array:
        return np.asarray(self.origins.astype(np.int64) * len(self.states) + self.targets)

    @cached_property
    def by_context(self) -> Groups:
        return Groups(np.bincount(self.origins, minlength=self.contexts.size))

    @cached_property
    def pair_tree(self) -> Tree:
        parents = self.contexts.tree.parent[self.origins] * len(self.states) + self.targets
        return Tree(self.pairs.searchsorted(parents), self.by_context.bounds[self.contexts.bounds])

    def of(self, statistic: str) -> slice:
        return self._slices[statistic]

    def read(self, sums: Array, statistic: str) -> Array:
        """The statistic's columns of sums; zeros if it is not stored."""
        if statistic in self._slices:
            return sums[..., self._slices[statistic]]
        return np.zeros((*sums.shape[:-1], self._width(statistic)))

    def columns_of(self, *statistics: str) -> Array:
        """A mask of the columns that hold any of these."""
        mask = np.zeros(self.size, dtype=bool)
        for statistic in set(statistics) & set(self.statistics):
            mask[self.of(statistic)] = True
        return mask

    def locate(self, cells: Cells) -> tuple[Array, Array]:
        """Each cell's column, and whether it has one. A context backs off to one known here."""
        context = self.contexts.longest_known(cells.context)
        pair, listed = find(self.pairs, context * len(self.states) + cells.target)
        is_jump = cells.statistic == JUMP
        return self._starts[cells.statistic] + np.where(is_jump, pair, context), listed | ~is_jump

    @cached_property
    def cells(self) -> Cells:
        """Of the columns after the mixing term's."""
        widths, keys = np.diff(self._starts), self.contexts.keys
        return Cells(
            np.concatenate([*(keys[:width] for width in widths), keys[self.origins]]),
            np.repeat([*range(widths.size), JUMP], [*widths, self.origins.size]),
            np.concatenate([np.zeros(widths.sum(), np.int64), self.targets]),
        )

    @cached_property
    def visit_columns(self) -> Array:
        """A mask of the columns that add up to the number of visits."""
        mask = self.columns_of(Statistic.FIRST)
        mask[self.jumps] = True
        return mask

    def columns_leaving(self, states: Array) -> Array:
        """From a value for each state to one for each column; a jump belongs to its source."""
        by_column = states[self.contexts.state[self.contexts.longest_known(self.cells.context)]]
        return np.concatenate([np.zeros(self.mixing.stop, states.dtype), by_column])

    def columns_touching(self, states: Array) -> Array:
        """From a mask of states to a mask of the columns that involve any of them."""
        mask = self.columns_leaving(states)
        mask[self.jumps] |= states[self.targets]
        return mask

    def by_state(self, by_context: Array) -> Array:
        """[..., contexts] to [..., states]."""
        return self.contexts.tree.cumulate(by_context)[..., : len(self.states)]

    def left(self, sums: Array) -> Array:
        """[..., columns] to [..., states]: the jumps out of each."""
        return self.by_state(self.by_context.total(sums[..., self.jumps]))

    def visits_by_state(self, sums: Array) -> Array:
        """[columns] to [states]."""
        entered = np.bincount(self.targets, sums[self.jumps], minlength=len(self.states))
        return np.asarray(self.read(sums, Statistic.FIRST) + entered)

    def keeping(self, longer: Array) -> "Layout":
        """With only these of its longer contexts, and what they imply."""
        contexts = Contexts.of(len(self.states), longer)
        origins = contexts.longest_known(self.contexts.keys)[self.origins]
        pairs = origins * len(self.states) + self.targets
        return self.with_pairs(contexts, pairs)

    def up_to(self, order: int) -> "Layout":
        longer = self.contexts.longer
        return self if self.contexts.order <= order else self.keeping(longer[longer < RADIX**order])

    @cached_property
    def first_order(self) -> "Layout":
        return self.up_to(1)

    def columns_in(self, coarser: "Layout") -> Array:
        """Where each column goes in a layout that `keeping` made."""
        if coarser is self:
            return np.arange(self.size)
        return np.concatenate([np.arange(self.mixing.stop), coarser.locate(self.cells)[0]])

    def folded(self, sums: Array, coarser: "Layout") -> Array:
        """[..., columns], in the columns of a layout that `keeping` made."""
        if coarser is self:
            return sums
        columns = self.columns_in(coarser)
        return np.apply_along_axis(lambda own: np.bincount(columns, own, coarser.size), -1, sums)

    def _width(self, statistic: str) -> int:
        return self.contexts.size if statistic in _BY_CONTEXT else len(self.states)

    @cached_property
    def _starts(self) -> Array:
        """Of each statistic, and last of the pairs."""
        return np.cumsum([self.mixing.stop, *map(self._width, self.statistics)])

    @cached_property
    def _slices(self) -> dict[str, slice]:
        starts = self._starts.tolist()
        return dict(zip(self.statistics, map(slice, starts, starts[1:]), strict=True))
