"""Storage in this process's memory, for small tables."""

import errno
from collections.abc import Iterable
from typing import Self

from streammix.storage.base import Piece, Storage, View

_ROOT = "memory"


class Memory(Storage):
    def __init__(self, files: dict[str, bytes] | None = None, location: str = _ROOT) -> None:
        self._files, self.location = {} if files is None else files, location

    def child(self, name: str) -> Self:
        return type(self)(self._files, self.where(name))

    def read(self, name: str) -> bytes:
        if (content := self._files.get(self.where(name))) is None:
            raise FileNotFoundError(errno.ENOENT, "No such file", self.where(name))
        return content

    def view(self, name: str, size: int) -> View:
        return _Bytes(self.read(name))

    def write(self, name: str, *pieces: Piece, keep: bool = False) -> None:
        self.put(name, b"".join(pieces))

    def put(self, name: str, content: bytes) -> None:
        self._files[self.where(name)] = content

    def sizes(self) -> dict[str, int]:
        prefix, files = self.where(""), list(self._files.items())
        return {key.removeprefix(prefix): len(own) for key, own in files if key.startswith(prefix)}

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            self._files.pop(self.where(name), None)

    def exists(self, name: str) -> bool:
        return self.where(name) in self._files


class _Bytes(View):
    def __init__(self, content: bytes) -> None:
        super().__init__()
        self._content = memoryview(content)

    def content(self) -> memoryview:
        return self._content
