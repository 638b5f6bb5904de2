"""What a jump leads from: the present state, and at a higher order those before it.

A context is one integer, its *key*. The lowest digit is the present state's number. Each higher
digit is a step further back: 0 if that step is not remembered, 1 if the session had not begun, and
otherwise 2 plus a state's number. So sorted keys go from the shortest contexts to the longest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.config.model import MAX_ORDER
from streammix.models.groups import Array, Tree, find

RADIX = 2**16
START, FIRST_STATE = 1, 2
_UNKNOWN = RADIX - 1  # The digit of a state that has no number here; no context holds it.


@dataclass(frozen=True, eq=False)
class Contexts:
    keys: Array
    """Sorted. Every state is a context, and so is every context without its first or last step."""

    @classmethod
    def of(cls, states: int, longer: Array | None = None) -> "Contexts":
        """The states, these longer contexts, and all that those imply."""
        if longer is None:
            return cls(np.arange(states))
        found = [np.arange(states), longer]
        for _ in range(MAX_ORDER - 2):
            longer = np.concatenate([shortened(longer), _one_step_back(longer)])
            found.append(longer)
        return cls(np.unique(np.concatenate(found)))

    @property
    def size(self) -> int:
        return int(self.keys.size)

    @cached_property
    def state(self) -> Array:
        """Each context's present state."""
        return self.keys % RADIX

    @cached_property
    def bounds(self) -> Array:
        """Where the contexts of each length start, and where the longest end."""
        ends = self.keys.searchsorted(RADIX ** np.arange(1, MAX_ORDER + 1))
        return np.concatenate([[0], np.unique(ends)])

    @property
    def order(self) -> int:
        return int(self.bounds.size - 1)

    @property
    def longer(self) -> Array:
        """The keys of those that are more than a state."""
        return self.keys[self.bounds[1] :]

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.keys.searchsorted(shortened(self.keys)), self.bounds)

    def longest_known(self, keys: Array) -> Array:
        """For any keys, the number of the longest context here that each ends with."""
        numbers = keys % RADIX
        for length in range(2, self.order + 1):
            at, found = find(self.keys, keys % RADIX**length)
            numbers = np.where(found, at, numbers)
        return np.asarray(numbers)

    def after(self, numbers: Array, targets: Array) -> Array:
        """The contexts that jumps lead to."""
        if self.order == 1:
            return targets
        return self.longest_known((self.keys[numbers] + FIRST_STATE) % RADIX**2 * RADIX + targets)

    def at_start(self, states: Array) -> Array:
        """The contexts of sessions that have just begun."""
        return self.longest_known(START * RADIX + states.astype(np.int64))


def shortened(keys: Array) -> Array:
    """Without the earliest step. A single state stays as it is."""
    return np.where(keys >= RADIX**2, keys % RADIX**2, keys % RADIX)


def renumbered(keys: Array, numbers: Array) -> Array:
    """With each state's new number. Where that is -1, a present state becomes the first."""
    result = np.maximum(numbers, 0)[keys % RADIX]
    if keys.size and keys.max() >= RADIX:
        digits = np.concatenate(
            [[0, START], np.where(numbers < 0, _UNKNOWN, numbers + FIRST_STATE)]
        )
        for back in range(1, MAX_ORDER):
            result = result + digits[keys // RADIX**back % RADIX] * RADIX**back
    return np.asarray(result, np.int64)


def shared(keys: Array, numbers: Array) -> Array:
    """Those of these contexts whose states all have a new number, renumbered."""
    found = renumbered(keys, numbers)[numbers[keys % RADIX] >= 0]
    for back in range(1, MAX_ORDER):
        found = found[found // RADIX**back % RADIX != _UNKNOWN]
    return np.asarray(found)


def steps_of(key: int) -> list[int | None]:
    """States' numbers, the earliest first. None is the start of the session."""
    key, present = divmod(key, RADIX)
    steps: list[int | None] = [present]
    while key:
        key, digit = divmod(key, RADIX)
        steps.insert(0, None if digit == START else digit - FIRST_STATE)
    return steps


def key_of(steps: Sequence[int | None]) -> int:
    key = 0
    for step in steps[:-1]:
        key = (key + (START if step is None else step + FIRST_STATE)) * RADIX
    return key + (steps[-1] or 0)


def _one_step_back(keys: Array) -> Array:
    """The context that each was reached from, where that too is more than a state."""
    return np.asarray(keys[keys >= RADIX**2] // RADIX - FIRST_STATE)
