"""Strings as the kernels see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa

from streammix_kernels import text
from streammix_kernels.accelerate import Array, frozen

_FIRST_SLOTS = 2**14
_FEWEST_TO_SIFT = 256


class Interned(NamedTuple):
    codes: Array
    """Each string's number."""
    firsts: Array
    """Each number's first string."""
    hashes: Array
    distinct: "Texts"


@dataclass(frozen=True)
class Texts:
    addresses: Array
    lengths: Array
    owner: Any
    """Keeps the memory behind the addresses alive."""

    @classmethod
    def from_series(cls, series: pl.Series) -> "Texts":
        """The series has no nulls. Its bytes are not copied."""
        arrays = _chunks(series)
        addresses, lengths = np.empty(len(series), np.int64), np.empty(len(series), np.int32)
        bounds = offsets_of(np.array([len(array) for array in arrays]))
        for array, (low, high) in zip(arrays, pairwise(bounds), strict=True):
            _locate(array, _views(array), addresses[low:high], lengths[low:high])
        return cls(addresses, lengths, arrays)

    @classmethod
    def from_packed(cls, starts: Array, ends: Array, content: Array) -> "Texts":
        return cls(starts + _address(content), (ends - starts).astype(np.int32), content)

    @classmethod
    def concatenate(cls, parts: Sequence["Texts"]) -> "Texts":
        addresses = np.concatenate([part.addresses for part in parts])
        return cls(addresses, np.concatenate([part.lengths for part in parts]), parts)

    def take(self, chosen: Array) -> "Texts":
        return Texts(self.addresses[chosen], self.lengths[chosen], self.owner)

    def intern(self) -> Interned:
        count = self.lengths.size
        codes, firsts = np.empty(count, np.int32), np.empty(count, np.int32)
        hashes, done, known, slots = np.empty(count, np.uint64), 0, 0, _FIRST_SLOTS
        while done < count:
            found = text.Numbering(codes, firsts, hashes, np.zeros(slots, np.int32))
            done, known = text.intern(self.addresses, self.lengths, done, known, found)
            slots = 1 << (3 * known * count // done).bit_length()  # If new ones keep coming so.
        return Interned(codes, firsts[:known], hashes[:known], self.take(firsts[:known]))

    def equals(self, other: "Texts") -> Array:
        """String by string."""
        return np.asarray(np.equal(*np.split(Texts.concatenate([self, other]).intern().codes, 2)))

    def pack(self) -> tuple[Array, Array]:
        """Offsets, and the bytes back to back."""
        offsets = offsets_of(self.lengths)
        content = np.empty(offsets[-1], np.uint8)
        text.copy_bytes(self.addresses, self.lengths, _address(content))
        return offsets, content

    def to_series(self) -> pl.Series:
        buffers = [None, *map(pa.py_buffer, self.pack())]
        return pl.Series(pa.Array.from_buffers(pa.large_string(), self.lengths.size, buffers))


def intern(series: pl.Series) -> Interned:
    """As `Texts.from_series(series).intern()`, and quicker where strings come again soon."""
    if len(series) < _FEWEST_TO_SIFT:
        return Texts.from_series(series).intern()
    codes, firsts = np.empty(len(series), np.int32), np.empty(len(series), np.int32)
    parts, done, known = [], 0, 0
    for array in _chunks(series):
        views, recent = _views(array), np.zeros((2**text.RECENT_BITS, 4), np.uint64)
        own = codes[done : done + len(array)]
        count = text.number_views(views.view(np.uint64), recent, known, own, firsts[known:])
        sifted = views.take(firsts[known : known + count], axis=0)
        parts.append(Texts(np.empty(count, np.int64), np.empty(count, np.int32), (array, sifted)))
        _locate(array, sifted, parts[-1].addresses, parts[-1].lengths)
        firsts[known : known + count] += done
        done, known = done + len(array), known + count
    found = Texts.concatenate(parts).intern()
    if found.firsts.size < known:
        text.renumber(codes, found.codes)
    return found._replace(codes=codes, firsts=firsts[found.firsts])


def offsets_of(sizes: Array) -> Array:
    offsets = np.zeros(sizes.size + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def spans(starts: Array, ends: Array) -> Array:
    """All indices from each start up to its end, back to back."""
    offsets = offsets_of(ends - starts)
    return np.asarray(np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], ends - starts))


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])


def _chunks(series: pl.Series) -> list[Any]:
    return [chunk.to_arrow(compat_level=pl.CompatLevel.newest()) for chunk in series.get_chunks()]


def _views(array: Any) -> Array:
    if array.type != pa.string_view() or array.null_count:
        raise TypeError(f"Expected string views without nulls, not {array.type}")
    views = np.frombuffer(array.buffers()[1], np.int32, 4 * len(array), 16 * array.offset)
    return frozen(views.reshape(-1, 4))


def _locate(array: Any, views: Array, addresses: Array, lengths: Array) -> None:
    buffers = np.array([buffer.address for buffer in array.buffers()[2:]], np.int64)
    text.locate_views(frozen(views), _address(views), buffers, addresses, lengths)
