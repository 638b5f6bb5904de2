"""Which sessions differ from those that were last scored.

A session's *digest* is 64 bits of its id, its extent and its row, by the names of states, so it
outlasts any rebuilding of the store. A record holds the digests of each shard's live rows.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel
from xxhash import xxh3_64_intdigest

from streammix.engines.threads import Engine
from streammix.logs.attributes import WEIGHT
from streammix.models.contexts import FIRST_STATE, RADIX
from streammix.storage import Storage
from streammix.store.attributes import LABEL
from streammix.store.bundle import Bundle, DamagedStoreError, Stamp, write_bundle
from streammix.store.columns import ShardColumns
from streammix.store.manifest import Manifest, ShardEntry
from streammix.store.rows import unsplit
from streammix.store.segments import is_among
from streammix.store.shard_rows import read_rows
from streammix_kernels.accelerate import Array

KIND = "scored"
_FACTS = ("all_events", "events", "start", "end", WEIGHT)


class Digests(BaseModel):
    """Of one shard, row by row; 0 for a retired row."""

    stamp: Stamp
    mask: str | None
    lowest: int
    highest: int
    """Of its ids' hashes."""


Record = dict[str, Digests]
"""By the name of the shard."""


class Novelty(NamedTuple):
    record: Record
    """Of the store as it is now."""
    new_rows: dict[str, Array]
    """A bit for each row, for the shards that have any new session."""


def compare(folder: Storage, manifest: Manifest, before: Record, engine: Engine) -> Novelty:
    """A shard never changes, so only a new one can hold a new session."""
    record = {
        shard.stamp.name: before[shard.stamp.name]
        for shard in manifest.shards
        if _is_unchanged(shard, before)
    }
    outdated = {name: digests for name, digests in before.items() if name not in record}
    shards = [each for each in manifest.shards if each.sessions and each.stamp.name not in record]
    found = engine.map(partial(_compare_shard, folder, outdated), shards)
    new_rows = {}
    for shard, (digests, is_new) in zip(shards, found, strict=True):
        record[shard.stamp.name] = digests
        if is_new.any():
            new_rows[shard.stamp.name] = is_new
    return Novelty(record, new_rows)


def is_readable(folder: Storage, manifest: Manifest | None, record: Record, engine: Engine) -> bool:
    """Without a manifest, only by its files' sizes; with one, in full, as far as it is needed."""
    if not manifest:
        sizes = folder.sizes()
        return all(sizes.get(each.stamp.name) == each.stamp.size for each in record.values())
    spared = {each.stamp.name for each in manifest.shards if _is_unchanged(each, record)}
    needed = [Bundle(folder, each.stamp) for name, each in record.items() if name not in spared]
    try:
        list(engine.map(Bundle.verify, needed))
    except DamagedStoreError:
        return False
    return True


def marked(new_rows: Mapping[str, Array], shard: Bundle) -> Array:
    """A subset for `Dataset.only`."""
    if shard.stamp.name not in new_rows:
        return np.zeros(shard.length("hash"), bool)
    return np.unpackbits(new_rows[shard.stamp.name], count=shard.length("hash")).view(bool)


def _is_unchanged(shard: ShardEntry, record: Record) -> bool:
    known = record.get(shard.stamp.name)
    return bool(known and known.mask == (shard.mask and shard.mask.name))


def _compare_shard(folder: Storage, outdated: Record, entry: ShardEntry) -> tuple[Digests, Array]:
    shard, known = Bundle(folder, entry.stamp), outdated.get(entry.stamp.name)
    digests = Bundle(folder, known.stamp)["digest"] if known else _digests(shard)
    if entry.mask:
        digests = digests * (Bundle(folder, entry.mask)["weights"] > 0)
    if known:
        lowest, highest, is_new = known.lowest, known.highest, np.zeros(0, bool)
    else:
        lowest, highest, is_new = int(shard["hash"].min()), int(shard["hash"].max()), digests != 0
        for earlier in outdated.values():
            if earlier.lowest <= highest and earlier.highest >= lowest:
                is_new &= ~is_among(digests, np.sort(Bundle(folder, earlier.stamp)["digest"]))
    stamp = write_bundle(folder, KIND, {"digest": digests})
    mask = entry.mask.name if entry.mask else None
    return Digests(stamp=stamp, mask=mask, lowest=lowest, highest=highest), np.packbits(is_new)


def _digests(shard: Bundle) -> Array:
    rows = unsplit(read_rows(shard))
    entries = _column_hashes(ShardColumns.read(shard))[rows.columns]
    entries ^= rows.values.view(np.uint32)
    digests = np.add.reduceat(_mixed(entries), rows.offsets[:-1])  # No row is empty.
    facts = [shard["hash"], *(shard[name] for name in _FACTS if name in shard)]
    if labels := LABEL.names_in(shard):
        named = _hashes([*labels, ""])[shard[LABEL.name]]
        digests += named ^ _hashes([""])
    for fact in facts:
        digests = _mixed(digests ^ fact.view(f"u{fact.itemsize}"))
    return np.asarray(digests | np.uint64(1))


def _column_hashes(columns: ShardColumns) -> Array:
    states = _hashes(columns.states)
    targets = np.concatenate([_hashes(columns.slots), _mixed(states)])
    earlier = np.concatenate([np.arange(FIRST_STATE, dtype=np.uint64), states])
    history, state = np.divmod(columns.context, RADIX)
    hashes = _mixed(_mixed(targets[columns.slot]) ^ states[state])
    for digit in np.divmod(history, RADIX):
        hashes = _mixed(hashes ^ earlier[digit])
    return hashes


def _hashes(names: Sequence[str]) -> Array:
    return np.array([xxh3_64_intdigest(name.encode()) for name in names], np.uint64)


def _mixed(values: Array) -> Array:
    """SplitMix64's finaliser: each bit of the result depends on all of the value's."""
    values = (values ^ values >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ values >> 27) * np.uint64(0x94D049BB133111EB)
    return np.asarray(values ^ values >> 31)
