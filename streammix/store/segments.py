"""Segments: a batch of one file's events, grouped by key, in the order of the keys' hashes.

They let a chunk of whole sessions be gathered without sorting the log, and let a session be
computed again, when a file comes or goes, without reading the other files again.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from streammix.logs.events import EventBatch, LogReader, LogSource
from streammix.storage import Storage
from streammix.store import carried, common_ids, event_columns, state_tables, vocabulary
from streammix.store.attributes import attributes_for
from streammix.store.bundle import Bundle, json_array, write_bundle
from streammix.store.grouping import Arrangement, Keyed
from streammix.store.manifest import FileEntry, SegmentEntry
from streammix.store.packing import packed
from streammix.store.resolution import smallest_values
from streammix.store.sorted_arrays import search, with_fences
from streammix.store.texts import Texts, intern, offsets_of
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.packing import common_step

_EXAMPLES = 3


class HashRange(NamedTuple):
    first: int
    last: int


class Recoder(Protocol):
    def take(self, codes: Array, /) -> Array: ...


class _Piece(NamedTuple):
    """Some of a segment's keys. It is a copy, and holds no map."""

    keys: Texts
    sizes: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class Segment:
    bundle: Bundle
    codes: Mapping[str, Recoder]
    """For the state and each attribute: from the segment's own numbering to the store's."""
    decoders: Sequence[carried.Decoder] = ()

    def find(self, wanted: HashRange | Array) -> slice | Array:
        """The keys with these hashes, which are sorted."""
        first, last = wanted if isinstance(wanted, HashRange) else map(int, wanted[[0, -1]])
        low, high = search(self.bundle, "hash", first), search(self.bundle, "hash", last, "right")
        if isinstance(wanted, HashRange):
            return slice(low, high)
        return np.flatnonzero(is_among(self.bundle.part("hash", low, high), wanted)) + low

    def piece(self, wanted: HashRange | Array) -> _Piece | None:
        bundle, chosen = self.bundle, self.find(wanted)
        if not (chosen.stop - chosen.start if isinstance(chosen, slice) else chosen.size):
            return None
        (events, sizes), (letters, lengths) = (
            self._runs(name, chosen) for name in ("offsets", "key_offsets")
        )
        if isinstance(chosen, slice):
            keys = event_columns.one_run(chosen.start, chosen.stop)
        else:
            keys = np.column_stack([chosen, chosen + 1])
        read = partial(event_columns.read, bundle, choice=event_columns.Choice(keys, events, sizes))
        columns = {name: read(name) for name in event_columns.uncoded_names(bundle)}
        columns |= {name: own.take(read(name)) for name, own in self.codes.items()}
        columns |= {own.name: own.take(read(own.name)) for own in self.decoders}
        bounds, content = offsets_of(lengths), bundle.runs("key_bytes", letters)
        return _Piece(Texts.from_packed(bounds[:-1], bounds[1:], content), sizes, columns)

    def _runs(self, name: str, chosen: slice | Array) -> tuple[Array, Array]:
        """The runs that these offsets give the keys, and each key's size."""
        if isinstance(chosen, slice):
            bounds = self.bundle.part(name, chosen.start, chosen.stop + 1)
            return event_columns.one_run(bounds[0], bounds[-1]), bounds[1:] - bounds[:-1]
        runs = self.bundle.runs(name, np.column_stack([chosen, chosen + 2])).reshape(-1, 2)
        return runs, runs[:, 1] - runs[:, 0]


def is_among(values: Array, sorted_values: Array) -> Array:
    if not sorted_values.size:
        return np.zeros(values.size, dtype=bool)
    return np.asarray(sorted_values.take(sorted_values.searchsorted(values), mode="clip") == values)


def write_segments(
    reader: LogReader, folder: Storage, batch_rows: int, source: LogSource
) -> FileEntry:
    entry = FileEntry(path=source.path, size=source.size, version=source.version, matched=[])
    set_aside: Counter[str] = Counter()
    for batch in reader.read(source, batch_rows):
        set_aside.update(batch.set_aside)
        entry.examples = first_examples(entry.examples + batch.examples)
        entry.warnings = list(dict.fromkeys(entry.warnings + batch.warnings))
        entry.matched = batch.matched
        if batch.events.height:
            entry.id_types, entry.attribute_types = batch.id_types, batch.attribute_types
            entry.segments.append(_write_segment(batch, reader, folder))
    entry.set_aside = dict(set_aside)
    return entry


