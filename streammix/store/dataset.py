"""An opened store: its states, its columns, and its shards as blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.engines.passes import Data, Expectation, expect
from streammix.engines.threads import Engine
from streammix.errors import ConfigError
from streammix.logs import ids
from streammix.models.layout import Array, Layout
from streammix.models.model import Model
from streammix.store.bundle import Bundle
from streammix.store.manifest import Manifest, ShardEntry
from streammix.store.row_blocks import ShardBlock, Subset
from streammix.store.rows import SLOT_OF, statistics_for
from streammix_kernels.statistics import SLOTS

MOST_BLOCKED_STATES = 200


@dataclass(frozen=True, eq=False)
class Dataset:
    manifest: Manifest
    layout: Layout
    blocks: Sequence[ShardBlock]
    engine: Engine
    sessions: int
    entries: int
    labelled: dict[str, int]
    """Sessions by label, in the order of their clusters."""
    resolution: float

    @property
    def data(self) -> Data:
        return Data(self.blocks, self.engine, self.sessions, self.entries)

    @cached_property
    def pooled(self) -> Array:
        """The sums of all sessions."""
        data = self.with_labels(()).data
        return np.asarray(expect(data, np.zeros((1, self.layout.size)), np.arange(2)).sums[0])

    @property
    def id_types(self) -> dict[str, str]:
        found = [file.id_types for file in self.manifest.files if file.id_types]
        return {name: ids.common_type(types[name] for types in found) for name in found[0]}

    def total(self, fact: str) -> int:
        """The number of `events` or `visits`."""
        if not self.blocks[0].subset:
            return sum(getattr(shard, fact) for shard in self.manifest.shards)
        return sum(int(block.shard[fact][block.live()].sum()) for block in self.blocks)

    def with_labels(self, names: Sequence[str | None]) -> "Dataset":
        """With cluster i for the label names[i], and other labels ignored."""
        if not self.labelled:
            return self
        blocks = [replace(b, label_map=_label_map(b.shard, names)) for b in self.blocks]
        labelled = {name: self.labelled[name] for name in names if name in self.labelled}
        return replace(self, blocks=blocks, labelled=labelled)

    def only(self, subset: Subset) -> "Dataset":
        blocks = [replace(block, subset=subset) for block in self.blocks]
        sizes = list(self.engine.map(_live_rows, blocks))
        filled = [block for block, size in zip(blocks, sizes, strict=True) if size]
        return replace(self, blocks=filled or blocks[:1], sessions=sum(sizes))


def expected_under(model: Model, dataset: Dataset) -> Expectation:
    """An E-step with a saved model; labels count where it has a cluster of their name."""
    data, bounds = dataset.with_labels(model.names).data, np.array([0, model.clusters])
    return expect(data, model.weights(dataset.layout), bounds)


class _Columns(NamedTuple):
    states: list[str]
    state: Array
    slot: Array
    used: Array
    entries: int


def open_dataset(folder: Path, manifest: Manifest, config: Config, engine: Engine) -> Dataset:
    """Checks every shard against its checksums, before any kernel indexes into it."""
    entries = [entry for entry in manifest.shards if entry.sessions]
    bundles = [_bundles(folder, entry) for entry in entries]
    found = list(engine.map(_inspect, bundles))
    states = sorted({name for columns in found for name in _used_states(columns)})
    if config.model.blocks and len(states) > MOST_BLOCKED_STATES:
        raise ConfigError(
            f"model.blocks takes up to {MOST_BLOCKED_STATES} states, and the log has "
            f"{len(states):,}. Keep the most frequent with states.top."
        )
    number = {name: index for index, name in enumerate(states)}
    state_maps = [np.array([number.get(name, -1) for name in each.states]) for each in found]
    statistics = statistics_for(config.model)
    first_cell = np.zeros(SLOTS, np.int64)
    first_cell[[SLOT_OF[each] for each in statistics]] = np.arange(len(statistics)) * len(states)
    fixed = len(statistics) * len(states)

    def cells(columns: _Columns, state_map: Array) -> Array:
        """Each used column's place if the layout had all pairs."""
        source, slot = state_map[columns.state[columns.used]], columns.slot[columns.used]
        pair = fixed + source * len(states) + state_map[np.maximum(slot - SLOTS, 0)]
        return np.where(slot >= SLOTS, pair, first_cell[np.minimum(slot, SLOTS - 1)] + source)

    present = np.zeros(fixed + len(states) ** 2, bool)
    present[: present.size if config.model.blocks else fixed] = True
    for columns, state_map in zip(found, state_maps, strict=True):
        present[cells(columns, state_map)] = True
    listed = np.flatnonzero(present)
    layout = Layout(tuple(states), statistics, *np.divmod(listed[fixed:] - fixed, len(states)))
    labelled = sum((Counter(entry.labelled) for entry in entries), Counter[str]())
    labels = sorted(labelled)
    blocks = []
    for (shard, mask), columns, state_map in zip(bundles, found, state_maps, strict=True):
        column_map = np.zeros(columns.used.size, np.intp)
        column_map[columns.used] = np.searchsorted(listed, cells(columns, state_map))
        label_map = _label_map(shard, labels)
        blocks.append(ShardBlock(shard, mask, state_map, label_map, column_map))
    return Dataset(
        manifest,
        layout,
        blocks,
        engine,
        sessions=sum(entry.sessions for entry in entries),
        entries=sum(columns.entries for columns in found),
        labelled={name: labelled[name] for name in labels},
        resolution=config.input.resolution or manifest.resolution,
    )


def _live_rows(block: ShardBlock) -> int:
    return block.live().size


def _bundles(folder: Path, entry: ShardEntry) -> tuple[Bundle, Bundle | None]:
    return Bundle(folder, entry.stamp), Bundle(folder, entry.mask) if entry.mask else None


def _inspect(bundles: tuple[Bundle, Bundle | None]) -> _Columns:
    shard, mask = bundles
    shard.verify()
    used, entries = np.ones(shard["column_slot"].size, bool), shard["columns"]
    if mask:
        mask.verify()
        entries = entries[np.repeat(mask["weights"] > 0, np.diff(shard["offsets"]))]
        used = np.bincount(entries, minlength=used.size) > 0
    state, slot = shard["column_state"], shard["column_slot"]
    return _Columns(shard.json("states"), state, slot, used, entries.size)


def _used_states(columns: _Columns) -> list[str]:
    slots = columns.slot[columns.used]
    numbers = np.union1d(columns.state[columns.used], slots[slots >= SLOTS] - SLOTS)
    return [columns.states[number] for number in numbers]


def _label_map(shard: Bundle, names: Sequence[str | None]) -> Array | None:
    cluster = {name: index for index, name in enumerate(names)}
    clusters = np.array([*(cluster.get(name, -1) for name in shard.json("labels")), -1], np.int32)
    return clusters if clusters.max() >= 0 else None
