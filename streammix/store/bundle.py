"""A file of named arrays, memory-mapped, each checked against its checksum when first used.

Layout: the header's length (8 bytes, little-endian), the header as JSON ({name: [dtype, offset,
count, checksum]}), and the arrays, each aligned to 64 bytes from the end of the padded header.
"""

import json
import re
import secrets
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic import BaseModel, Field
from xxhash import xxh3_64_hexdigest

from streammix.errors import StoreError
from streammix_kernels.accelerate import Array

OWN_NAME = re.compile(r"^(segment|shard|mask)-[0-9a-f]{24}\.bin$")
_ALIGNMENT = 64


class DamagedStoreError(StoreError):
    """The log is still there, so the store can be built again."""

    def __init__(self, damage: str) -> None:
        super().__init__(damage)
        self.damage = damage

    def __str__(self) -> str:
        return f"{self.damage} `streammix prepare` makes the store again from the log."


class Stamp(BaseModel, frozen=True):
    """What the manifest knows of a bundle."""

    name: str = Field(pattern=OWN_NAME.pattern)
    size: int
    checksum: str
    """Of the header, which holds those of the arrays."""


def write_bundle(folder: Path, kind: str, arrays: Mapping[str, Array]) -> Stamp:
    contents = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    directory, offset = {}, 0
    for name, array in contents.items():
        directory[name] = [array.dtype.str, offset, array.size, _checksum(array)]
        offset += _padded(array.nbytes)
    header = json.dumps(directory).encode()
    header = header.ljust(_padded(len(header) + 8) - 8)
    path = folder / f"{kind}-{secrets.token_hex(12)}.bin"
    with path.open("xb") as file:
        file.write(len(header).to_bytes(8, "little") + header)
        for array in contents.values():
            file.write(array.data)
            file.write(bytes(_padded(array.nbytes) - array.nbytes))
        return Stamp(name=path.name, size=file.tell(), checksum=xxh3_64_hexdigest(header))


def json_array(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


class Bundle:
    """Maps its file on first use, and travels to other processes as a path."""

    def __init__(self, folder: Path, stamp: Stamp, visit: str | None = None) -> None:
        self._folder, self._stamp = folder, stamp
        self._visit = visit or secrets.token_hex(8)
        self._mapped: tuple[Array, dict[str, Any]] | None = None
        self._checked: dict[str, Array] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self._folder, self._stamp, self._visit)

    def __contains__(self, name: str) -> bool:
        return name in self._map()[1]

    def __getitem__(self, name: str) -> Array:
        if name not in self._checked:
            content, directory = self._map()
            dtype, offset, count, checksum = directory[name]
            array = np.frombuffer(content, dtype, count, offset)
            if _checksum(array) != checksum:
                raise self._damaged("has been altered")
            self._checked[name] = array
        return self._checked[name]

    def json(self, name: str) -> Any:
        return json.loads(self[name].tobytes())

    def verify(self) -> None:
        for name in self._map()[1]:
            self[name]

    def _map(self) -> tuple[Array, dict[str, Any]]:
        if self._mapped is None:
            try:
                # Arrow's maps hold no file descriptor, and a store can have thousands of files.
                with pa.memory_map(str(self._folder / self._stamp.name)) as file:
                    content = np.frombuffer(file.read_buffer(), np.uint8)
            except OSError:
                raise self._damaged("is missing or unreadable") from None
            if content.size != self._stamp.size:
                raise self._damaged(f"has {content.size} bytes, not {self._stamp.size}")
            end = 8 + int.from_bytes(content[:8].tobytes(), "little")
            if _checksum(content[8:end]) != self._stamp.checksum:
                raise self._damaged("has been altered")
            content.flags.writeable = False
            self._mapped = content[end:], json.loads(content[8:end].tobytes())
        return self._mapped

    def _damaged(self, how: str) -> DamagedStoreError:
        return DamagedStoreError(f"The store's file {self._folder / self._stamp.name} {how}.")


@lru_cache(maxsize=16384)
def _reopen(folder: Path, stamp: Stamp, visit: str) -> Bundle:
    """A worker checks a bundle once for each time that a run opens it, not once for each task."""
    return Bundle(folder, stamp, visit)


def release_bundles() -> None:
    """A worker's maps would keep deleted files on the disk."""
    _reopen.cache_clear()


def _checksum(array: Array) -> str:
    return xxh3_64_hexdigest(array.view(np.uint8).data)


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
