"""The blocks of rows that a pass runs over."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.engines.passes import draws
from streammix.store.bundle import Bundle
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, make_rows
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows


@dataclass(frozen=True)
class Fold:
    """The sessions whose draw for the salt lies in a range. Labelled or not, a key stays whole."""

    salt: int
    low: float
    high: float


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
    fold: Fold | None = None

    def rows(self) -> Rows:
        weights = self.mask["weights"] if self.mask else NO_WEIGHTS
        if self.fold:
            draw = draws(self.shard["hash"], self.fold.salt)
            inside = ((draw >= self.fold.low) & (draw < self.fold.high)).astype(np.float32)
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
