"""Discrete chains whose states fall into blocks that share their jump probabilities."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from streammix.models.family import Family
from streammix.models.layout import Array, Statistic


@dataclass(frozen=True, eq=False)
class BlockedFamily(Family):
    """The layout lists every pair, since a state may use a jump that only its block has made."""

    block_of: Array = field(kw_only=True)
    """Each state's block, from 0."""

    @property
    def blocks(self) -> tuple[tuple[str, ...], ...]:
        members: dict[int, list[str]] = {}
        for state, block in zip(self.layout.states, self.block_of.tolist(), strict=True):
            members.setdefault(block, []).append(state)
        return tuple(map(tuple, members.values()))

    def _with_prior(self, sums: Array) -> Array:
        """Every state gets its whole block's counts, and so the same probabilities."""
        sums, layout = super()._with_prior(sums), self.layout
        states = len(layout.states)
        counts = sums[:, layout.jumps].reshape(-1, states, states)
        sums[:, layout.jumps] = self._shared(counts).reshape(len(sums), -1)
        if self.exit:
            sums[:, layout.of(Statistic.EXIT)] = self._shared(layout.read(sums, Statistic.EXIT))
        return sums

    def _free_rows(self) -> int:
        return len(self._members)

    def _shared(self, counts: Array) -> Array:
        totals = np.stack([counts[:, members].sum(axis=1) for members in self._members], axis=1)
        return np.asarray(totals[:, self.block_of])

    @cached_property
    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.block_of == block) for block in range(self.block_of.max() + 1)]
