"""The storage interface. Files are written once; only `replace` changes one."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

from xxhash import xxh3_64, xxh3_64_hexdigest

from streammix.errors import ConflictError
from streammix.storage.objects import Item, Result, overlapped

Piece = bytes | memoryview


class Versioned(NamedTuple):
    content: bytes
    version: Any
    """What `replace` takes, to tell whether the file is still this one."""


class View(ABC):
    """A file as memory. Use it under its lock."""

    is_copy = False
    """Whether it holds only the parts that `fetch` has brought."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.is_gone = False
        """A cache has dropped it, so ask the storage for another."""

    @abstractmethod
    def content(self) -> memoryview: ...

    def fetch(self, start: int, end: int) -> None:
        raise NotImplementedError


class Storage(ABC):
    """Names are relative, with / between their parts. A missing file raises FileNotFoundError."""

    location: str
    is_remote = False
    """If so, requests are slow, and no lock keeps other writers out."""

    def __str__(self) -> str:
        return self.location

    def where(self, name: str) -> str:
        return f"{self.location}/{name}"

    @abstractmethod
    def child(self, name: str) -> Self: ...

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def view(self, name: str, size: int) -> View:
        """For reading parts of a file that never changes, and should be of this size."""

    @abstractmethod
    def write(self, name: str, *pieces: Piece, keep: bool = False) -> None:
        """keep: this process will soon want a view of it."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Of all files, at any depth."""

    @abstractmethod
    def delete(self, names: Iterable[str]) -> None:
        """Those that are missing are passed over."""

    @abstractmethod
    def exists(self, name: str) -> bool: ...

    @abstractmethod
    def put(self, name: str, content: bytes) -> None:
        """Write a small file, whole or not at all, whatever was there."""

    def read_versioned(self, name: str) -> Versioned | None:
        try:
            content = self.read(name)
        except FileNotFoundError:
            return None
        return Versioned(content, xxh3_64_hexdigest(content))

    def replace(self, name: str, content: bytes, expected: Any) -> Any:
        """The commit: `put`, only if the file still has this version, or None for no file.

        Gives the new version. Where a lock keeps other writers out, a look beforehand is enough.
        """
        found = self.read_versioned(name)
        if (found and found.version) != expected:
            raise ConflictError(self.location)
        self.put(name, content)
        return xxh3_64_hexdigest(content)

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """For work that is mostly reading or writing here, which in a bucket is mostly waiting."""
        return overlapped(work, items) if self.is_remote else list(map(work, items))

    def checksum(self, name: str) -> str:
        """Of what the file holds now."""
        return checksum_of([self.read(name)])

    def checksum_as_written(self, name: str) -> str:
        """Cheaper, where the writer's own checksum was kept."""
        return self.checksum(name)

    def copy_from(self, source: "Storage", name: str) -> None:
        self.write(name, source.read(name))


def checksum_of(pieces: Iterable[Piece]) -> str:
    digest = xxh3_64()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()
