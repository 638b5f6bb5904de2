"""What a shard's columns count, and the layout that all shards' columns make together."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streammix.models.contexts import RADIX, Contexts, renumbered
from streammix.models.layout import JUMP, ROWS, Cells, Layout
from streammix.store.bundle import Bundle, json_array
from streammix_kernels.accelerate import Array

USUAL_SLOTS = ("FIRST", "EXIT", "SURPLUS", "ZERO", "TIME", "LOG", "LOG_SQUARE", "OUTSIDE")
"""The first slots of every shard. They are part of the store's format."""
_UNLISTED = -2  # In place of the number of a statistic that a layout lacks.


class ShardColumns(NamedTuple):
    """In the shard's own numbering of states."""

    states: list[str]
    slots: tuple[str, ...]
    """The statistics' names. The slots after these are jumps, to each state in turn."""
    context: Array
    slot: Array

    @classmethod
    def read(cls, shard: Bundle) -> "ShardColumns":
        context = shard["column_state"].astype(np.int64)
        if "column_history" in shard:
            context += RADIX * shard["column_history"].astype(np.int64)
        slots = tuple(shard.json("slots")) if "slots" in shard else USUAL_SLOTS
        return cls(shard.json("states"), slots, context, shard["column_slot"])

    def arrays(self) -> dict[str, Array]:
        history, state = np.divmod(self.context, RADIX)
        arrays = {"column_state": state.astype(np.int32), "column_slot": self.slot.astype(np.int32)}
        arrays |= {"states": json_array(self.states), "slots": json_array(self.slots)}
        return arrays | ({"column_history": history.astype(np.uint32)} if history.any() else {})

    def only(self, chosen: Array) -> "ShardColumns":
        return self._replace(context=self.context[chosen], slot=self.slot[chosen])

    def used_states(self) -> list[str]:
        targets = self.slot[self.slot >= len(self.slots)] - len(self.slots)
        return [self.states[number] for number in np.union1d(self.context % RADIX, targets)]

    def used_statistics(self) -> list[str]:
        return [self.slots[slot] for slot in np.unique(self.slot[self.slot < len(self.slots)])]

    def cells(self, state_map: Array, statistics: tuple[str, ...]) -> Cells:
        """state_map: each state's number in a data set."""
        of_slot, slots = _statistic_numbers(self.slots, statistics), len(self.slots)
        return Cells(
            context=renumbered(self.context, state_map),
            statistic=of_slot[np.minimum(self.slot, slots)],
            target=state_map[np.maximum(self.slot - slots, 0)],
        )

    def exact_map(self, layout: Layout) -> Array | None:
        """For a layout with the same states; None if it lacks any of these columns."""
        of_slot, slots = _statistic_numbers(self.slots, layout.statistics), len(self.slots)
        statistic = of_slot[np.minimum(self.slot, slots)]
        if (statistic == _UNLISTED).any():
            return None
        columns, listed = layout.locate(Cells(self.context, statistic, self.slot - slots))
        return columns.astype(np.int32) if listed.all() else None

    def column_map(self, state_map: Array, layout: Layout) -> Array:
        """A column that only retired rows use may have no place in the layout; any will do."""
        cells = self.cells(state_map, layout.statistics)
        columns, listed = layout.locate(cells)
        return np.where(listed & (cells.statistic != _UNLISTED), columns, ROWS).astype(np.int32)


@lru_cache(maxsize=16)
def _statistic_numbers(slots: tuple[str, ...], statistics: tuple[str, ...]) -> Array:
    """For each slot, and then for all jumps."""
    place = {name: number for number, name in enumerate(statistics)}
    return np.array([*(place.get(name, _UNLISTED) for name in slots), JUMP])


def pairs_among(cells: Cells, contexts: Contexts) -> Array:
    """The distinct jumps, as `Layout.of_pairs` takes them."""
    jumps, states = cells.statistic == JUMP, contexts.bounds[1]
    return np.unique(contexts.longest_known(cells.context[jumps]) * states + cells.target[jumps])


def union(parts: Iterable[Array]) -> Array:
    """Of sorted, distinct integers, with only one part in memory beside the result."""
    found = np.zeros(0, np.int64)
    for part in parts:
        found = np.union1d(found, part)
    return found
