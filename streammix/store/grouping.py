"""Putting events together by key, in the order of the keys' hashes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streammix.store.texts import Interned, Texts
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.events import place_pieces, scatter

SINGLE_EVENTS = frozen(np.zeros(0, np.int64))


class Keyed(NamedTuple):
    """Events grouped by key."""

    hashes: Array
    keys: Texts
    offsets: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class Arrangement:
    """Where each piece goes. A piece is some events of one key, and a key's keep their order."""

    hashes: Array
    keys: Texts
    offsets: Array
    sizes: Array
    places: Array

    @classmethod
    def of(cls, keys: Interned, sizes: Array = SINGLE_EVENTS) -> "Arrangement":
        by_hash = order_of_hashes(keys.hashes)
        ranks = np.empty(by_hash.size, np.int32)
        ranks[by_hash] = np.arange(by_hash.size, dtype=np.int32)
        offsets, places = np.zeros(by_hash.size + 2, np.int64), np.empty(keys.codes.size, np.uint32)
        place_pieces(keys.codes, frozen(sizes), ranks, offsets, places)
        distinct = keys.distinct.take(by_hash)
        return cls(keys.hashes[by_hash], distinct, offsets[:-1], frozen(sizes), places)

    def arranged(self, parts: Iterable[Array], dtype: np.dtype[Any]) -> Array:
        """A column, from parts that each hold whole pieces, in order."""
        out, done, bits = np.empty(self.offsets[-1], dtype), 0, f"u{dtype.itemsize}"
        for part in parts:
            values = frozen(part.astype(dtype, copy=False).view(bits))
            done += scatter(values, self.sizes[done:], self.places[done:], out.view(bits))
        return out

    def keyed(self, columns: dict[str, Array]) -> Keyed:
        return Keyed(self.hashes, self.keys, self.offsets, columns)


def order_of_hashes(hashes: Array) -> Array:
    """A stable argsort. Sorting values is far quicker, so each has its place in its low bits."""
    above, place_mask = hashes - hashes.min(), np.uint64(2 ** hashes.size.bit_length() - 1)
    tagged = above << np.uint64(64 - (int(above.max()).bit_length() or 1)) & ~place_mask
    tagged |= np.arange(hashes.size, dtype=np.uint64)
    tagged.sort()
    order = (tagged & place_mask).view(np.int64)
    if ((tagged[1:] ^ tagged[:-1]) <= place_mask).any():  # The bits that were cut off decide.
        return np.asarray(order[np.argsort(hashes[order], kind="stable")])
    return np.asarray(order)
