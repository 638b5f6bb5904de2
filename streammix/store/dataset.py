"""An opened store: its states, its columns, and its shards as blocks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.engines.passes import Data, expect
from streammix.engines.threads import Engine
from streammix.logs import ids
from streammix.models.layout import Array, Layout, Statistic
from streammix.store.blocks import Fold, ShardBlock
from streammix.store.bundle import Bundle
from streammix.store.manifest import Manifest, ShardEntry
from streammix.store.rows import SLOT_OF, statistics_for
from streammix_kernels.statistics import SLOTS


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

    def with_labels(self, names: Sequence[str | None]) -> "Dataset":
        """With cluster i for the label names[i], and other labels ignored."""
        if not self.labelled:
            return self
        blocks = [replace(b, label_map=_label_map(b.shard, names)) for b in self.blocks]
        labelled = {name: self.labelled[name] for name in names if name in self.labelled}
        return replace(self, blocks=blocks, labelled=labelled)

    def fold(self, fold: Fold) -> "Dataset":
        part = replace(self, blocks=[replace(block, fold=fold) for block in self.blocks])
        sessions = round(self.layout.read(part.pooled, Statistic.FIRST).sum())
        return replace(part, sessions=sessions)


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
    present[:fixed] = True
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
