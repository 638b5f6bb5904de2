"""A segment's own list of states.

Raw URLs can number millions before states.top pools them. So long a list is kept in the order of
its hashes, and the few names that are kept are looked up without reading the others.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from streammix.store.bundle import Bundle, json_array
from streammix.store.sorted_arrays import search, with_fences
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array

LONGEST_PLAIN_LIST = 5001  # Any log that needs no pooling, and its empty name.


def encode(codes: Array, names: pl.Series) -> tuple[Array, dict[str, Array]]:
    """The events' codes as they are to be stored, and the arrays that list the distinct names."""
    if len(names) <= LONGEST_PLAIN_LIST:
        counts = np.bincount(codes, minlength=len(names))
        return codes, {"states": json_array(names.to_list()), "state_counts": counts}
    texts = Texts.from_series(names)
    hashes = texts.intern().hashes
    order = np.argsort(hashes, kind="stable")
    ranks = np.empty(order.size, codes.dtype)
    ranks[order] = np.arange(order.size)
    codes, (offsets, content) = ranks[codes], texts.take(order).pack()
    counts = np.bincount(codes, minlength=order.size).astype(np.int32)
    arrays = {"state_offsets": offsets, "state_bytes": content, "state_counts": counts}
    return codes, arrays | with_fences("state_hashes", hashes[order])


def is_long(segment: Bundle) -> bool:
    return "state_hashes" in segment


def names_in(segment: Bundle, start: int = 0, end: int | None = None) -> pl.Series:
    if not is_long(segment):
        return pl.Series(segment.json("states")[start:end], dtype=pl.String)
    end = segment.length("state_hashes") if end is None else end
    offsets = segment.part("state_offsets", start, end + 1)
    content, bounds = segment.part("state_bytes", offsets[0], offsets[-1]), offsets - offsets[0]
    return Texts.from_packed(bounds[:-1], bounds[1:], content).to_series()


def numbers_of(segment: Bundle, names: Collection[str] | None) -> dict[str, int]:
    """Of those of these names that the segment has; or of all its names."""
    if names is None or not is_long(segment):
        own = names_in(segment).to_list() if is_long(segment) else segment.json("states")
        return {name: number for number, name in enumerate(own) if names is None or name in names}
    found, wanted = {}, list(names)
    hashes = Texts.from_series(pl.Series(wanted, dtype=pl.String)).intern().hashes
    for name, own_hash in zip(wanted, hashes.tolist(), strict=True):
        start = search(segment, "state_hashes", own_hash)
        for number in range(start, search(segment, "state_hashes", own_hash, "right")):
            if names_in(segment, number, number + 1).item() == name:
                found[name] = number
    return found


@dataclass(frozen=True)
class FewCodes:
    """Like an array from a segment's codes to the store's, in which nearly all items are one."""

    size: int
    own: Array
    targets: Array
    rest: int

    def take(self, codes: Array) -> Array:
        if not self.own.size:
            return np.full(codes.size, self.rest, np.int32)
        if self.size <= 4 * codes.size:  # Then filling a table is quicker than searching.
            table = np.full(self.size, self.rest, np.int32)
            table[self.own] = self.targets
            return table.take(codes)
        at = np.minimum(self.own.searchsorted(codes), self.own.size - 1)
        return np.where(self.own[at] == codes, self.targets[at], self.rest).astype(np.int32)
