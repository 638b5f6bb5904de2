"""Segments: a batch of one file's events, grouped by key, in the order of the keys' hashes.

They let a chunk of whole sessions be gathered without sorting the log, and let a session be
computed again, when a file comes or goes, without reading the other files again.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.logs.events import EventBatch, LogReader, LogSource
from streammix.logs.row_cleaner import order_name
from streammix.storage import Storage
from streammix.store import carried, vocabulary
from streammix.store.attributes import attributes_for
from streammix.store.bundle import Bundle, json_array, write_bundle
from streammix.store.manifest import FileEntry, SegmentEntry
from streammix.store.resolution import smallest_values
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


@dataclass(frozen=True)
class Segment:
    bundle: Bundle
    codes: dict[str, Array]
    """For the state and each attribute: from the segment's own numbering to the store's."""
    decoders: Sequence[carried.Decoder] = ()

    def find(self, wanted: HashRange | Array) -> slice | Array:
        """The keys with these hashes, which are sorted."""
        hashes = self.bundle["hash"]
        if isinstance(wanted, HashRange):
            low = hashes.searchsorted(np.uint64(wanted.first))
            return slice(int(low), int(hashes.searchsorted(np.uint64(wanted.last), "right")))
        near = self.find(HashRange(int(wanted[0]), int(wanted[-1])))
        assert isinstance(near, slice)
        return np.flatnonzero(is_among(hashes[near], wanted)) + int(near.start)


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
    keys, sizes = [], []
    parts: dict[str, list[Array]] = {}
    for segment in segments:
        bundle, chosen = segment.bundle, segment.find(wanted)
        if not (chosen.stop - chosen.start if isinstance(chosen, slice) else chosen.size):
            continue
        starts, ends = bundle["offsets"][:-1][chosen], bundle["offsets"][1:][chosen]
        events = slice(starts[0], ends[-1]) if isinstance(chosen, slice) else spans(starts, ends)
        bounds = bundle["key_offsets"]
        keys.append(Texts.from_packed(bounds[:-1][chosen], bounds[1:][chosen], bundle["key_bytes"]))
        sizes.append(ends - starts)
        columns = {name: bundle[name][events] for name in _plain_columns(bundle)}
        columns |= {name: own.take(bundle[name][events]) for name, own in segment.codes.items()}
        columns |= {own.name: own.take(bundle[own.name][events]) for own in segment.decoders}
        if float_time and columns["time"].dtype.kind == "i":
            columns["time"] = columns["time"] / 1e9
        for name, values in columns.items():
            parts.setdefault(name, []).append(values)
    if not keys:
        return None
    joined = {name: np.concatenate(values) for name, values in parts.items()}
    return _group(Texts.concatenate(keys), np.concatenate(sizes), joined)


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
    columns["state"], states = _encode(events["state"], batch.state_names)
    vocabulary.check_states(states, reader.config)
    arrays = {"states": json_array(states), "state_counts": np.bincount(columns["state"])}
    for attribute in attributes_for(reader.config):
        columns[attribute.name], names = _encode(events[attribute.name])
        attribute.check(names)
        arrays[attribute.names_key] = json_array(names)
    codes, lists = carried.encode(events, carried.log_reductions(reader.config.input))
    keyed = _group(Texts.from_series(events["key"]), _EMPTY, columns | codes)
    arrays["key_offsets"], arrays["key_bytes"] = keyed.keys.pack()
    arrays |= {"hash": keyed.hashes, "offsets": keyed.offsets, **keyed.columns, **lists}
    clock, facts = columns.get("time", columns.get("dwell")), {}
    if clock is not None and clock.dtype.kind == "f":
        arrays["smallest"] = smallest_values(clock)
    elif clock is not None:
        facts["step"] = common_step(frozen(clock))
    if clock is not None and "time" in columns:
        facts |= {"earliest": clock.min().item(), "latest": clock.max().item()}
    return SegmentEntry(
        stamp=write_bundle(folder, "segment", arrays, paged=True),
        events=events.height,
        keys=keyed.hashes.size,
        calendar=batch.calendar,
        **facts,
    )


def _encode(
    values: pl.Series, rename: Callable[[list[str]], Sequence[str | None]] = list
) -> tuple[Array, list[str]]:
    """Codes in the narrowest type, and their names. Null is the empty name.

    Only the distinct values are renamed, and several may get one name.
    """
    texts = Texts.from_series(values.fill_null(""))
    interned = texts.intern()
    numbers: dict[str, int] = {}
    names = rename(texts.take(interned.firsts).to_series().to_list())
    merged = [numbers.setdefault(name or "", len(numbers)) for name in names]
    narrowest = np.min_scalar_type(len(numbers))
    if len(numbers) == len(merged):
        return interned.codes.astype(narrowest), list(numbers)
    return np.array(merged, narrowest).take(interned.codes), list(numbers)
