"""Sparse rows, one a session, and the loops that rearrange them."""

from typing import NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel


class Rows(NamedTuple):
    """Compressed sparse rows. All arrays are read-only, so that one compilation serves all."""

    offsets: Array  # int64 [sessions + 1]
    columns: Array  # uint16 or uint32 [entries]
    values: Array  # float32 [entries]
    weights: Array  # float32 [sessions]; or empty, for all ones
    labels: Array  # int32 [sessions], the cluster or -1; or empty, for no labels


@helper
def mix(bits: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64: every bit of the input moves every bit of the output."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def uniform_draws(hashes: Array, salts: Array, out: Array) -> None:
    """out[s, i], in (0, 1), depends on nothing but salts[s] and hashes[i]."""
    for s in range(salts.size):
        key = mix(np.uint64(salts[s]) + np.uint64(0x9E3779B97F4A7C15))
        for i in range(hashes.size):
            out[s, i] = (np.int64(mix(hashes[i] ^ key) >> np.uint64(12)) + 0.5) * 2.0**-52


@kernel
def take_entries(rows: Rows, chosen: Array, columns: Array, values: Array) -> None:
    """Copy the chosen rows' entries, back to back, into columns and values."""
    at = np.uint64(0)
    for row in chosen:
        for entry in range(np.uint64(rows.offsets[row]), np.uint64(rows.offsets[row + 1])):
            columns[at] = rows.columns[entry]
            values[at] = rows.values[entry]
            at += np.uint64(1)


@kernel
def add_equal_columns(offsets: Array, columns: Array, values: Array, place: Array) -> None:
    """In place, make one entry of those that a row has in one column, as a pass requires.

    place: -1, one for each column. Afterwards, offsets[-1] entries are in use.
    """
    kept, start = 0, 0
    for row in range(offsets.size - 1):
        first, end = kept, offsets[row + 1]
        for entry in range(start, end):
            column = columns[entry]
            if place[column] >= first:
                values[place[column]] += values[entry]
            else:
                place[column], columns[kept], values[kept] = kept, column, values[entry]
                kept += 1
        start, offsets[row + 1] = end, kept


@helper
def _equal_rows(rows: Rows, one: int, other: int, scratch: Array) -> bool:
    offsets, columns, values = rows.offsets, rows.columns, rows.values
    if offsets[one + 1] - offsets[one] != offsets[other + 1] - offsets[other]:
        return False
    if rows.labels.size and rows.labels[one] != rows.labels[other]:
        return False
    equal = True
    for entry in range(offsets[one], offsets[one + 1]):
        scratch[columns[entry]] = values[entry]
    for entry in range(offsets[other], offsets[other + 1]):
        equal &= scratch[columns[entry]] == values[entry]
    for entry in range(offsets[one], offsets[one + 1]):
        scratch[columns[entry]] = np.nan
    return equal


@kernel
def first_equal_row(
    rows: Rows, value_bits: Array, table: Array, scratch: Array, out: Array
) -> None:
    """out[i] = the first row with row i's label and entries, in any order.

    table: zeroed, a power of two above the number of rows. scratch: NaN, one for each column.
    """
    mask = table.size - 1
    for row in range(out.size):
        digest = np.uint64(0)
        for entry in range(rows.offsets[row], rows.offsets[row + 1]):
            column = np.uint64(rows.columns[entry]) << np.uint64(32)
            digest += mix(column | np.uint64(value_bits[entry]))
        slot = np.intp(digest >> np.uint64(1)) & mask
        while table[slot] and not _equal_rows(rows, table[slot] - 1, row, scratch):
            slot = (slot + 1) & mask
        if not table[slot]:
            table[slot] = row + 1
        out[row] = table[slot] - 1
