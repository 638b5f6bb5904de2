"""Segments: a batch of one file's events, grouped by key, in the order of the keys' hashes.

They let a chunk of whole sessions be gathered without sorting the log, and let a session be
computed again, when a file comes or goes, without reading the other files again.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from streammix.logs.events import EventBatch, LogReader, LogSource
from streammix.logs.row_cleaner import order_name
from streammix.storage import Storage
from streammix.store import carried, common_ids, state_tables, vocabulary
from streammix.store.attributes import attributes_for
from streammix.store.bundle import Bundle, json_array, write_bundle
from streammix.store.manifest import FileEntry, SegmentEntry
from streammix.store.resolution import smallest_values
from streammix.store.sorted_arrays import search, with_fences
from streammix.store.texts import Texts, spans
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.events import common_step, group_pieces, sort_within_keys

_EXAMPLES = 3
_PLAIN_COLUMNS = ("time", "dwell", "order", "censored")
_EMPTY = np.zeros(0, np.int64)


class Keyed(NamedTuple):
    """Events grouped by key."""

    hashes: Array
    keys: Texts
    offsets: Array
    columns: dict[str, Array]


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
        (starts, ends), (firsts, lasts) = (
            self._bounds(x, chosen) for x in ("offsets", "key_offsets")
        )
        if isinstance(chosen, slice):
            content = bundle.part("key_bytes", firsts[0], lasts[-1]).copy()
            keys = Texts.from_packed(firsts - firsts[0], lasts - firsts[0], content)

            def read(name: str) -> Array:
                return bundle.part(name, starts[0], ends[-1]).copy()

        else:
            mapped = Texts.from_packed(firsts, lasts, bundle.covering("key_bytes", firsts, lasts))
            (bounds, content), events = mapped.pack(), spans(starts, ends)
            keys = Texts.from_packed(bounds[:-1], bounds[1:], content)

            def read(name: str) -> Array:
                return np.asarray(bundle.covering(name, starts, ends)[events])

        columns = {name: read(name) for name in _plain_columns(bundle)}
        columns |= {name: own.take(read(name)) for name, own in self.codes.items()}
        columns |= {own.name: own.take(read(own.name)) for own in self.decoders}
        return _Piece(keys, ends - starts, columns)

    def _bounds(self, name: str, chosen: slice | Array) -> tuple[Array, Array]:
        if isinstance(chosen, slice):
            bounds = self.bundle.part(name, chosen.start, chosen.stop + 1)
            return bounds[:-1], bounds[1:]
        bounds = self.bundle.covering(name, chosen, chosen + 2)
        return bounds[chosen], bounds[chosen + 1]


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
    joined = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.columns):
        parts = [piece.columns.pop(name) for piece in pieces if name in piece.columns]
        if float_time and name == "time":
            parts = [each / 1e9 if each.dtype.kind == "i" else each for each in parts]
        joined[name] = np.concatenate(parts)
    sizes = np.concatenate([piece.sizes for piece in pieces])
    return _group(Texts.concatenate([piece.keys for piece in pieces]), sizes, joined)


def _plain_columns(holder: Bundle | pl.DataFrame) -> list[str]:
    later = itertools.takewhile(holder.__contains__, map(order_name, itertools.count(1)))
    return [*(name for name in _PLAIN_COLUMNS if name in holder), *later]


def _group(keys: Texts, sizes: Array, columns: dict[str, Array]) -> Keyed:
    """Keys are compared byte by byte: two with one hash stay two."""
    interned = keys.intern()
    by_hash = order_of_hashes(interned.hashes)
    ranks = np.empty(by_hash.size, np.int32)
    ranks[by_hash] = np.arange(by_hash.size, dtype=np.int32)
    offsets, source = np.zeros(by_hash.size + 2, np.int64), np.empty(columns["state"].size, np.intp)
    group_pieces(interned.codes, sizes, ranks, offsets, source)
    grouped = {name: values.take(source) for name, values in columns.items()}
    return Keyed(
        interned.hashes[by_hash], keys.take(interned.firsts[by_hash]), offsets[:-1], grouped
    )


def order_of_hashes(hashes: Array) -> Array:
    """An argsort. Hashes are spread evenly, so a counting sort leaves little to put right."""
    above, count = hashes - hashes.min(), hashes.size
    shift = max(int(above.max()).bit_length() - count.bit_length(), 0)
    buckets = np.arange(1 << count.bit_length(), dtype=np.int32)
    offsets, nearly = np.zeros(buckets.size + 2, np.int64), np.empty(count, np.intp)
    group_pieces((above >> shift).astype(np.int32), _EMPTY, buckets, offsets, nearly)
    # Within a bucket the top bits are equal, so signed order is the same as unsigned.
    source = np.arange(count)
    sort_within_keys(offsets[:-1], above[nearly].view(np.int64), _EMPTY, source)
    return np.asarray(nearly[source])


def _write_segment(batch: EventBatch, reader: LogReader, folder: Storage) -> SegmentEntry:
    events = batch.events
    columns = {name: events[name].to_numpy() for name in _plain_columns(events)}
    state_codes, states = _encode(events["state"], batch.state_names.of)
    vocabulary.check_states(states, reader.config)
    columns["state"], arrays = state_tables.encode(state_codes, states)
    for attribute in attributes_for(reader.config):
        columns[attribute.name], names = _encode(events[attribute.name])
        attribute.check(listed := names.to_list())
        arrays[attribute.names_key] = json_array(listed)
    codes, lists = carried.encode(events, carried.log_reductions(reader.config.input))
    keyed = _group(Texts.from_series(events["key"]), _EMPTY, columns | codes)
    return store_events(folder, keyed, arrays | lists, batch.calendar)


def store_events(
    folder: Storage, keyed: Keyed, lists: dict[str, Array], calendar: bool
) -> SegmentEntry:
    """lists: the arrays that say what the columns' codes stand for."""
    columns = keyed.columns
    arrays = {**lists, **columns, **with_fences("hash", keyed.hashes), "offsets": keyed.offsets}
    arrays["key_offsets"], arrays["key_bytes"] = keyed.keys.pack()
    arrays[common_ids.NAME] = json_array(common_ids.find(arrays))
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
    texts = Texts.from_series(values.fill_null(""))
    interned = texts.intern()
    names = texts.take(interned.firsts).to_series()
    if rename:
        names = rename(names).fill_null("")
        merged = Texts.from_series(names).intern()
        if merged.firsts.size < len(names):
            codes = merged.codes.astype(np.min_scalar_type(merged.firsts.size))
            return codes.take(interned.codes), names.gather(merged.firsts)
    return interned.codes.astype(np.min_scalar_type(len(names))), names
