"""Bringing a store up to date with its log."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from streammix.config import Config
from streammix.engines.threads import Engine
from streammix.errors import StreammixError
from streammix.logs.events import LogReader, LogSource
from streammix.models.family import statistics_for
from streammix.progress import Progress
from streammix.storage import Storage
from streammix.store import accounts, carried, changes, checks, eras, vocabulary
from streammix.store.attribute_tables import table_fingerprints, update_tables
from streammix.store.bundle import Bundle
from streammix.store.catalog import Catalog
from streammix.store.identities import recognise
from streammix.store.journal import Journal
from streammix.store.manifest import (
    FileEntry,
    Manifest,
    fingerprint,
    with_packs,
)
from streammix.store.old_extents import ExtentFinder
from streammix.store.packs import update_packs
from streammix.store.resolution import find_resolution
from streammix.store.scanning import scan
from streammix.store.segments import HashRange, Segment
from streammix.store.sessions import SessionRules
from streammix.store.shards import ShardWriter, retire
from streammix.store.top_states import states_in_window
from streammix.wording import counted
from streammix_kernels.accelerate import Array

_EXAMPLE_EVENTS = 200_000
_RESERVED_MEMORY = 350 * 10**6  # The interpreter, its libraries and the compiler.
_BYTES_AN_EVENT = 220  # While it is being read or reduced, with a long id.
_BYTES_A_CARRIED = 30  # For each carried column.


@dataclass(frozen=True)
class Preparer:
    config: Config
    catalog: Catalog
    engine: Engine
    progress: Progress

    @property
    def folder(self) -> Storage:
        return self.catalog.folder

    def update(
        self, sources: Sequence[LogSource], old: Manifest | None, top: list[str] | None = None
    ) -> Manifest:
        """On any error, the store stays as it was.

        old: the manifest to build on. top: without one, the choice of states.top to keep to.
        """
        reusable, sizes = old, self.folder.sizes()
        if old and old.read_fingerprint != read_fingerprint(self.config):
            self.progress.note("The input settings have changed, so the log is read again.")
            reusable = None
        if reusable:
            self.catalog.require(reusable.stamps(), sizes)
        files, reader = self._read(sources, old, reusable, sizes)
        new = self._describe(files, reader, reusable)
        new.kept_states = new.kept_states if old else top
        tables = update_tables(self.config, self.folder, self.engine, old.tables if old else [])
        if new != reusable:
            self._reduce(new, reusable if reusable and reusable.has_extents else None)
            accounts.check_sessions(new, self.config)
        new.tables = tables
        if new != reusable:
            self.catalog.commit(new)
        else:
            self.catalog.tidy(new.stamps(), with_journal=True)
        return new

    def recounted(self, old: Manifest) -> Manifest:
        """With all shards made again from the segments, which needs no log."""
        new = old.model_copy()
        self._reduce(new, None)
        self.catalog.commit(new)
        return new

    def extent_finder(self, manifest: Manifest) -> ExtentFinder:
        writer = self._writer(manifest)
        return ExtentFinder(writer.segments, writer.rules)

    @property
    def _working_memory(self) -> int:
        return max(self.config.resources.memory - _RESERVED_MEMORY, 0)

    @property
    def _bytes_an_event(self) -> int:
        return _BYTES_AN_EVENT + _BYTES_A_CARRIED * len(carried.log_reductions(self.config.input))

    def _read(
        self,
        sources: Sequence[LogSource],
        old: Manifest | None,
        reusable: Manifest | None,
        sizes: dict[str, int],
    ) -> tuple[list[FileEntry], LogReader]:
        """Each source's entry: from the store, from an unfinished run's journal, or by reading."""
        stored = reusable.files if reusable else []
        known = recognise(sources, (file for file in stored if not changes.has_outdated_ids(file)))
        unread = [source for source, entry in zip(sources, known, strict=True) if not entry]
        # What was decided from files that are all gone says nothing of those that replace them.
        findings = reusable.findings if reusable and len(unread) < len(sources) else {}
        reader = LogReader.survey(self.config, unread, findings)
        settings = [read_fingerprint(self.config), reader.findings, self.catalog.state]
        journal = Journal(self.folder, fingerprint(settings))
        resumed = [file for file in journal.read(sizes) if file.version]
        if old:
            written = [segment.stamp for file in resumed for segment in file.segments]
            self.catalog.tidy([*written, *old.stamps()], with_journal=False)
        done = recognise(unread, resumed)
        unread = [source for source, entry in zip(unread, done, strict=True) if not entry]
        if 0 < len(unread) < len(sources):
            self.progress.note(f"{counted(len(unread), 'file')} of {len(sources):,} to read.")
        scanned = iter(self._scan(reader, unread, journal))
        fresh = iter([entry or next(scanned) for entry in done])
        return [entry or next(fresh) for entry in known], reader

    def _describe(
        self, files: list[FileEntry], reader: LogReader, old: Manifest | None
    ) -> Manifest:
        """The manifest for these files, still with the old shards."""
        accounts.check_rows(files, self.config)
        segments = [segment for file in files for segment in file.segments]
        packs = update_packs(
            segments, old.packs if old else [], self.config, self.folder, self.engine
        )
        segments = with_packs(segments, packs)
        bundles = [Bundle(self.folder, segment.stamp) for segment in segments]
        self.folder.map(lambda bundle: bundle.length("hash"), bundles)  # Fetches their headers.
        rules = reduce_fingerprint(self.config, changes.has_float_time(segments))
        return Manifest(
            read_fingerprint=read_fingerprint(self.config),
            reduce_fingerprint=rules,
            findings=reader.findings,
            files=files,
            shards=old.shards if old else [],
            kept_states=old.kept_states if old and old.reduce_fingerprint == rules else None,
            horizon=changes.find_horizon(
                segments, self.config, eras.true_end(eras.find_eras(segments, bundles))
            ),
            resolution=find_resolution(segments, bundles),
            sample_below=old.sample_below if old else 0,
            events_at_build=old.events_at_build if old else 0,
            warnings=old.warnings if old else [],
            spares_exits=old.spares_exits if old else True,
            has_extents=old.has_extents if old else True,
            tables=old.tables if old else [],
            packs=packs,
        )

    def _scan(
        self, reader: LogReader, sources: Sequence[LogSource], journal: Journal
    ) -> list[FileEntry]:
        affordable = self._working_memory // self._bytes_an_event
        self.progress.begin("Reading files", len(sources))
        files = []
        try:
            for file in scan(reader, self.folder, sources, self.engine, affordable):
                files.append(file)
                journal.add(file)
                self.progress.advance()
        finally:
            with suppress(OSError, StreammixError):  # It must not hide what stopped the reading.
                journal.flush()
        return files

    def _reduce(self, new: Manifest, old: Manifest | None) -> None:
        """Give `new` its shards."""
        touched = changes.touched_hashes(self.folder, old, new) if old else None
        events = sum(segment.events for segment in new.segments)
        chunks: Sequence[HashRange | Array]
        if touched is None:
            new.shards, new.events_at_build, new.spares_exits = [], events, True
            new.has_extents = True
            new.sample_below = min(2**64 * _EXAMPLE_EVENTS // events, 2**64 - 1)
            chunks = changes.even_ranges(events)
        else:
            keys = max(sum(shard.sessions for shard in new.shards), 1)
            if self.config.sessions.gap:  # A key may be many sessions, so count on the worst.
                keys = min(keys, 2 * touched.size) or 1
            count = math.ceil(touched.size * (events / keys) / changes.chunk_events(events))
            count = min(max(count, 2), touched.size)
            chunks = np.array_split(touched, count) if count else []
            masked = self.engine.map(partial(retire, self.folder, touched), new.shards)
            new.shards = [shard for shard in masked if shard]
        writer = self._writer(new)
        at_once = self._working_memory // (self._bytes_an_event * changes.chunk_events(events))
        self.progress.begin("Reducing sessions", len(chunks))
        for shard in self.engine.map(writer, chunks, at_once=max(1, at_once)):
            new.shards += [shard] if shard else []
            self.progress.advance()
        new.warnings = checks.inspect(new, self.folder, writer.segments, writer.rules)

    def _writer(self, manifest: Manifest) -> ShardWriter:
        float_time, start = changes.has_float_time(manifest.segments), manifest.horizon.window_start
        spans = {
            each.stamp: changes.time_span(each, float_time) for each in manifest.packed_segments
        }
        bundles = [
            Bundle(self.folder, stamp)
            for stamp, (_, last) in spans.items()
            if start is None or last >= start
        ]

        def counts_of(bundle: Bundle) -> Array:
            return states_in_window(bundle, spans[bundle.stamp], manifest.horizon, float_time)

        names = vocabulary.collect(bundles, self.config, manifest.kept_states, counts_of)
        manifest.kept_states = names.kept
        columns = carried.log_reductions(self.config.input)
        segments = [
            Segment(bundle, own, [carried.Decoder(bundle, place, name) for name in columns])
            for place, (bundle, own) in enumerate(zip(bundles, names.codes, strict=True))
        ]
        rules = SessionRules(
            self.config, names.states, names.attributes, manifest.horizon, float_time
        )
        return ShardWriter(self.folder, segments, rules, manifest.sample_below)


def read_fingerprint(config: Config) -> str:
    return fingerprint(LogReader.fingerprint(config))


def reduce_fingerprint(config: Config, float_time: bool) -> str:
    model = config.model
    return fingerprint(
        {
            "sessions": config.sessions.model_dump(exclude={"repeats"}, exclude_defaults=True),
            "states": config.states.model_dump(include={"top", "keep", "other"}),
            "merge": config.merges_repeats,
            "statistics": statistics_for(model),
            "bounds": [float(model.min_dwell), model.max_dwell],
            "window": config.input.window,
            "float_time": float_time,
        }
        | ({"order": model.stored_order} if model.stored_order > 1 else {})
        | config.profiles.model_dump(include={"funnel"}, exclude_defaults=True)
    )


def is_current(manifest: Manifest, config: Config) -> bool:
    """Whether the store was made under these settings."""
    rules = reduce_fingerprint(config, changes.has_float_time(manifest.segments))
    same_rules = manifest.reduce_fingerprint == rules
    same_rules &= [each.fingerprint for each in manifest.tables] == table_fingerprints(config)
    return same_rules and manifest.read_fingerprint == read_fingerprint(config)
