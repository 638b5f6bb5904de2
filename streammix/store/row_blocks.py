"""The blocks of rows that a pass runs over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.engines.passes import draws
from streammix.store.bundle import Bundle
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, make_rows
from streammix.store.segments import is_among
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows

Subset = Callable[[Bundle], Array]
"""From a shard to a mask of the rows that count."""


def fold(salt: int, low: float, high: float, shard: Bundle) -> Array:
    """The sessions whose draw lies in a range. All parts of one id fall on the same side."""
    draw = draws(shard["hash"], [salt])[0]
    return np.asarray((draw >= low) & (draw < high))


def with_hashes(sorted_hashes: Array, shard: Bundle) -> Array:
    return is_among(shard["hash"], sorted_hashes)


def still_open(open_after: float, shard: Bundle) -> Array:
    return np.asarray(shard["end"] > open_after)


@dataclass(frozen=True, eq=False)
class ShardBlock:
    """A shard in a data set's terms. It travels to a worker as paths and small tables."""

    shard: Bundle
    mask: Bundle | None
    state_map: Array
    label_map: Array | None
    """Ends with -1, for the unlabelled. None to ignore labels."""
    column_map: Array
    """A column that only retired rows use has no place in the layout, and maps to the first."""
    subset: Subset | None = None

    def rows(self) -> Rows:
        weights = self.mask["weights"] if self.mask else NO_WEIGHTS
        if self.subset:
            inside = self.subset(self.shard).astype(np.float32)
            weights = inside * weights if weights.size else inside
        labels = NO_LABELS if self.label_map is None else self.label_map[self.shard["label"]]
        return self._plain_rows._replace(weights=frozen(weights), labels=frozen(labels))

    def hashes(self) -> Array:
        if "part" not in self.shard:
            return self.shard["hash"]
        return np.asarray(self.shard["hash"] + self.shard["part"].astype(np.uint64))

    def live(self) -> Array:
        """The numbers of the rows that count."""
        weights = self.rows().weights
        return np.flatnonzero(weights) if weights.size else np.arange(self.shard["hash"].size)

    def keys(self, rows: Array) -> Texts:
        bounds = self.shard["key_offsets"]
        return Texts.from_packed(bounds[rows], bounds[rows + 1], self.shard["key_bytes"])

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_plain_rows"}

    @cached_property
    def _plain_rows(self) -> Rows:
        return make_rows(self.shard["offsets"], self.shard["columns"], self.shard["values"])


@dataclass(frozen=True, eq=False)
class MemoryBlock:
    """Rows that already use the layout's columns."""

    content: Rows
    content_hashes: Array
    column_map: None = None

    def rows(self) -> Rows:
        return self.content

    def hashes(self) -> Array:
        return self.content_hashes
