"""Attributes from tables of their own, kept in the order of their keys' hashes.

A shard looks its sessions up when it is used. So a table need not fit in memory, and a change to it
leaves the log's segments and shards as they are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from streammix.config import Config, InputSettings
from streammix.config.attributes import AttributeTable
from streammix.engines.threads import Engine
from streammix.errors import LogError
from streammix.logs.attributes import AttributeReader, source_columns
from streammix.logs.cleaning.id_columns import IdReader
from streammix.logs.files import LogFile, find_files
from streammix.logs.formats.sources import naming, read_rows
from streammix.logs.names import MissingColumnError
from streammix.logs.rows import Request, RowAccount
from streammix.storage import Storage
from streammix.store import carried
from streammix.store.bundle import Bundle, write_bundle
from streammix.store.grouping import order_of_hashes
from streammix.store.manifest import FileEntry, SegmentEntry, TableEntry, fingerprint
from streammix.store.texts import Texts, spans
from streammix.wording import listed
from streammix_kernels.accelerate import Array

_BATCH_ROWS = 2**19
_AT_ONCE = 2  # A batch takes up to 100 MB.


def table_fingerprints(config: Config) -> list[str]:
    source = config.input
    shared = [source.session, config.user_columns, source.trim_ids, source.decimal, source.encoding]
    return [fingerprint([each.model_dump(), *shared]) for each in source.attribute_tables]


def update_tables(
    config: Config, folder: Storage, engine: Engine, old: Sequence[TableEntry]
) -> list[TableEntry]:
    """Only new and changed files are read."""
    entries, earlier = [], {each.fingerprint: each for each in old}
    for table, identity in zip(
        config.input.attribute_tables, table_fingerprints(config), strict=True
    ):
        try:
            files = find_files([table.path])
        except LogError:
            raise LogError(f"No file at {table.path}. Check input.attribute_tables.") from None
        before = earlier.get(identity)
        known = {file.identity: file for file in before.files} if before else {}
        unread = [file for file in files if _identity(file) not in known]
        by_user = before.by_user if before and len(unread) < len(files) else None
        writer = _TableWriter(config, table, folder)
        by_user = writer.is_by_user(files[0]) if by_user is None else by_user
        read = engine.map(partial(writer.write, by_user), unread, at_once=_AT_ONCE)
        known |= {file.identity: file for file in read}
        own = [known[_identity(file)] for file in files]
        entries.append(TableEntry(fingerprint=identity, by_user=by_user, files=own))
    return entries


def _identity(file: LogFile) -> tuple[str, int, str]:
    return file.path, file.size, file.version


@dataclass(frozen=True)
class _TableWriter:
    config: Config
    table: AttributeTable
    folder: Storage

    def is_by_user(self, file: LogFile) -> bool:
        if self.table.by != "auto" or not self.config.input.has_own_user:
            return self.table.by == "user"
        for by_user in (False, True):
            request = self._request(file, by_user, [], batch_rows=1000)
            try:
                with naming(request):
                    rows = next(read_rows(file, request, {}), None)
            except MissingColumnError:
                continue
            if not (rows and rows.absent):
                return by_user
        raise LogError(
            f"{file.path} has neither the session's columns, {listed(self.config.input.session)}, "
            f"nor the user's, {listed(self.config.user_columns)}. Name its ids as the log does."
        )

    def write(self, by_user: bool, file: LogFile) -> FileEntry:
        attributes = self.table.attributes
        request = self._request(file, by_user, source_columns(attributes), _BATCH_ROWS)
        keys = IdReader(request.settings, request.account)
        values = AttributeReader(attributes, request.settings.decimal)
        entry = FileEntry(path=file.path, size=file.size, version=file.version)
        with naming(request):
            for rows in read_rows(file, request, {}):
                table = keys.keys(rows).to_frame("key").with_columns(**values.values(rows))
                if (table := table.drop_nulls("key")).height:
                    codes, lists = carried.encode(table, carried.reductions_of(attributes))
                    entry.segments.append(
                        self._segment(Texts.from_series(table["key"]), codes, lists)
                    )
            for fault in request.account.examples:
                if fault["reason"] == "malformed":
                    raise LogError(f"line {fault['line']} does not fit the header. Mend it.")
        entry.attribute_types, entry.warnings = values.types, request.account.warnings
        return entry

    def _segment(
        self, keys: Texts, codes: dict[str, Array], lists: dict[str, Array]
    ) -> SegmentEntry:
        interned = keys.intern()
        hashes = interned.hashes[interned.codes]
        order = order_of_hashes(hashes)
        arrays = {name: own[order] for name, own in codes.items()} | lists
        arrays |= {"hash": hashes[order], **carried.listing("key", keys.take(order))}
        stamp = write_bundle(self.folder, "segment", arrays, paged=True)
        return SegmentEntry(stamp=stamp, events=order.size, keys=interned.hashes.size)

    def _request(self, file: LogFile, by_user: bool, more: list[str], batch_rows: int) -> Request:
        source = self.config.input
        keys = self.config.user_columns if by_user else source.session
        # The log's own layout says nothing about this file's.
        own = InputSettings.model_validate(
            source.model_dump(include={"path", "state", "encoding", "decimal", "trim_ids"})
            | {"session": keys, "short_rows": "fill"}
        )
        return Request(own, list(dict.fromkeys(keys + more)), batch_rows, RowAccount(file.path))


class Matches(NamedTuple):
    """A table's rows for some keys, by key and then in the order of the files."""

    keys: Array
    """Those that have any."""
    firsts: Array
    """Where each one's rows begin."""
    places: list[tuple[int, Array]]
    """Segments, and rows in them."""
    order: Array
    """Of those rows, taken back to back."""


def find_keys(wanted: Texts, hashes: Array, segments: Sequence[Bundle]) -> Matches:
    """wanted: distinct keys, and their hashes."""
    places, owners = [], [np.zeros(0, np.int64)]
    for place, rows, owner in _by_hash(hashes, segments):
        same = wanted.take(owner).equals(carried.listed_texts(segments[place], "key", rows))
        places.append((place, rows[same]))
        owners.append(owner[same])
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    firsts = np.flatnonzero(np.diff(owner[order], prepend=-1))
    return Matches(owner[order[firsts]], firsts, places, order)


def _by_hash(hashes: Array, segments: Sequence[Bundle]) -> Iterator[tuple[int, Array, Array]]:
    order = np.argsort(hashes)  # Sorted needles keep the search in the cache.
    needles = hashes[order]
    for place, segment in enumerate(segments):
        starts, ends = (segment["hash"].searchsorted(needles, side) for side in ("left", "right"))
        if (ends > starts).any():
            yield place, spans(starts, ends), np.repeat(order, ends - starts)
