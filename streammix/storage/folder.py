"""Storage in a folder. Its owner holds a lock, so there is one writer."""

import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

from streammix.disk import replace_file
from streammix.storage.base import Piece, Storage, View, checksum_of
from streammix.storage.maps import MAPS


class Folder(Storage):
    def __init__(self, path: Path) -> None:
        self.path, self.location = path, str(path)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Folder) and other.path == self.path

    def __hash__(self) -> int:
        return hash(self.path)

    def where(self, name: str) -> str:
        return str(self.path / name)

    def child(self, name: str) -> Self:
        return type(self)(self.path / name)

    def read(self, name: str) -> bytes:
        return (self.path / name).read_bytes()

    def view(self, name: str, size: int) -> View:
        return _MappedFile(self.path / name)

    def write(self, name: str, *pieces: Piece, keep: bool = False) -> None:
        with self._place(name).open("wb") as file:
            file.writelines(pieces)

    def put(self, name: str, content: bytes) -> None:
        replace_file(self._place(name), content)

    def sizes(self) -> dict[str, int]:
        found = {}
        for folder, _, names in os.walk(self.path):
            prefix = "".join(f"{part}/" for part in Path(folder).relative_to(self.path).parts)
            for name in names:
                with suppress(FileNotFoundError):
                    found[prefix + name] = os.lstat(f"{folder}/{name}").st_size
        return found

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            try:
                (self.path / name).unlink(missing_ok=True)
            except PermissionError:  # On Windows, it is mapped here or open elsewhere.
                MAPS.clear()
                with suppress(PermissionError):  # Then a later run clears it.
                    (self.path / name).unlink(missing_ok=True)

    def exists(self, name: str) -> bool:
        return (self.path / name).is_file()

    def checksum(self, name: str) -> str:
        with (self.path / name).open("rb") as file:
            return checksum_of(iter(partial(file.read, 2**20), b""))

    def copy_from(self, source: Storage, name: str) -> None:
        """Neither file ever changes, so they can be one."""
        if isinstance(source, Folder):
            with suppress(OSError):
                return os.link(source.path / name, self._place(name))
        return super().copy_from(source, name)

    def _place(self, name: str) -> Path:
        path = self.path / name
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        return path


class _MappedFile(View):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def content(self) -> memoryview:
        return MAPS.get(self, self._path)
