"""Hashing and matching of byte strings, given by address and length.

Addresses let one loop read Arrow's string views and memory-mapped keys in place. The caller keeps
the memory alive. The hash decides which shard and which samples a session is in: it is part of the
store's format, and changes only with the format's version.
"""

from typing import Any, NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.addresses import copy, read_1, read_4, read_8
from streammix_kernels.rows import mix

RECENT_BITS = 12
_GOLDEN, _SCRAMBLE = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_INLINE_BYTES = 12  # Arrow keeps strings up to this long inside their 16-byte view.


class Numbering(NamedTuple):
    codes: Array  # int32 [strings]: each string's number
    firsts: Array  # int32 [strings]: each number's first string
    hashes: Array  # uint64 [strings]: each number's hash
    table: Array  # int32: by hash, a number + 1; or 0


@helper
def _last_word(address: int, length: int) -> np.uint64:
    """The last 8 bytes, or all bytes of a shorter string, without reading past either end."""
    word: np.uint64 = np.uint64(0)
    if length >= 8:
        word = read_8(address + length - 8)
    elif length >= 4:
        word = read_4(address) | (read_4(address + length - 4) << np.uint64(32))
    elif length:
        word = read_1(address) | (read_1(address + (length >> 1)) << np.uint64(8))
        word |= read_1(address + length - 1) << np.uint64(16)
    return word


@helper
def _hash(address: int, length: int) -> np.uint64:
    digest = np.uint64(length) * _GOLDEN
    at = 0
    while at < length - 8:
        digest = (digest ^ read_8(address + at)) * _SCRAMBLE
        digest ^= digest >> np.uint64(32)
        at += 8
    return mix(digest ^ _last_word(address, length))


@helper
def _equal(one: int, other: int, length: int) -> bool:
    at = 0
    while at < length - 8:
        if read_8(one + at) != read_8(other + at):
            return False
        at += 8
    return bool(_last_word(one, length) == _last_word(other, length))


@kernel
def locate_views(views: Array, base: int, buffers: Array, addresses: Array, lengths: Array) -> None:
    """Resolve Arrow string views (int32 [n, 4], at address base) against their buffers."""
    for i in range(lengths.size):
        lengths[i] = views[i, 0]
        inline = views[i, 0] <= _INLINE_BYTES
        addresses[i] = base + 16 * i + 4 if inline else buffers[views[i, 2]] + views[i, 3]


@kernel
def number_views(views: Array, recent: Array, known: int, codes: Array, firsts: Array) -> int:
    """Give a view the number of an equal one not long before it, or else the next, from `known`.

    Equal views are equal strings, and most are: short strings lie in their views, and long ones
    from a Parquet dictionary share its bytes. views: uint64 [n, 2]. recent: zeroed, uint64
    [2 ** RECENT_BITS, 4]. firsts gets the views that began a number, and their count is returned.
    """
    count = 0
    for i in range(codes.size):
        low, high = views[i, 0], views[i, 1]
        place = (low * _GOLDEN + high * _SCRAMBLE) >> np.uint64(64 - RECENT_BITS)
        if recent[place, 0] != low or recent[place, 1] != high or not recent[place, 2]:
            firsts[count] = i
            count += 1
            recent[place, 0], recent[place, 1], recent[place, 2] = low, high, known + count
        codes[i] = np.int64(recent[place, 2]) - 1
    return count


@kernel
def renumber(codes: Array, numbers: Array) -> None:
    for i in range(codes.size):
        codes[i] = numbers[np.uint64(codes[i])]


@kernel
def intern(addresses: Array, lengths: Array, start: int, known: int, found: Numbering) -> Any:
    """Number the distinct strings as they appear, from string `start`, with `known` found so far.

    Stops when the table is half full, so that it can be small enough for the cache, and returns
    the next call's start and known. found.table: zeroed, and a power of two in size.
    """
    codes, firsts, hashes, table = found
    mask = np.uint64(table.size - 1)
    for code in range(known):
        slot = hashes[code] & mask
        while table[slot]:
            slot = (slot + np.uint64(1)) & mask
        table[slot] = code + 1
    for i in range(np.uint64(start), np.uint64(lengths.size)):
        address, length = addresses[i], lengths[i]
        digest = _hash(address, length)
        slot = digest & mask
        while table[slot]:
            other = np.uint64(table[slot] - 1)
            first = np.uint64(firsts[other])
            same = hashes[other] == digest and lengths[first] == length
            if same and _equal(addresses[first], address, length):
                break
            slot = (slot + np.uint64(1)) & mask
        if not table[slot]:
            if 2 * known >= table.size:
                return np.intp(i), known
            firsts[known], hashes[known] = i, digest
            known += 1
            table[slot] = known
        codes[i] = table[slot] - 1
    return lengths.size, known


@kernel
def copy_bytes(addresses: Array, lengths: Array, target: int) -> None:
    """Lay the strings back to back, from the address `target`."""
    for i in range(lengths.size):
        copy(target, addresses[i], lengths[i])
        target += lengths[i]
