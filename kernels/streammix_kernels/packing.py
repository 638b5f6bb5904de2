"""Codes of a few bits each, back to back, the lowest bit first.

Packed bytes have eight to spare after the last code. `runs` is int64 [n, 2]: starts and ends.
"""

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.addresses import address, read_8, write_8

MOST_BITS = 56  # So that a code lies within eight bytes, wherever in the first it begins.
_1, _7 = np.uint64(1), np.uint64(7)


@helper
def _from_bit(packed: Array, bit: int) -> np.uint64:
    return np.uint64(read_8(address(packed) + (bit >> 3)) >> np.uint64(bit & 7))


@kernel
def common_step(values: Array) -> int:
    """The greatest common divisor of the differences, which fit an int64; 0 if all are equal."""
    step, reciprocal = 0, 0.0
    for i in range(1, values.size):
        difference = abs(values[i] - values[0])
        if int(difference * reciprocal + 0.5) * step != difference:  # Quicker than to divide.
            while step:
                difference, step = step, difference % step
            step, reciprocal = difference, 1 / difference
            if step == 1:
                break
    return step


@kernel
def pack_integers(values: Array, base: int, twos: int, inverse: int, bits: int, out: Array) -> None:
    """A code is (value - base) / step. The step is 2 ** twos times an odd number with this inverse
    modulo 2 ** 64, which makes the division a shift and a multiplication."""
    word, filled, to = np.uint64(0), np.uint64(0), address(out)
    for value in values:
        word |= np.uint64(((value - base) >> twos) * inverse) << filled
        write_8(to, word)
        filled += np.uint64(bits)
        to += int(np.int64(filled)) >> 3
        word, filled = word >> (filled & ~_7), filled & _7


@kernel
def unpack_integers(
    packed: Array, bits: int, base: int, step: int, runs: Array, out: Array
) -> None:
    """The runs' items, back to back."""
    mask, at = (_1 << np.uint64(bits)) - _1, np.uint64(0)
    for run in range(len(runs)):
        for item in range(runs[run, 0], runs[run, 1]):
            out[at] = base + step * np.int64(_from_bit(packed, item * bits) & mask)
            at += _1


@kernel
def mark_bytes(values: Array, seen: Array) -> None:
    for value in values:
        seen[value] = True


@kernel
def pack_bytes(values: Array, codes: Array, bits: int, out: Array) -> None:
    """codes: uint64 [256]. Eight codes fill whole bytes."""
    whole, to = values.size // 8, address(out)
    for group in range(whole):
        word = np.uint64(0)
        for place in range(8):
            word |= codes[values[np.uint64(8 * group + place)]] << np.uint64(place * bits)
        write_8(to + group * bits, word)
    word = np.uint64(0)
    for place in range(values.size - 8 * whole):
        word |= codes[values[8 * whole + place]] << np.uint64(place * bits)
    write_8(to + whole * bits, word)


@kernel
def unpack_bytes(packed: Array, bits: int, alphabet: Array, runs: Array, out: Array) -> None:
    """As unpack_integers. alphabet: uint64 [2 ** bits]. out has eight bytes to spare."""
    mask, to = (_1 << np.uint64(bits)) - _1, address(out)
    for run in range(len(runs)):
        start, end = runs[run, 0], runs[run, 1]
        for item in range(start, end, 8):
            word = _from_bit(packed, item * bits)
            letters = np.uint64(0)
            for place in range(8):
                letters |= alphabet[word >> np.uint64(place * bits) & mask] << np.uint64(8 * place)
            write_8(to + item - start, letters)
        to += end - start


@kernel
def add_up(firsts: Array, sizes: Array, steps: Array) -> None:
    """In place: each run's steps become its values."""
    at = np.uint64(0)
    for run in range(sizes.size):
        value = firsts[run]
        for _ in range(sizes[run]):
            value += steps[at]
            steps[at] = value
            at += _1