def first_examples(examples: list[dict[str, object]]) -> list[dict[str, object]]:
    seen: Counter[object] = Counter()
    kept = []
    for example in examples:
        seen[example["reason"]] += 1
        if seen[example["reason"]] <= _EXAMPLES:
            kept.append(example)
    return kept


def gather(
    segments: Sequence[Segment], wanted: HashRange | Array, float_time: bool
) -> Keyed | None:
    """All events of the keys with these hashes. A key's events stay in the order of the files."""
    if not segments:
        return None
    found = segments[0].bundle.folder.map(lambda segment: segment.piece(wanted), segments)
    if not (pieces := list(filter(None, found))):
        return None
    keys = Texts.concatenate([piece.keys for piece in pieces]).intern()
    arrangement, columns = Arrangement.of(keys, np.concatenate([each.sizes for each in pieces])), {}
    for name in list(pieces[0].columns):
        parts = [piece.columns.pop(name) for piece in pieces]
        if float_time and name == "time":
            parts = [each / 1e9 if each.dtype.kind == "i" else each for each in parts]
        columns[name] = arrangement.arranged(parts, np.result_type(*{each.dtype for each in parts}))
    return arrangement.keyed(columns)


def _write_segment(batch: EventBatch, reader: LogReader, folder: Storage) -> SegmentEntry:
    events = batch.events
    columns = {
        name: events[name].to_numpy() for name in event_columns.uncoded_names(events.columns)
    }
    state_codes, states = _encode(events["state"], batch.state_names.of)
    vocabulary.check_states(states, reader.config)
    columns["state"], arrays = state_tables.encode(state_codes, states)
    for attribute in attributes_for(reader.config):
        columns[attribute.name], names = _encode(events[attribute.name])
        attribute.check(listed := names.to_list())
        arrays[attribute.names_key] = json_array(listed)
    codes, lists = carried.encode(events, carried.log_reductions(reader.config.input))
    arrangement, columns = Arrangement.of(intern(events["key"])), columns | codes
    keyed = arrangement.keyed(
        {name: arrangement.arranged([x], x.dtype) for name, x in columns.items()}
    )
    return store_events(folder, keyed, arrays | lists, batch.calendar)


def store_events(
    folder: Storage, keyed: Keyed, lists: dict[str, Array], calendar: bool
) -> SegmentEntry:
    """lists: the arrays that say what the columns' codes stand for."""
    columns = keyed.columns
    keys = dict(zip(("key_offsets", "key_bytes"), keyed.keys.pack(), strict=True))
    keys |= {"offsets": keyed.offsets}
    common = common_ids.find(keys | {"hash": keyed.hashes})
    arrays = event_columns.encode(columns, keyed.offsets) | with_fences("hash", keyed.hashes)
    arrays |= {name: packed(values) for name, values in keys.items()}
    arrays |= {**lists, common_ids.NAME: json_array(common)}
    clock, facts = columns.get("time", columns.get("dwell")), {}
    if clock is not None and clock.dtype.kind == "f":
        arrays["smallest"] = smallest_values(clock)
    elif clock is not None:
        facts["step"] = common_step(frozen(clock))
    if clock is not None and "time" in columns:
        facts |= {"earliest": clock.min().item(), "latest": clock.max().item()}
    return SegmentEntry(
        stamp=write_bundle(folder, "segment", arrays, paged=True),
        events=int(keyed.offsets[-1]),
        keys=keyed.hashes.size,
        calendar=calendar,
        **facts,
    )


def _encode(
    values: pl.Series, rename: Callable[[pl.Series], pl.Series] | None = None
) -> tuple[Array, pl.Series]:
    """Codes in the narrowest type, and their names. Null is the empty name.

    Only the distinct values are renamed, and several may get one name.
    """
    interned = intern(values.fill_null(""))
    names = interned.distinct.to_series()
    if rename:
        names = rename(names).fill_null("")
        merged = intern(names)
        if merged.firsts.size < len(names):
            codes = merged.codes.astype(np.min_scalar_type(merged.firsts.size))
            return codes.take(interned.codes), names.gather(merged.firsts)
    return interned.codes.astype(np.min_scalar_type(len(names))), names
