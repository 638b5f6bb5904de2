"""A file of named arrays, each checked against its checksums when first used.

Layout: the header's length (8 bytes, little-endian), the header as JSON ({name: [dtype, offset,
count, checksums, page, packing]}), and the arrays, each aligned to 64 bytes from the end of the
padded header. An array has 16 digits of checksum for each `page` bytes; without `page`, it is one
page. With `packing`, its bytes stand for other items.
"""

import json
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field
from xxhash import xxh3_64_hexdigest

from streammix.errors import StoreError
from streammix.storage import Storage
from streammix.storage.base import Piece, View
from streammix.storage.maps import MAPS
from streammix.store.packing import Packed, Packing
from streammix.store.texts import spans
from streammix_kernels.accelerate import Array

OWN_NAME = re.compile(r"^(segment|shard|mask|scored)-[0-9a-f]{24}\.bin$")
_ALIGNMENT = 64
_DIGITS = 16
_PAGE = 2**16  # Less would not make a request quicker, and would lengthen the header.
_FIRST_FETCH = 2**14  # Holds nearly any header, and the whole of a small bundle.
_MOST_PAGES_AHEAD = 64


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


def write_bundle(
    folder: Storage, kind: str, arrays: Mapping[str, Array | Packed], paged: bool = False
) -> Stamp:
    """paged: it will be read in parts, and by many; otherwise whole, and first by its writer."""
    directory: dict[str, list[Any]] = {}
    pieces: list[Piece] = []
    offset = 0
    stored = {name: x.content if isinstance(x, Packed) else x for name, x in arrays.items()}
    # The smallest first, so that they come with the header.
    for name, array in sorted(stored.items(), key=lambda each: each[1].nbytes):
        content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
        directory[name] = entry = [array.dtype.str, offset, array.size]
        if paged and len(content) > _PAGE:
            pages = (content[at : at + _PAGE] for at in range(0, len(content), _PAGE))
            entry += ["".join(map(xxh3_64_hexdigest, pages)), _PAGE]
        else:
            entry += [xxh3_64_hexdigest(content), 0]
        if isinstance(given := arrays[name], Packed):
            entry.append(given.packing)
        pieces += [content, bytes(_padded(len(content)) - len(content))]
        offset += _padded(len(content))
    header = json.dumps(directory).encode()
    header = header.ljust(_padded(len(header) + 8) - 8)
    name = f"{kind}-{secrets.token_hex(12)}.bin"
    folder.write(name, len(header).to_bytes(8, "little") + header, *pieces, keep=not paged)
    return Stamp(name=name, size=8 + len(header) + offset, checksum=xxh3_64_hexdigest(header))


def json_array(value: Any) -> Array:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


