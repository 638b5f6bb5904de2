"""Committing a store's manifest, and clearing what it no longer lists.

A commit holds only if the manifest is still the one that this writer read. So it defeats every
writer that began before it, and a file that was there before it, and that it does not list, can
never be wanted again. That makes deleting safe without a lock.
"""

import re
from typing import Any

from streammix.errors import ConflictError
from streammix.storage import Storage, Versioned
from streammix.storage.base import checksum_of
from streammix.store import journal
from streammix.store.bundle import DamagedStoreError, Stamp
from streammix.store.manifest import NAME, Manifest, manifest_json, parse_manifest

_LISTED_KINDS = re.compile(r"(segment|shard|mask)-[0-9a-f]{24}\.bin")


class Catalog:
    def __init__(self, folder: Storage) -> None:
        self.folder = folder
        self.state: str | None = None
        """A checksum of the manifest as last read or written, even if that was damaged."""
        self._version: Any = None

    def read(self) -> Manifest | None:
        found = self.folder.read_versioned(NAME)
        if self.state not in (None, _state_of(found)):
            raise ConflictError(self.folder.location)
        self.state, self._version = _state_of(found), found and found.version
        return parse_manifest(found.content, self.folder) if found else None

    def has_changed(self) -> bool:
        """Whether another writer has committed."""
        if not (self.state and self.folder.is_remote):
            return False
        return _state_of(self.folder.read_versioned(NAME)) != self.state

    def commit(self, manifest: Manifest) -> None:
        sizes, content = self.folder.sizes(), manifest_json(manifest)
        self.require(manifest.stamps(), sizes)
        self._version = self.folder.replace(NAME, content, self._version)
        self.state = checksum_of([content])
        self._remove_unlisted(manifest.stamps(), sizes, with_journal=True)

    def tidy(self, wanted: list[Stamp], with_journal: bool) -> None:
        """Between commits, what is unlisted in a bucket may be another machine's work in hand."""
        if not self.folder.is_remote:
            self._remove_unlisted(wanted, self.folder.sizes(), with_journal)

    def forget_journal(self) -> None:
        self.folder.delete(filter(journal.OWN_NAME.fullmatch, self.folder.sizes()))

    def require(self, stamps: list[Stamp], sizes: dict[str, int]) -> None:
        for stamp in stamps:
            if (size := sizes.get(stamp.name)) != stamp.size:
                how = "is missing" if size is None else f"has {size} bytes, not {stamp.size}"
                raise DamagedStoreError(f"The store's file {self.folder.where(stamp.name)} {how}.")

    def _remove_unlisted(
        self, stamps: list[Stamp], present: dict[str, int], with_journal: bool
    ) -> None:
        """Clear what earlier or interrupted work left, and nothing that someone else put here."""
        listed = {stamp.name for stamp in stamps}
        self.folder.delete(
            name
            for name in present
            if (_LISTED_KINDS.fullmatch(name) and name not in listed)
            or (with_journal and journal.OWN_NAME.fullmatch(name))
            or name == f".{NAME}.partial"
        )


def _state_of(found: Versioned | None) -> str:
    return checksum_of([found.content]) if found else "none"


def move_store(source: Storage, target: Storage) -> None:
    """Unless the target has a store already, or the source has no sound one."""
    if not source.exists(NAME) or target.exists(NAME):
        return
    old = Catalog(source)
    try:
        manifest = old.read()
        assert manifest
        old.require(manifest.stamps(), source.sizes())
    except DamagedStoreError:
        return
    names = [stamp.name for stamp in manifest.stamps()]
    target.map(lambda name: target.copy_from(source, name), names)
    Catalog(target).commit(manifest)
    source.delete([NAME, *names])
