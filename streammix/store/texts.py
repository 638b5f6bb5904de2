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


class Interned(NamedTuple):
    codes: Array
    """Each string's number."""
    firsts: Array
    """Each number's first string."""
    hashes: Array


@dataclass(frozen=True)
class Texts:
    addresses: Array
    lengths: Array
    owner: Any
    """Keeps the memory behind the addresses alive."""

    @classmethod
    def from_series(cls, series: pl.Series) -> "Texts":
        """The series has no nulls. Its bytes are not copied."""
        arrays = [
            chunk.to_arrow(compat_level=pl.CompatLevel.newest()) for chunk in series.get_chunks()
        ]
        addresses, lengths = np.empty(len(series), np.int64), np.empty(len(series), np.int32)
        bounds = offsets_of(np.array([len(array) for array in arrays]))
        for array, (low, high) in zip(arrays, pairwise(bounds), strict=True):
            _locate(array, addresses[low:high], lengths[low:high])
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
        recent = np.zeros(2**text.RECENT_BITS, np.uint32)
        while done < count:
            found = text.Numbering(codes, firsts, hashes, np.zeros(slots, np.int32), recent)
            done, known = text.intern(self.addresses, self.lengths, done, known, found)
            slots = 1 << (3 * known * count // done).bit_length()  # If new ones keep coming so.
        return Interned(codes, firsts[:known], hashes[:known])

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


def offsets_of(sizes: Array) -> Array:
    offsets = np.zeros(sizes.size + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def spans(starts: Array, ends: Array) -> Array:
    """All indices from each start up to its end, back to back."""
    offsets = offsets_of(ends - starts)
    return np.asarray(np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], ends - starts))


def _locate(array: Any, addresses: Array, lengths: Array) -> None:
    if array.type != pa.string_view() or array.null_count:
        raise TypeError(f"Expected string views without nulls, not {array.type}")
    _, view_buffer, *data_buffers = array.buffers()
    views = np.frombuffer(view_buffer, np.int32, 4 * len(array), 16 * array.offset)
    buffers = np.array([buffer.address for buffer in data_buffers], np.int64)
    text.locate_views(frozen(views.reshape(-1, 4)), _address(views), buffers, addresses, lengths)


def _address(array: Array) -> int:
    return int(array.__array_interface__["data"][0])
