"""What every format gives: rows with their line numbers, and an account of those left out."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streammix.config import InputSettings
from streammix.logs.lakes.members import TableMember
from streammix.logs.names import find_name

EXAMPLES = 3
ROWS_A_PLACE, BYTES_A_PLACE = 2000, 2**17
"""How much a look at a large source takes from each place."""
Item = TypeVar("Item")
Lines = NDArray[np.int64]


@dataclass
class RowAccount:
    """Rows set aside, and warnings, that have not been handed on yet."""

    file: str
    set_aside: Counter[str] = field(default_factory=Counter)
    examples: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    matched: set[str] = field(default_factory=set)
    """The filters that some row has met so far; see filters.tests_to_meet."""
    is_skimmed: bool = False
    """Whether a look left parts of the source out."""
    _shown: Counter[str] = field(default_factory=Counter)

    def add(self, reason: str, count: int, firsts: Iterable[tuple[int, object]] = ()) -> None:
        """`firsts` are the lines and values of the first of these rows."""
        room = range(min(count, EXAMPLES - self._shown[reason]))
        for _, (line, value) in zip(room, firsts, strict=False):
            shown = "" if value is None else str(value)[:80]
            place = {"file": self.file, "line": int(line)}
            self.examples.append({"reason": reason, **place, "value": shown})
            self._shown[reason] += 1
        if count:
            self.set_aside[reason] += count

    def add_broken(self, line: int, value: object, is_cut: bool) -> None:
        """A line that is no row. At the end of a file that is common, and no fault of the rest."""
        self.add("cut_short" if is_cut else "malformed", 1, [(line, value)])
        if is_cut:
            self.warn(f"{self.file}, line {line}: the last line is cut short, and was set aside.")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def hand_on(self) -> "RowAccount":
        taken = replace(self)
        self.set_aside, self.examples, self.warnings = Counter(), [], []
        return taken


@dataclass(frozen=True)
class Request:
    """What to read from one source."""

    settings: InputSettings
    columns: Sequence[str] | None
    """Names or dotted paths; None for all columns."""
    batch_rows: int
    account: RowAccount
    optional: frozenset[str] = frozenset()
    """Columns that the source may lack. They are then empty."""
    partitions: dict[str, str | None] = field(default_factory=dict)
    prunes: bool = False
    """Whether a format may pass over rows that the settings' filters are sure to take out."""
    counts_pruned: bool = True
    is_shard: bool = False
    """Whether other files may have a column that this one lacks: JSON leaves out what is null."""
    places: int | None = None
    """For a look at a large source: read only a little of it, in so many places."""
    member: TableMember | None = None

    def stand_in(self, column: str, height: int) -> pl.Series:
        """A column that is not in the file itself."""
        value = self.partitions.get(find_name(column, self.partitions) or "")
        return pl.repeat(value, height, dtype=pl.String, eager=True).alias(column)

    def narrowed(self, columns: Sequence[str] | None) -> "Request":
        return replace(self, columns=columns)

    def can_do_without(self, column: str) -> bool:
        is_new = self.member is not None and self.member.has_column(column)
        return column in self.optional or is_new or self.is_partition(column)

    def is_partition(self, column: str) -> bool:
        return find_name(column, self.partitions) is not None


@dataclass(frozen=True)
class RawRows:
    table: pl.DataFrame
    lines: Lines
    """Where each row starts, from 1; in a file without lines, the row's number."""
    absent: frozenset[str] = frozenset()
    """Columns that these rows show no sign of."""
    is_text: bool = False
    """Whether people may have edited the file, and left stray spaces."""
    usual_decimal: str = "."
    unfinished_line: int | None = None
    """The file's last line, if no line break ends it."""
    last_column: str | None = None
    """The column in which a line of text ends, and so may be cut."""
    uuids: frozenset[str] = frozenset()
    """Columns that the source holds as UUIDs. Here they are text."""

    def filter(self, keep: pl.Series) -> "RawRows":
        return replace(self, table=self.table.filter(keep), lines=self.lines[keep.to_numpy()])

    def set_aside(
        self, lost: pl.Series, reason: str, column: str, account: RowAccount
    ) -> "RawRows":
        """The other rows."""
        self.count_out(lost, reason, column, account)
        return self.filter(~lost) if lost.any() else self

    def count_out(self, lost: pl.Series, reason: str, column: str, account: RowAccount) -> None:
        at, values = lost.arg_true(), self.table.get_column(column)
        firsts = ((self.lines[row], values[row]) for row in at.head(EXAMPLES))
        account.add(reason, len(at), firsts)


def numbered(first: int, count: int) -> Lines:
    return np.arange(first, first + count, dtype=np.int64)


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Evenly, from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[at] for at in np.linspace(0, len(items) - 1, most).round().astype(int).tolist()]


BREAK = RawRows(pl.DataFrame(), numbered(1, 0))
"""Ends a batch, so that the rows before it are accounted for before the reading goes on."""


def in_batches(pieces: Iterable[RawRows], batch_rows: int) -> Iterator[RawRows]:
    """Small pieces are joined and large ones cut, but no column changes its type."""
    held: list[RawRows] = []
    count = 0
    for piece in pieces:
        if held and (count + piece.table.height > batch_rows or _kind(piece) != _kind(held[0])):
            yield _take_all(held)
            count = 0
        for first in range(0, piece.table.height, batch_rows):
            part = slice(first, first + batch_rows)
            held.append(replace(piece, table=piece.table[part], lines=piece.lines[part]))
            count += held[-1].table.height
            if count >= batch_rows:
                yield _take_all(held)
                count = 0
    if held:
        yield _take_all(held)


def _kind(rows: RawRows) -> tuple[object, ...]:
    return rows.table.schema, rows.usual_decimal


def _take_all(held: list[RawRows]) -> RawRows:
    joined = held[-1]
    if len(held) > 1:
        joined = replace(
            joined,
            table=pl.concat(rows.table for rows in held),
            lines=np.concatenate([rows.lines for rows in held]),
            absent=frozenset.intersection(*(rows.absent for rows in held)),
        )
    held.clear()
    return joined
