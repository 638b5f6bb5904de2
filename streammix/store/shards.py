"""Shards: the rows of a chunk of sessions. A shard never changes; a mask retires its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streammix.logs.attributes import WEIGHT
from streammix.storage import Storage
from streammix.store import session_facts
from streammix.store.attributes import LABEL
from streammix.store.bundle import Bundle, Stamp, json_array, write_bundle
from streammix.store.counting import RowCounter
from streammix.store.manifest import ShardEntry
from streammix.store.packing import packed
from streammix.store.segments import HashRange, Segment, gather, is_among
from streammix.store.sessions import REASONS, SessionChunk, SessionRules, find_sessions
from streammix.store.shard_rows import encode_rows
from streammix.store.texts import offsets_of, spans
from streammix_kernels.accelerate import Array

EXAMPLE_VISITS = 500
_EXAMPLES_A_SHARD = 20_000


@dataclass(frozen=True)
class ShardWriter:
    folder: Storage
    segments: Sequence[Segment]
    rules: SessionRules
    sample_below: int

    def __call__(self, wanted: HashRange | Array) -> ShardEntry | None:
        keyed = gather(self.segments, wanted, self.rules.float_time)
        if keyed is None:
            return None
        chunk = find_sessions(keyed, self.rules)
        del keyed
        rows, columns = RowCounter(self.rules.config.model).count(chunk.sessions, chunk.states)
        order, statistics = encode_rows(rows)
        arrays = {name: values[order] for name, values in chunk.facts.items()}
        keys, bundles = chunk.keys.take(order), [each.bundle for each in self.segments]
        arrays["key_offsets"], arrays["key_bytes"] = keys.pack()
        arrays |= session_facts.with_texts(arrays, keys, bundles, self.rules.config)
        arrays |= columns.arrays()
        arrays |= {each.names_key: json_array(own) for each, own in self.rules.attributes.items()}
        arrays |= {f"ledger_{name}": values for name, values in chunk.ledger._asdict().items()}
        arrays |= self._examples(chunk, order)
        facts = {name: packed(values) for name, values in arrays.items()}
        stamp = write_bundle(self.folder, "shard", facts | statistics)
        labels = self.rules.attributes.get(LABEL, [])
        return _describe(stamp, None, arrays, labels, slice(None), slice(None))

    def _examples(self, chunk: SessionChunk, order: Array) -> dict[str, Array]:
        wanted = chunk.facts["hash"] <= np.uint64(self.sample_below)
        wanted[_EXAMPLES_A_SHARD:] = False
        rows = np.flatnonzero(wanted[order])
        starts = chunk.sessions.offsets[order[rows]]
        ends = np.minimum(chunk.sessions.offsets[order[rows] + 1], starts + EXAMPLE_VISITS)
        visits = spans(starts, ends)
        kept = {
            name: getattr(chunk.sessions.visits, name) for name in ("state", "dwell", "censored")
        }
        arrays = {f"example_{name}": each[visits] for name, each in kept.items()}
        return arrays | {"example_rows": rows, "example_offsets": offsets_of(ends - starts)}


def retire(folder: Storage, hashes: Array, entry: ShardEntry) -> ShardEntry | None:
    """Mask the rows and ledger lines with these sorted hashes; None if nothing is left."""
    shard = Bundle(folder, entry.stamp)
    first, last = _hash_range(shard)
    hashes = hashes[hashes.searchsorted(first) : hashes.searchsorted(last, "right")]
    hit, ledger_hit = is_among(shard["hash"], hashes), is_among(shard["ledger_hash"], hashes)
    if not (hit.any() or ledger_hit.any()):
        return entry
    live, ledger_live = ~hit, ~ledger_hit
    if entry.mask:
        mask = Bundle(folder, entry.mask)
        live, ledger_live = live & (mask["weights"] > 0), ledger_live & mask["ledger_live"]
    if not (live.any() or ledger_live.any()):
        return None
    arrays = {"weights": live.astype(np.float32), "ledger_live": ledger_live}
    stamp = write_bundle(folder, "mask", arrays)
    return _describe(entry.stamp, stamp, shard, LABEL.names_in(shard), live, ledger_live)


def _hash_range(shard: Bundle) -> tuple[np.uint64, np.uint64]:
    hashes = np.concatenate([shard["hash"], shard["ledger_hash"]])
    return hashes.min(initial=2**64 - 1), hashes.max(initial=0)


def _describe(
    stamp: Stamp,
    mask: Stamp | None,
    shard: Bundle | dict[str, Array],
    labels: list[str],
    live: Array | slice,
    ledger_live: Array | slice,
) -> ShardEntry:
    labelled = np.bincount(shard[LABEL.name][live] + 1)[1:] if labels else np.zeros(0)
    lost = np.bincount(shard["ledger_reason"][ledger_live], shard["ledger_rows"][ledger_live])
    visits = shard["visits"][live]
    return ShardEntry(
        stamp=stamp,
        mask=mask,
        rows=shard["visits"].size,
        sessions=visits.size,
        visits=int(visits.sum()),
        events=int(shard["events"][live].sum()),
        weight=float(shard[WEIGHT][live].sum(dtype=np.float64)) if WEIGHT in shard else None,
        labelled={name: int(n) for name, n in zip(labels, labelled, strict=False) if n},
        set_aside={reason: int(n) for reason, n in zip(REASONS, lost, strict=False) if n},
    )
