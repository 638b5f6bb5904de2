"""Storage under a prefix in a bucket. Any number of machines may write to it at once."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

from streammix.errors import ConflictError, OutputError
from streammix.storage.base import Piece, Storage, Versioned, View, checksum_of
from streammix.storage.cache import Cache, WorkerDisk
from streammix.storage.objects import ChangedError, Objects

_CHECKSUM = "xxh3"


class Bucket(Storage):
    """It travels to a worker as its address, and there uses the worker's own cache."""

    is_remote = True

    def __init__(self, url: str, cache: Cache | None = None) -> None:
        self.location, self.cache = url, cache
        self._objects = Objects(url, OutputError)

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (self.location,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Bucket) and other.location == self.location

    def __hash__(self) -> int:
        return hash(self.location)

    def child(self, name: str) -> Self:
        return type(self)(self.where(name), self.cache)

    def read(self, name: str) -> bytes:
        return self._objects.get(self._key(name))[0]

    def view(self, name: str, size: int) -> View:
        cache = self.cache or WorkerDisk.cache
        assert cache, "bundles are read only within a workspace or a task"
        return cache.view(name, size, partial(self._objects.download, self._key(name)))

    def write(self, name: str, *pieces: Piece, keep: bool = False) -> None:
        content = b"".join(pieces)
        self._objects.put(self._key(name), content, **{_CHECKSUM: checksum_of([content])})
        if keep and (cache := self.cache or WorkerDisk.cache):
            cache.add(name, [content], len(content))

    def put(self, name: str, content: bytes) -> None:
        self.write(name, content)

    def sizes(self) -> dict[str, int]:
        found = self._objects.listing(self._objects.key)
        return {each.key.removeprefix(self._key("")): each.size for each in found}

    def delete(self, names: Iterable[str]) -> None:
        names = list(names)
        self._objects.delete([self._key(name) for name in names])
        if self.cache:
            self.cache.drop(names)

    def exists(self, name: str) -> bool:
        try:
            self._objects.head(self._key(name))
        except FileNotFoundError:
            return False
        return True

    def read_versioned(self, name: str) -> Versioned | None:
        try:
            return Versioned(*self._objects.get(self._key(name)))
        except FileNotFoundError:
            return None

    def replace(self, name: str, content: bytes, expected: Any) -> Any:
        """No two commits may have the same content, since S3's versions are hashes of it."""
        try:
            return self._objects.put(self._key(name), content, expected or "create")
        except (ChangedError, FileNotFoundError):
            # A write whose answer was lost is sent again, and then fails its own condition.
            found = self.read_versioned(name)
        if found and found.content == content:
            return found.version
        raise ConflictError(self.location)

    def checksum(self, name: str) -> str:
        return self._objects.pieces(self._key(name), checksum_of)

    def checksum_as_written(self, name: str) -> str:
        return self._objects.head(self._key(name))[1].get(_CHECKSUM) or self.checksum(name)

    def download(self, name: str, file: Any) -> None:
        self._objects.download(self._key(name), file)

    def _key(self, name: str) -> str:
        return f"{self._objects.key}/{name}" if self._objects.key else name
