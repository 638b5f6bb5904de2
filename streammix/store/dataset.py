"""An opened store: its states, its columns, and its shards as blocks."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.engines.logits import expect_normalised
from streammix.engines.passes import Data, Expectation, ReadCount, expect
from streammix.engines.threads import Engine, Result
from streammix.errors import ConfigError
from streammix.logs import ids
from streammix.models.contexts import Contexts, shared
from streammix.models.covariates import Covariates
from streammix.models.family import statistics_for
from streammix.models.groups import Array
from streammix.models.layout import ROWS, Layout
from streammix.models.model import Model
from streammix.storage import Storage
from streammix.store.attribute_values import AttributeValues
from streammix.store.bundle import Bundle
from streammix.store.columns import ShardColumns, pairs_among, union
from streammix.store.manifest import Manifest, ShardEntry
from streammix.store.resolution import usual_resolution
from streammix.store.row_blocks import ShardBlock, Subset
from streammix.store.shard_rows import read_rows, used_columns

MOST_BLOCKED_STATES = 200
_CELLS_A_PIECE, _BYTES_A_SCORED_CELL = 2**21, 100  # Sessions times clusters: 200 MB to a task.
_RESERVED_BYTES = 350 * 10**6  # The interpreter, its libraries and the compiler.
_MOST_MAPPED_COLUMNS = 10_000_000  # 40 MB of column maps are kept; the rest are made at each use.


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
    attributes: AttributeValues
    memory: int
    """The setting, in bytes."""
    membership: Callable[["Dataset", bool, Covariates | None], "Dataset"] | None = None
    """Gives a data set its users' rows, or its covariates."""
    users: "Dataset | None" = None
    """Under `per: user`: a row for each, which is what then belongs to a cluster."""
    reads: ReadCount = field(default_factory=ReadCount)
    """Shared with every data set that is made from this one."""

    @property
    def data(self) -> Data:
        return Data(self.blocks, self.engine, self.sessions, self.entries, self.reads)

    @cached_property
    def pooled(self) -> Array:
        """The sums of all sessions."""
        data = self.with_labels(()).data
        return np.asarray(expect(data, np.zeros((1, self.layout.size)), np.arange(2)).sums[0])

    @property
    def id_types(self) -> dict[str, str]:
        found = [file.id_types for file in self.manifest.files if file.id_types]
        return {name: ids.common_type(types[name] for types in found) for name in found[0]}

    @property
    def calendar(self) -> bool:
        """Whether times are dates, and not seconds from any start."""
        return all(segment.calendar for segment in self.manifest.segments)

    @property
    def weight(self) -> float:
        """How many sessions these stand for."""
        return float(self.pooled[ROWS]) if self.attributes.weight else self.sessions

    def total(self, fact: str) -> int:
        """The number of `events` or `visits`."""
        if not self.blocks[0].subset:
            return sum(getattr(shard, fact) for shard in self.manifest.shards)
        return sum(self.engine.map(partial(_total, fact), self.blocks))

    def count(self, statistic: str) -> int:
        """Over all sessions and states."""
        return round(float(self.layout.read(self.pooled, statistic).sum()))

    def with_labels(self, names: Sequence[str | None]) -> "Dataset":
        """With cluster i for the label names[i], and other labels ignored."""
        if not self.labelled:
            return self
        labelled = {name: self.labelled[name] for name in names if name in self.labelled}
        return replace(self, blocks=[b.with_labels(names) for b in self.blocks], labelled=labelled)

    def with_contexts(self, longer: Array) -> "Dataset":
        """With these contexts beside the states. A jump counts in the longest that it has."""
        contexts = Contexts.of(len(self.layout.states), longer)
        if np.array_equal(contexts.keys, self.layout.contexts.keys):
            return self
        pairs = union(self.engine.map(partial(_pairs, contexts), self.blocks))
        return self.in_layout(self.layout.with_pairs(contexts, pairs))

    def in_layout(self, layout: Layout) -> "Dataset":
        return replace(self, layout=layout, blocks=_in_layout(self.blocks, layout))

    def remembering(self, *models: Model) -> "Dataset":
        """With the contexts of these models, which their weights then need."""
        number = {state: index for index, state in enumerate(self.layout.states)}
        longer = [
            shared(each.layout.contexts.longer, np.array([number.get(s, -1) for s in each.states]))
            for each in models
        ]
        return self.with_contexts(np.concatenate(longer))

    def under(self, model: Model) -> "Dataset":
        """As a model sees it. Labels count where it has a cluster of their name."""
        own = self.membership(self, model.per_user, model.covariates) if self.membership else self
        if not own.users:
            return own.remembering(model).with_labels(model.names)
        users = own.users.remembering(model).with_labels(model.names if self.labelled else ())
        blocks = [
            replace(
                block,
                owners=[u for u in users.blocks if u.sessions_of in (None, block.shard.stamp)],
            )
            for block in self.blocks
        ]
        return replace(self, blocks=blocks, users=users).in_layout(users.layout)

    def scored_in_pieces(
        self, clusters: int, work: Callable[[tuple[int, ShardBlock]], Result]
    ) -> tuple[int, Iterator[Result]]:
        """How many numbered blocks there are, and the work's results. Each takes bounded memory."""
        rows, blocks = max(_CELLS_A_PIECE // clusters, 1), list(self.blocks)
        pieces = [piece for block in blocks for piece in block.in_pieces(rows)]
        if len(pieces) > len(blocks):
            sizes = self.engine.map(_live_rows, pieces)
            blocks = [piece for piece, size in zip(pieces, sizes, strict=True) if size] or blocks[
                :1
            ]
        cells = clusters * min(rows, max(block.shard.length("hash") for block in blocks))
        needed = _BYTES_A_SCORED_CELL * (cells + clusters * self.layout.size)
        at_once = max((self.memory - _RESERVED_BYTES) // needed, 1)
        return len(blocks), self.engine.map(work, enumerate(blocks), at_once)

    def only(self, subset: Subset) -> "Dataset":
        blocks = [replace(block, subset=subset) for block in self.blocks]
        sizes = list(self.engine.map(_live_rows, blocks))
        filled = [block for block, size in zip(blocks, sizes, strict=True) if size]
        return replace(self, blocks=filled or blocks[:1], sessions=sum(sizes))


def expected_under(model: Model, dataset: Dataset) -> Expectation:
    """An E-step with a saved model, on a data set that has its contexts."""
    data, layout = (dataset.users or dataset).with_labels(model.names).data, dataset.layout
    bounds = np.array([0, model.clusters])
    return expect_normalised(data, model.weights(layout), bounds, layout.logits)


class _Contents(NamedTuple):
    """Of a shard's live rows."""

    all_states: list[str]
    states: list[str]
    statistics: list[str]
    entries: int
    dwells: Array
    """Of its examples."""


def open_dataset(
    folder: Storage,
    manifest: Manifest,
    config: Config,
    engine: Engine,
    shards: Container[str] | None = None,
) -> Dataset:
    """At the first order. Every shard is checked before any kernel indexes into it.

    shards: the names of those to open, if not all are wanted.
    """
    entries = [entry for entry in manifest.shards if entry.sessions]
    entries = [entry for entry in entries if shards is None or entry.stamp.name in shards]
    tables = (segment.stamp for file in manifest.table_files for segment in file.segments)
    list(engine.map(Bundle.verify, [Bundle(folder, stamp) for stamp in tables]))
    bundles = [_bundles(folder, entry) for entry in entries]
    found = list(engine.map(_inspect, bundles))
    states = tuple(sorted({name for each in found for name in each.states}))
    if config.model.blocks and len(states) > MOST_BLOCKED_STATES:
        raise ConfigError(
            f"model.blocks takes up to {MOST_BLOCKED_STATES} states, and the log has "
            f"{len(states):,}. Keep the most frequent with states.top."
        )
    folder.map(lambda pair: pair[0].length("hash"), bundles)  # Fetches their headers.
    labelled = sum((Counter(entry.labelled) for entry in entries), Counter[str]())
    labels, number = sorted(labelled), {name: index for index, name in enumerate(states)}
    blocks = []
    for (shard, mask), contents in zip(bundles, found, strict=True):
        state_map = np.array([number.get(name, -1) for name in contents.all_states])
        blocks.append(ShardBlock(shard, mask, state_map, None, np.zeros(0)).with_labels(labels))
    stored = sorted({name for each in found for name in each.statistics})
    statistics = tuple(dict.fromkeys([*statistics_for(config.model), *stored]))
    contexts = Contexts.of(len(states))
    if config.model.blocks:
        pairs = np.arange(len(states) ** 2)
    else:
        pairs = union(engine.map(partial(_pairs, contexts), blocks))
    layout = Layout.of_pairs(states, statistics, contexts, pairs)
    return Dataset(
        manifest,
        layout,
        _in_layout(blocks, layout),
        engine,
        sessions=sum(entry.sessions for entry in entries),
        entries=sum(each.entries for each in found),
        labelled={name: labelled[name] for name in labels},
        memory=config.resources.memory,
        attributes=AttributeValues.of(folder, manifest, config),
        resolution=config.input.resolution
        or usual_resolution(manifest.resolution, np.concatenate([each.dwells for each in found])),
    )


def _total(fact: str, block: ShardBlock) -> int:
    return int(block.shard[fact][block.live()].sum())


def _live_rows(block: ShardBlock) -> int:
    return block.live().size


def _bundles(folder: Storage, entry: ShardEntry) -> tuple[Bundle, Bundle | None]:
    return Bundle(folder, entry.stamp), Bundle(folder, entry.mask) if entry.mask else None


def _live_columns(shard: Bundle, mask: Bundle | None) -> tuple[ShardColumns, int]:
    """Those that live rows use, and the number of those rows' entries."""
    columns = ShardColumns.read(shard)
    parts = used_columns(read_rows(shard, mask["weights"]) if mask else read_rows(shard))
    if mask:
        columns = columns.only(np.bincount(np.concatenate(parts), minlength=columns.slot.size) > 0)
    return columns, sum(part.size for part in parts)


def _inspect(bundles: tuple[Bundle, Bundle | None]) -> _Contents:
    for bundle in filter(None, bundles):
        bundle.verify()
    columns, entries = _live_columns(*bundles)
    shard, mask = bundles
    dwells = shard["example_dwell"]
    if mask:
        live = mask["weights"][shard["example_rows"]] > 0
        dwells = dwells[np.repeat(live, np.diff(shard["example_offsets"]))]
    states, statistics = columns.used_states(), columns.used_statistics()
    return _Contents(columns.states, states, statistics, entries, dwells)


def _pairs(contexts: Contexts, block: ShardBlock) -> Array:
    columns, _ = _live_columns(block.shard, block.mask)
    return pairs_among(columns.cells(block.state_map, ()), contexts)


def _in_layout(blocks: Sequence[ShardBlock], layout: Layout) -> list[ShardBlock]:
    placed, room = [], _MOST_MAPPED_COLUMNS
    for block in blocks:
        block = replace(block, columns=layout)
        room -= block.shard.length("column_slot")
        placed.append(replace(block, columns=block.column_map) if room >= 0 else block)
    return placed
