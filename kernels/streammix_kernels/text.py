"""Hashing and matching of byte strings, given by address and length.

Addresses let one loop read Arrow's string views and memory-mapped keys in place. The caller keeps
the memory alive. The hash decides which shard and which samples a session is in: it is part of the
store's format, and changes only with the format's version.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.rows import mix

_INLINE_BYTES = 12  # Arrow keeps strings up to this long inside their 16-byte view.


def _reader(bits: int) -> Any:
    def typed(_: Any, address: Any) -> Any:
        def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            word = ir.IntType(bits)
            value = builder.load(builder.inttoptr(args[0], word.as_pointer()), align=1, typ=word)
            return value if bits == 64 else builder.zext(value, ir.IntType(64))

        return types.uint64(types.int64), emit

    return intrinsic(typed)


_read_1, _read_4, _read_8 = _reader(8), _reader(32), _reader(64)


@helper
def _last_word(address: int, length: int) -> np.uint64:
    """The last 8 bytes, or all bytes of a shorter string, without reading past either end."""
    word: np.uint64 = np.uint64(0)
    if length >= 8:
        word = _read_8(address + length - 8)
    elif length >= 4:
        word = _read_4(address) | (_read_4(address + length - 4) << np.uint64(32))
    elif length:
        word = _read_1(address) | (_read_1(address + (length >> 1)) << np.uint64(8))
        word |= _read_1(address + length - 1) << np.uint64(16)
    return word


@helper
def _hash(address: int, length: int) -> np.uint64:
    digest = np.uint64(length) * np.uint64(0x9E3779B97F4A7C15)
    for at in range(0, length - 8, 8):
        digest = (digest ^ _read_8(address + at)) * np.uint64(0xD6E8FEB86659FD93)
        digest ^= digest >> np.uint64(32)
    return mix(digest ^ _last_word(address, length))


@helper
def _equal(one: int, other: int, length: int) -> bool:
    difference = _last_word(one, length) ^ _last_word(other, length)
    for at in range(0, length - 8, 8):
        difference |= _read_8(one + at) ^ _read_8(other + at)
    return bool(difference == 0)


@kernel
def locate_views(views: Array, base: int, buffers: Array, addresses: Array, lengths: Array) -> None:
    """Resolve Arrow string views (int32 [n, 4], at address base) against their buffers."""
    for i in range(lengths.size):
        lengths[i] = views[i, 0]
        inline = views[i, 0] <= _INLINE_BYTES
        addresses[i] = base + 16 * i + 4 if inline else buffers[views[i, 2]] + views[i, 3]


@kernel
def intern(
    addresses: Array, lengths: Array, table: Array, codes: Array, firsts: Array, hashes: Array
) -> int:
    """Number the distinct strings as they appear, and return how many there are.

    codes[i] is string i's number; firsts and hashes give each number's first string and its hash.
    table: zeroed, a power of two above the number of strings.
    """
    mask = np.uint64(table.size - 1)
    distinct = 0
    for i in range(lengths.size):
        address, length = addresses[i], lengths[i]
        digest = _hash(address, length)
        slot = digest & mask
        while table[slot]:
            code = np.uint64(table[slot] - 1)
            first = np.uint64(firsts[code])
            same = hashes[code] == digest and lengths[first] == length
            if same and _equal(addresses[first], address, length):
                break
            slot = (slot + np.uint64(1)) & mask
        if not table[slot]:
            firsts[distinct], hashes[distinct] = i, digest
            distinct += 1
            table[slot] = distinct
        codes[i] = table[slot] - 1
    return distinct


@kernel
def copy_bytes(addresses: Array, lengths: Array, out: Array) -> None:
    """Lay the strings back to back."""
    at = np.uint64(0)
    for i in range(lengths.size):
        address = addresses[i]
        for step in range(lengths[i]):
            out[at + np.uint64(step)] = _read_1(address + step)
        at += np.uint64(lengths[i])