class _Place(NamedTuple):
    """Of an array in its file."""

    dtype: np.dtype[Any]
    start: int
    length: int
    checksums: str
    page: int
    checked: bytearray
    """A flag for each page."""
    packing: Packing | None

    @classmethod
    def listed(cls, entry: list[Any], start: int, file_size: int) -> "_Place":
        dtype, offset, length, checksums, *later = entry
        page, packing = [*later, None, None][:2]
        return cls(
            np.dtype(dtype),
            start + offset,
            length,
            checksums,
            page or _padded(file_size),
            bytearray(len(checksums) // _DIGITS),
            packing and Packing._make(packing),
        )

    def span(self, page: int) -> tuple[int, int]:
        end = min((page + 1) * self.page, self.length * self.dtype.itemsize)
        return self.start + page * self.page, self.start + end

    def check(self, content: memoryview, page: int) -> bool:
        found = xxh3_64_hexdigest(content[slice(*self.span(page))])
        self.checked[page] = found == self.checksums[page * _DIGITS : (page + 1) * _DIGITS]
        return bool(self.checked[page])


@dataclass
class _Opened:
    view: View
    places: dict[str, _Place] = field(default_factory=dict)


class Bundle:
    """Reads only what is asked for, and travels to other processes as an address."""

    def __init__(self, folder: Storage, stamp: Stamp, visit: str | None = None) -> None:
        self.folder, self.stamp = folder, stamp
        self._visit = visit or secrets.token_hex(8)
        self._opened: _Opened | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        stamp = self.stamp
        return _reopen, (self.folder, stamp.name, stamp.size, stamp.checksum, self._visit)

    def __contains__(self, name: str) -> bool:
        return name in self._places()

    def __getitem__(self, name: str) -> Array:
        """Mapped, unless it is packed. Holding it holds the map."""
        return self.part(name, 0, self.length(name))

    def length(self, name: str) -> int:
        place = self._places()[name]
        return (place.packing or place).length

    def part(self, name: str, start: int, end: int) -> Array:
        """These items, for which only their pages are read."""
        start, end = int(start), int(end)
        if not (packing := self._places()[name].packing):
            return self._covering(name, start, end)[start:end]
        content = self._covering(name, start * packing.bits // 8, -(-end * packing.bits // 8))
        return packing.unpack(content, np.array([[start, end]], np.int64), max(end - start, 0))

    def runs(self, name: str, runs: Array) -> Array:
        """A copy of the items from each start up to its end, back to back. runs: int64 [n, 2]."""
        packing = self._places()[name].packing
        if len(runs) == 1:
            items = self.part(name, *runs[0].tolist())
            return items if packing else items.copy()
        starts, ends = runs.T
        if not packing:
            return self._covering_all(name, starts, ends).take(spans(starts, ends))
        content = self._covering_all(name, starts * packing.bits // 8, -(-ends * packing.bits // 8))
        return packing.unpack(content, runs, int((ends - starts).sum()))

    def json(self, name: str) -> Any:
        return json.loads(self[name].tobytes())

    def verify(self) -> None:
        with self._using() as (view, places):
            pages = [(each, page) for each in places.values() for page in range(len(each.checked))]
            self._check(view, pages)

    def _covering(self, name: str, start: int, end: int) -> Array:
        """The whole stored array, of which only the items from start to end may be used."""
        with self._using() as (view, places):
            place = places[name]
            size = place.dtype.itemsize
            first, last = start * size // place.page, -(-end * size // place.page)
            if place.checked.find(0, first, last) >= 0:
                if view.is_copy:
                    last = _with_read_ahead(place.checked, first, last)
                self._check(view, [(place, page) for page in range(first, last)])
            return np.frombuffer(view.content(), place.dtype, place.length, place.start)

    def _covering_all(self, name: str, starts: Array, ends: Array) -> Array:
        with self._using() as (view, places):
            place = places[name]
            if 0 in place.checked and starts.size:
                items, room = place.page // place.dtype.itemsize, len(place.checked) + 1
                begun = np.bincount(starts // items, minlength=room)
                ended = np.bincount(-(-ends // items), minlength=room)
                pages = np.flatnonzero(np.cumsum(begun - ended)).tolist()
                self._check(view, [(place, page) for page in pages])
            return np.frombuffer(view.content(), place.dtype, place.length, place.start)

    def _places(self) -> dict[str, _Place]:
        if self._opened and self._opened.places:
            return self._opened.places
        with self._using() as (_, places):
            return places

    @contextmanager
    def _using(self) -> Iterator[tuple[View, dict[str, _Place]]]:
        try:
            while True:
                if not (opened := self._opened) or opened.view.is_gone:
                    opened = _Opened(self.folder.view(self.stamp.name, self.stamp.size))
                    self._opened = opened
                with opened.view.lock:
                    if not opened.view.is_gone:
                        opened.places = opened.places or self._read_header(opened.view)
                        yield opened.view, opened.places
                        return
        except OSError as error:
            if self.folder.is_remote and not isinstance(error, FileNotFoundError):
                raise  # The fault is the cache's disk's.
            raise self._damaged("is missing or unreadable") from None

    def _read_header(self, view: View) -> dict[str, _Place]:
        content, size = view.content(), self.stamp.size
        if len(content) != size:
            raise self._damaged(f"has {len(content)} bytes, not {size}")

        def header() -> bytes | None:
            found = content[8 : 8 + int.from_bytes(content[:8], "little")]
            return bytes(found) if xxh3_64_hexdigest(found) == self.stamp.checksum else None

        if view.is_copy and not header():
            view.fetch(0, min(size, _FIRST_FETCH))
            if (end := 8 + int.from_bytes(content[:8], "little")) > _FIRST_FETCH:
                view.fetch(0, min(size, end))
        if not (text := header()):
            raise self._damaged("has been altered")
        entries = json.loads(text).items()
        return {name: _Place.listed(entry, 8 + len(text), size) for name, entry in entries}

    def _check(self, view: View, pages: Iterable[tuple[_Place, int]]) -> None:
        """A copy has whichever pages pass, so it needs no record of them, and mends itself."""
        content = view.content()
        bad = [(own, at) for own, at in pages if not (own.checked[at] or own.check(content, at))]
        if view.is_copy:
            for start, end in _joined(place.span(page) for place, page in bad):
                view.fetch(start, end)
            bad = [(place, page) for place, page in bad if not place.check(content, page)]
        if bad:
            raise self._damaged("has been altered")

    def _damaged(self, how: str) -> DamagedStoreError:
        return DamagedStoreError(f"The store's file {self.folder.where(self.stamp.name)} {how}.")


def _with_read_ahead(checked: bytearray, first: int, last: int) -> int:
    """A reader that goes on from where it stopped gets as much again as it has read."""
    missing = checked.find(0, first, last)
    behind = missing - checked.rfind(0, 0, missing) - 1
    return min(max(last, missing + min(2 * behind, _MOST_PAGES_AHEAD)), len(checked))


def _joined(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Spans in order, with those that nearly touch as one."""
    joined: list[tuple[int, int]] = []
    for start, end in spans:
        if joined and start - joined[-1][1] <= _FIRST_FETCH:
            start = joined.pop()[0]
        joined.append((start, end))
    return joined


@lru_cache(maxsize=4096)
def _reopen(folder: Storage, name: str, size: int, checksum: str, visit: str) -> Bundle:
    """A worker checks a bundle once for each time that a run opens it, not once for each task."""
    return Bundle(folder, Stamp(name=name, size=size, checksum=checksum), visit)


def release_bundles() -> None:
    _reopen.cache_clear()
    MAPS.clear()


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT
