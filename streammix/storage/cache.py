"""Copies of a bucket's bundles on this machine's disk, within a set size.

A copy is a sparse file that holds the parts which were asked for. Bundles never change, and their
readers check each part, so a copy is never stale and a damaged one is fetched again.
"""

import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from streammix.storage.base import Piece, View
from streammix.storage.maps import MAPS

Download = Callable[[IO[bytes], tuple[int, int]], None]


class Cache:
    """Its folder is this process's alone. Files that are being read may take it past its size."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self._copies: OrderedDict[str, _Copy] = OrderedDict()
        self._held = self._fetched = 0
        self._lock = threading.Lock()
        folder.mkdir(parents=True, exist_ok=True)
        found = [(path.stat(), path) for path in folder.glob("*.bin")]
        for status, path in sorted(found, key=lambda each: each[0].st_mtime):
            self._copies[path.name] = copy = _Copy(self, path, status.st_size)
            self.count(copy)

    def view(self, name: str, size: int, download: Download | None) -> "_Copy":
        with self._lock:
            if (copy := self._copies.get(name)) is None or copy.size != size:
                self._held -= copy.held if copy else 0
                with (self.folder / name).open("wb") as file:
                    file.truncate(size)
                self._copies[name] = copy = _Copy(self, self.folder / name, size)
            copy.download = download
            return copy

    def add(self, name: str, pieces: Iterable[Piece], size: int) -> None:
        copy = self.view(name, size, None)
        with copy.lock:
            if not copy.is_gone:
                with copy.path.open("r+b") as file:
                    file.writelines(pieces)
                self.count(copy)

    def drop(self, names: Iterable[str]) -> None:
        with self._lock:
            for name in names:
                if copy := self._copies.get(name):
                    self._drop(copy)

    def take_fetched(self) -> int:
        """The bytes downloaded since the last call."""
        with self._lock:
            fetched, self._fetched = self._fetched, 0
        return fetched

    def used(self, copy: "_Copy") -> None:
        with self._lock, suppress(KeyError):
            self._copies.move_to_end(copy.path.name)

    def count(self, copy: "_Copy", fetched: int = 0) -> None:
        """After a copy has grown."""
        status = copy.path.stat()
        held = status.st_blocks * 512 if os.name != "nt" else status.st_size
        with self._lock:
            self._held, copy.held = self._held + held - copy.held, held
            self._fetched += fetched
            for other in list(self._copies.values()) if self._held > self.most_bytes else ():
                if other is not copy:
                    self._drop(other)
                if self._held <= self.most_bytes:
                    break

    def _drop(self, copy: "_Copy") -> None:
        if copy.lock.acquire(blocking=False):
            copy.is_gone = True
            self._held -= self._copies.pop(copy.path.name).held
            MAPS.drop(copy)
            with suppress(OSError):  # On Windows, an array may still map it.
                copy.path.unlink()
            copy.lock.release()


class _Copy(View):
    is_copy = True

    def __init__(self, cache: Cache, path: Path, size: int) -> None:
        super().__init__()
        self.path, self.size, self.held = path, size, 0
        self.download: Download | None = None
        self._cache = cache

    def content(self) -> memoryview:
        self._cache.used(self)
        return MAPS.get(self, self.path, may_change=True)

    def fetch(self, start: int, end: int) -> None:
        assert self.download
        if end > start:
            with self.path.open("r+b") as file:
                self.download(file, (start, end))
            self._cache.count(self, end - start)


class WorkerDisk:
    """On a Dask worker, its own disk. Paths of the machine that sent a task mean nothing there."""

    cache: Cache | None = None
    downloads: Path | None = None
