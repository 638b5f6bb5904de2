"""Blocks of states that share where they lead, exits included."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.models.document import Document, require
from streammix.models.groups import Array


@dataclass(frozen=True, eq=False)
class Ties:
    block_of: Array
    """Each state's block."""

    @classmethod
    def load(cls, document: Document) -> "Ties | None":
        if not document.blocks:
            return None
        blocked = sorted(state for block in document.blocks for state in block)
        require(blocked == sorted(document.states), "blocks must hold each state once")
        number = {state: at for at, block in enumerate(document.blocks) for state in block}
        return cls(np.array([number[state] for state in document.states]))

    @cached_property
    def members(self) -> list[Array]:
        """Each block's states, in the order of the first of them."""
        blocks = dict.fromkeys(self.block_of.tolist())
        return [np.flatnonzero(self.block_of == block) for block in blocks]

    def named(self, states: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(states[state] for state in block) for block in self.members)

    def shared(self, counts: Array) -> Array:
        """[clusters, states · outcomes]: every state gets its whole block's counts."""
        by_state = counts.reshape(len(counts), self.block_of.size, -1)
        totals = np.empty_like(by_state)
        for members in self.members:
            totals[:, members] = by_state[:, members].sum(axis=1, keepdims=True)
        return totals.reshape(counts.shape)

    def aligned(self, numbers: Array) -> "Ties":
        return Ties(self.block_of[np.maximum(numbers, 0)])


def free_rows(ties: Ties | None, contexts: int) -> list[Array]:
    """The groups of contexts that have parameters of their own."""
    return ties.members if ties else list(np.arange(contexts)[:, None])
