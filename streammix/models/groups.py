"""Sums over runs of columns, and over trees of them."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Groups:
    """Consecutive runs of columns, some of which may be empty."""

    def __init__(self, sizes: Array) -> None:
        self.sizes = sizes
        self.bounds = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        self._filled = np.flatnonzero(sizes)
        self._starts = self.bounds[self._filled]

    @classmethod
    def one(cls, size: int) -> "Groups":
        return cls(np.array([size]))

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


class Tree:
    """Columns in levels, each of which has a parent in the level before its own."""

    def __init__(self, parent: Array, bounds: Array) -> None:
        """bounds: where each level starts, and where the last ends."""
        self.parent = parent
        self.top, *self.below = (slice(low, high) for low, high in pairwise(bounds.tolist()))

    def cumulate(self, values: Array) -> Array:
        """[..., columns]: each column with all its descendants added."""
        if not self.below:
            return values
        values = values.copy()
        for by_parent, families in reversed(self._families):
            values[..., : families.sizes.size] += families.total(values.take(by_parent, axis=-1))
        return values

    @cached_property
    def _families(self) -> list[tuple[Array, Groups]]:
        return [
            (
                level.start + np.argsort(self.parent[level], kind="stable"),
                Groups(np.bincount(self.parent[level], minlength=level.start)),
            )
            for level in self.below
        ]


def find(sorted_keys: Array, wanted: Array) -> tuple[Array, Array]:
    """The place of each wanted key, and whether it is really there."""
    if not sorted_keys.size:
        return np.zeros(wanted.shape, np.intp), np.zeros(wanted.shape, bool)
    at = np.minimum(sorted_keys.searchsorted(wanted), sorted_keys.size - 1)
    return at, sorted_keys[at] == wanted


def products(one: Array, other: Array) -> Array:
    """one @ other.T, but not by BLAS: on a busy machine its threads spin, and its sums vary."""
    return np.asarray(np.einsum("in,jn->ij", one, other))


def mixed(amounts: Array, rows: Array) -> Array:
    """amounts @ rows, likewise."""
    return np.asarray(np.einsum("ij,jn->in", amounts, rows))
