"""The blocks of rows that a pass runs over."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from streammix.engines.passes import draws
from streammix.logs.attributes import WEIGHT
from streammix.models.contexts import RADIX, renumbered
from streammix.models.layout import ROWS, Layout
from streammix.store.attributes import LABEL
from streammix.store.bundle import Bundle, Stamp
from streammix.store.columns import ShardColumns
from streammix.store.folds import copies_below
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, take_rows
from streammix.store.segments import HashRange
from streammix.store.shard_rows import first_columns, read_rows
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, SplitRows

Subset = Callable[[Bundle], Array]
"""From a shard to a mask of the rows that count, or to how much of each does."""
ALL_HASHES = HashRange(0, 2**64 - 1)


def fold(salt: int, low: float, high: float, shard: Bundle) -> Array:
    """The sessions whose draw lies in a range. All parts of one id fall on the same side."""
    draw = draws(shard["hash"], [salt])[0]
    inside = (draw >= low) & (draw < high)
    if WEIGHT not in shard:
        return np.asarray(inside)
    shares, weights = inside.astype(float), shard[WEIGHT].astype(float)
    many = np.flatnonzero((weights > 1) & (weights % 1 == 0))
    ends = [copies_below(shard["hash"][many], weights[many], salt, cut) for cut in (low, high)]
    shares[many] = (ends[1] - ends[0]) / weights[many]
    return np.asarray(shares * (weights > 0))


def _between(subset: Subset | None, start: int, end: int, shard: Bundle) -> Array:
    inside = np.zeros(shard.length("hash"), bool)
    inside[start:end] = subset(shard)[start:end] if subset else True
    return inside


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
    columns: Array | Layout
    """The column map; or, where all shards' maps would fill the memory, what to make it from."""
    subset: Subset | None = None
    find_extents: Callable[[Bundle], dict[str, Array]] | None = None
    """For a shard that lacks them."""
    extended: Bundle | None = None
    """The same rows, with their covariates."""
    logits: int = 1
    """How many of the layout's first columns those use, counting the one that is always 1."""
    owners: Sequence["ShardBlock"] = ()
    """Under `per: user`, the blocks with the rows of these sessions' users."""
    # For a block of users:
    user_hashes: HashRange = ALL_HASHES
    sessions_of: Stamp | None = None
    """The shard that has all their sessions, if one has."""

    @property
    def column_map(self) -> Array:
        if isinstance(self.columns, Layout):
            own = ShardColumns.read(self.shard).column_map(self.state_map, self.columns)
            return np.append(own, np.arange(1, self.logits, dtype=np.int32))
        return self.columns

    @property
    def has_history(self) -> bool:
        return "column_history" in self.shard

    def rows(self) -> SplitRows:
        weights = self._counted()
        if WEIGHT in self.shard:
            weights = weights * self.shard[WEIGHT] if weights.size else self.shard[WEIGHT]
        labels = NO_LABELS if self.label_map is None else self.label_map[self.shard[LABEL.name]]
        return read_rows(self.extended or self.shard, weights, labels)

    def in_pieces(self, rows: int) -> list["ShardBlock"]:
        """With at most so many rows counting in each."""
        starts = range(0, self.shard.length("hash"), rows)
        if len(starts) <= 1:
            return [self]
        return [
            replace(self, subset=partial(_between, self.subset, at, at + rows)) for at in starts
        ]

    def hashes(self) -> Array:
        if "part" not in self.shard:
            return self.shard["hash"]
        return np.asarray(self.shard["hash"] + self.shard["part"].astype(np.uint64))

    def live(self) -> Array:
        """The numbers of the rows that count, even if their own weight is zero."""
        weights = self._counted()
        return np.flatnonzero(weights) if weights.size else np.arange(self.shard.length("hash"))

    def weights_of(self, rows: Array) -> Array:
        """How many sessions each of these stands for."""
        return (
            self.shard[WEIGHT][rows].astype(float) if WEIGHT in self.shard else np.ones(rows.size)
        )

    def extents(self) -> Bundle | dict[str, Array]:
        """Each row's all_events; and its start and end, or with a column of dwells its duration."""
        return self.find_extents(self.shard) if self.find_extents else self.shard

    def end_states(self, rows: Array) -> tuple[Array, Array]:
        """The entry and last states, in the data set's numbering."""
        entry = self.shard["column_state"][first_columns(self.shard, rows)]
        return self.state_map[entry], self.state_map[self.shard["last_state"][rows]]

    def last_contexts(self) -> Array:
        """The key of the context that each live session is in, in the data set's states."""
        keys = self.shard["last_state"].astype(np.int64)
        if "last_history" in self.shard:
            keys += RADIX * self.shard["last_history"].astype(np.int64)
        return renumbered(keys[self.live()], self.state_map)

    def keys(self, rows: Array) -> Texts:
        bounds = self.shard["key_offsets"]
        return Texts.from_packed(bounds[rows], bounds[rows + 1], self.shard["key_bytes"])

    def with_labels(self, names: Sequence[str | None]) -> "ShardBlock":
        """With cluster i for the label names[i], and other labels ignored."""
        cluster = {name: index for index, name in enumerate(names)}
        own = LABEL.names_in(self.shard)
        clusters = np.array([*(cluster.get(name, -1) for name in own), -1], np.int32)
        return replace(self, label_map=clusters if clusters.max() >= 0 else None)

    def _counted(self) -> Array:
        """How much of each row counts; empty if all of every one."""
        weights = self.mask["weights"] if self.mask else NO_WEIGHTS
        if not self.subset:
            return weights
        inside = self.subset(self.shard).astype(np.float32)
        return inside * weights if weights.size else inside


@dataclass(frozen=True, eq=False)
class Unweighted:
    """A shard's rows, retired or not, each counting once."""

    block: ShardBlock

    @property
    def column_map(self) -> Array:
        return self.block.column_map

    def rows(self) -> SplitRows:
        return self.block.rows()._replace(weights=NO_WEIGHTS)

    def hashes(self) -> Array:
        return self.block.hashes()

    def take(self, chosen: Array) -> "MemoryBlock":
        return MemoryBlock(take_rows(self.rows(), chosen), self.hashes()[chosen], self.column_map)


@dataclass(frozen=True, eq=False)
class MemoryBlock:
    """Sessions in memory, each weighted by how many it stands for."""

    content: Rows
    content_hashes: Array
    column_map: Array | None = None
    """None if the rows already use the layout's columns."""
    has_history: bool = False

    def rows(self) -> Rows:
        return self.content

    def hashes(self) -> Array:
        return self.content_hashes

    def live(self) -> Array:
        return np.arange(self.content_hashes.size)

    def take(self, chosen: Array) -> "MemoryBlock":
        return replace(
            self,
            content=take_rows(self.content, chosen),
            content_hashes=self.content_hashes[chosen],
        )

    def scaled(self, factor: float) -> "MemoryBlock":
        weights = frozen((self.content.weights * factor).astype(np.float32))
        return replace(self, content=self.content._replace(weights=weights))

    def unlabelled(self) -> "MemoryBlock":
        return replace(self, content=self.content._replace(labels=NO_LABELS))

    def unweighted(self) -> "MemoryBlock":
        return replace(self, content=self.content._replace(weights=NO_WEIGHTS))

    def total(self, chosen: Iterable[int], size: int) -> Array:
        """The sum of a few rows, unweighted."""
        offsets, columns, values, *_ = self.content
        sums = np.zeros(size)
        for row in chosen:
            own = slice(offsets[row], offsets[row + 1])
            sums[columns[own]] += values[own]
            sums[ROWS] += 1
        return sums
