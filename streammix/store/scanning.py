"""Reading files into segments, as tasks of a fair size."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain

from streammix.engines.threads import Engine
from streammix.logs.events import LogReader, LogSource
from streammix.remote import is_remote
from streammix.storage import Storage
from streammix.storage.objects import overlapped
from streammix.store.manifest import FileEntry
from streammix.store.segments import write_segments

_SMALLEST_BATCH, _LARGEST_BATCH = 2**14, 2**20
_MANY_FILES, _BUNCH_FILES, _BUNCH_BYTES = 500, 64, 2**21  # A bunch takes less memory than a batch.


def scan(
    reader: LogReader, folder: Storage, sources: Sequence[LogSource], engine: Engine, events: int
) -> Iterator[FileEntry]:
    """In order. events: how many the memory can hold at once."""
    rows = min(max(events // (2 * engine.local.count), _SMALLEST_BATCH), _LARGEST_BATCH)
    work, at_once = partial(_scan_bunch, reader, folder, rows), max(1, events // (2 * rows))
    return chain.from_iterable(engine.map(work, _bunches(sources), at_once))


def _bunches(sources: Sequence[LogSource]) -> Iterator[list[LogSource]]:
    """Many small files go a few dozen to a task, within which requests can overlap."""
    most, bunch, size = _BUNCH_FILES if len(sources) >= _MANY_FILES else 1, list[LogSource](), 0
    for source in sources:
        if bunch and (len(bunch) == most or size + source.size > _BUNCH_BYTES):
            yield bunch
            bunch, size = [], 0
        bunch.append(source)
        size += source.size
    if bunch:
        yield bunch


def _scan_bunch(
    reader: LogReader, folder: Storage, rows: int, bunch: list[LogSource]
) -> list[FileEntry]:
    read = partial(write_segments, reader, folder, rows)
    waits = len(bunch) > 1 and (folder.is_remote or is_remote(bunch[0].path))
    return overlapped(read, bunch) if waits else list(map(read, bunch))
