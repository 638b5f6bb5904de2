"""Which of a log's files are those that were read before."""

import os
from collections.abc import Iterable, Sequence

from streammix.logs.events import LogSource
from streammix.logs.files import LogFile
from streammix.remote import is_remote
from streammix.store.manifest import FileEntry


def recognise(sources: Sequence[LogSource], known: Iterable[FileEntry]) -> list[FileEntry | None]:
    """For each source its entry, if it has not changed, however its path is spelt now."""
    left = {entry.identity: entry for entry in known}
    found = [left.pop((each.path, each.size, each.version), None) for each in sources]
    if not left or all(found):
        return found
    others = {(_real(path), size, version): own for (path, size, version), own in left.items()}
    for at, source in enumerate(sources):
        if not found[at] and isinstance(source, LogFile):
            entry = others.get((_real(source.path), source.size, source.modified or source.version))
            # A link's own name may be a partition, and so make the same bytes other events.
            if entry and (
                source.member or LogFile(*entry.identity).partitions == source.partitions
            ):
                found[at] = entry.model_copy(update={"version": source.version})
    return found


def _real(path: str) -> str:
    return path if is_remote(path) else os.path.normcase(os.path.realpath(path))
