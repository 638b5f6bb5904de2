"""Sparse rows, one a session, and the loops that rearrange them."""

from typing import Any, NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, frozen, helper, kernel


class Rows(NamedTuple):
    """Compressed sparse rows. All arrays are read-only, so that one compilation serves all."""

    offsets: Array  # int32 [sessions + 1]
    columns: Array  # uint8, uint16 or uint32 [entries]
    values: Array  # float32 [entries]
    weights: Array  # float32 [sessions]; or empty, for all ones
    labels: Array  # int32 [sessions], the cluster or -1; or empty, for no labels

    def split(self) -> "SplitRows":
        return SplitRows(_NO_OFFSETS, _NO_COLUMNS[self.columns.itemsize], *self)


class SplitRows(NamedTuple):
    """Rows as a shard keeps them and a pass reads them. Most values are 1, and are not stored."""

    one_offsets: Array  # Empty if all entries are among the others.
    one_columns: Array
    other_offsets: Array
    other_columns: Array
    other_values: Array
    weights: Array
    labels: Array

    def split(self) -> "SplitRows":
        return self

    def lengths(self, chosen: Array) -> Array:
        parts = [each for each in (self.one_offsets, self.other_offsets) if each.size]
        return np.asarray(sum(offsets[chosen + 1] - offsets[chosen] for offsets in parts))

    @property
    def sessions(self) -> int:
        return self.other_offsets.size - 1


_NO_OFFSETS = frozen(np.zeros(0, np.int32))
_NO_COLUMNS = {width: frozen(np.zeros(0, f"u{width}")) for width in (1, 2, 4)}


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


@helper
def span(offsets: Array, row: Any) -> tuple[Any, Any]:
    """A row's entries; none if the offsets are empty."""
    if not offsets.size:
        return np.uint64(0), np.uint64(0)
    return np.uint64(offsets[np.uint64(row)]), np.uint64(offsets[np.uint64(row) + np.uint64(1)])


@kernel
def take_entries(rows: SplitRows, chosen: Array, columns: Array, values: Array) -> None:
    """Copy the chosen rows' entries, back to back, into columns and values."""
    at = np.uint64(0)
    for row in chosen:
        for entry in range(*span(rows.one_offsets, row)):
            columns[at], values[at] = rows.one_columns[entry], 1
            at += np.uint64(1)
        for entry in range(*span(rows.other_offsets, row)):
            columns[at], values[at] = rows.other_columns[entry], rows.other_values[entry]
            at += np.uint64(1)


@kernel
def count_ones(rows: Rows, out: Array) -> None:
    for row in range(out.size):
        found = 0
        for entry in range(*span(rows.offsets, row)):
            found += rows.values[entry] == 1
        out[row] = found


@kernel
def split_entries(rows: Rows, out: SplitRows) -> None:
    """out's offsets say where each row's entries are to go. Its arrays end with one to spare."""
    spare_one, spare = np.uint64(out.one_columns.size - 1), np.uint64(out.other_columns.size - 1)
    for row in range(rows.offsets.size - 1):
        one, other = np.uint64(out.one_offsets[row]), np.uint64(out.other_offsets[row])
        for entry in range(*span(rows.offsets, row)):
            column, value = rows.columns[entry], rows.values[entry]
            is_one = value == 1  # Too random to branch on.
            out.one_columns[one if is_one else spare_one] = column
            at = spare if is_one else other
            out.other_columns[at], out.other_values[at] = column, value
            one += np.uint64(is_one)
            other += np.uint64(not is_one)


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
