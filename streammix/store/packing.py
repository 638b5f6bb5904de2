"""Arrays of whole numbers in as few bits as they need, any part of which can be read alone."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streammix_kernels import packing as kernels
from streammix_kernels.accelerate import Array, frozen

FEWEST_ITEMS = 64  # Fewer save less than their entry in the header costs.
_SPARE_BYTES = 8


class Packing(NamedTuple):
    """An item is `base + step * code`; or, for bytes, `alphabet[code]`."""

    dtype: str
    length: int
    bits: int
    base: int = 0
    step: int = 0
    alphabet: str = ""
    """In hex. Ids are mostly digits or hex digits, which take four bits."""

    def unpack(self, content: Array, runs: Array, count: int) -> Array:
        """The `count` items of these runs, back to back."""
        if not self.alphabet:
            out = np.empty(count, np.int64)
            kernels.unpack_integers(content, self.bits, self.base, self.step, runs, out)
            return out.astype(self.dtype, copy=False)
        room = np.empty(count + _SPARE_BYTES, np.uint8)
        kernels.unpack_bytes(content, self.bits, _letters(self.alphabet), runs, room)
        return room[:count].view(self.dtype)


@lru_cache(maxsize=256)
def _letters(alphabet: str) -> Array:
    return np.frombuffer(bytes.fromhex(alphabet).ljust(128), np.uint8).astype(np.uint64)


class Packed(NamedTuple):
    content: Array
    packing: Packing


def packed(values: Array) -> Packed | Array:
    """The values themselves, where packing would gain nothing."""
    if values.size < FEWEST_ITEMS or not np.can_cast(values.dtype, np.int64):
        return values
    return (_packed_bytes if values.itemsize == 1 else _packed_integers)(values) or values


def _packed_bytes(values: Array) -> Packed | None:
    content, seen = frozen(values.view(np.uint8)), np.zeros(256, bool)
    kernels.mark_bytes(content, seen)
    alphabet = np.flatnonzero(seen).astype(np.uint8)
    if (bits := (alphabet.size - 1).bit_length()) == 8:
        return None
    room, codes = _room(values.size, bits), np.cumsum(seen, dtype=np.uint64) - seen
    kernels.pack_bytes(content, codes, bits, room)
    alphabet_in_hex = alphabet.tobytes().hex()
    return Packed(room, Packing(values.dtype.str, values.size, bits, alphabet=alphabet_in_hex))


def _packed_integers(values: Array) -> Packed | None:
    base, top = int(values.min()), int(values.max())
    if top - base >= 2**63:
        return None
    wide = frozen(values.astype(np.int64, copy=False))
    step = kernels.common_step(wide) or 1
    bits = ((top - base) // step).bit_length()
    if bits > min(kernels.MOST_BITS, 7 * values.itemsize):
        return None
    room, twos = _room(values.size, bits), (step & -step).bit_length() - 1
    inverse = (pow(step >> twos, -1, 2**64) + 2**63) % 2**64 - 2**63
    kernels.pack_integers(wide, base, twos, inverse, bits, room)
    return Packed(room, Packing(values.dtype.str, values.size, bits, base, step))


def _room(count: int, bits: int) -> Array:
    room = np.empty(count * bits // 8 + _SPARE_BYTES, np.uint8)
    room[-_SPARE_BYTES:] = 0
    return room
