"""JSON Lines.

Python reads the first block, and any that is irregular. Once that has shown where the columns are
and what they hold, Arrow reads the blocks that have no lists of events on the way to them.
"""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.json as arrow_json
from pydantic_core import from_json

from streammix.errors import LogError
from streammix.logs.formats import json_documents
from streammix.logs.formats.json_values import as_column, pruned
from streammix.logs.formats.nested import Route, extract, find_routes, paths_in
from streammix.logs.formats.streams import TextBlock
from streammix.logs.names import names_on, no_such_column
from streammix.logs.rows import Lines, RawRows, Request, numbered

_ARROW_TYPES = {
    pl.String: pa.string(),
    pl.Int64: pa.int64(),
    pl.Float64: pa.float64(),
    pl.Null: pa.null(),
}
_LINES_TO_FIND_A_COLUMN = 1_000_000


def read_jsonlines(blocks: Iterator[TextBlock], request: Request) -> Iterator[RawRows]:
    if request.columns is None:
        raise LogError("a wide table cannot be JSON Lines. Save it as CSV or Parquet.")
    parser = _Parser(request, list(request.columns))
    for block in blocks:
        yield parser.parse_regular(block) or parser.parse(block)
        if block.first_line > _LINES_TO_FIND_A_COLUMN:
            parser.check_columns()
    parser.check_columns()


def records_in(block: TextBlock, request: Request) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(block.data.split(b"\n"), block.first_line):
        if (record := _record(line, number)) is not None:
            yield number, record
            continue
        pieces = _pieces(line)
        for at, piece in enumerate(pieces, 1):
            if (record := _record(piece, number)) is not None:
                yield number, record
            elif piece.strip():
                is_cut = number == block.unfinished_line and at == len(pieces)
                request.account.add_broken(number, piece.decode(errors="replace"), is_cut)


def _record(line: bytes, number: int) -> dict[str, Any] | None:
    try:
        record = from_json(line)
    except ValueError as error:
        if "recursion limit" in str(error):
            raise json_documents.too_deep(number) from None
        return None
    return record if isinstance(record, dict) else None


def _pieces(line: bytes) -> list[bytes]:
    """A writer may leave out the line break between some objects and not others."""
    if re.search(rb"\}[\s,]*\{", line):
        with suppress(LogError):
            return b"".join(json_documents.as_lines(iter([line]))).rstrip().split(b"\n")
    return [line]


@dataclass
class _Parser:
    request: Request
    columns: list[str]
    seen: set[str] = field(default_factory=set)
    in_lists: set[str] = field(default_factory=set)
    """The columns that have been met in lists of events."""
    names: list[str] = field(default_factory=list)
    """The first record's paths, for messages."""
    schema: Any = None
    """Of the last block that Python read, if Arrow may read the next."""
    routes: dict[str, Route | None] = field(default_factory=dict)
    """Through that schema."""

    def parse(self, block: TextBlock) -> RawRows:
        wanted, records, numbers = names_on(self.columns), [], []
        for number, record in records_in(block, self.request):
            self.names = self.names or list(dict(paths_in(record)))
            records.append(pruned(record, wanted))
            numbers.append(number)
        lines = np.array(numbers, np.int64)
        if not records:
            return RawRows(pl.DataFrame(), lines)
        table = as_column(records).struct.unnest()
        routes = self._routes(table)
        is_plain = all(to and not (to.lists or to.in_json) for to in routes.values())
        self.schema, self.routes = None, routes
        if self.in_lists and not any(routes[column] for column in self.in_lists):
            self.request.account.add("no_events", len(lines), ((line, "") for line in lines))
            return RawRows(pl.DataFrame(), lines[:0])
        rows = self._rows(table, lines, routes)
        is_known = all(rows.table[name].count() for name, to in routes.items() if to and to.key)
        if is_plain and is_known and not self.in_lists:
            self.schema = _parsing_schema(table)
        return rows

    def parse_regular(self, block: TextBlock) -> RawRows | None:
        # Every line must open an object: Arrow crashes on a block that starts with null.
        opened = block.data.startswith(b"{") + block.data.count(b"\n{")
        if self.schema is None or opened != block.line_count:
            return None
        try:
            parsed = arrow_json.read_json(
                pa.BufferReader(block.data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                arrow_json.ParseOptions(
                    explicit_schema=self.schema, unexpected_field_behavior="ignore"
                ),
            )
        except pa.ArrowException:
            return None
        if parsed.num_rows != block.line_count:
            return None
        table = pl.DataFrame(parsed)
        routes = self.routes
        rows = self._rows(table, numbered(block.first_line, table.height), routes)
        for column, route in routes.items():
            # A key's value may be in a field that no earlier one used, which Arrow left out.
            values = rows.table.get_column(column)
            key = route.key if route and values.has_nulls() else None
            if key and not 0 < values.count() == block.data.count(json.dumps(key).encode()):
                return None
        # An id that seems to be missing may be spelled another way, which only Python sees.
        ids = (rows.table[name] for name in self.request.settings.session if name in rows.table)
        return None if any(column.has_nulls() for column in ids) else rows

    def check_columns(self) -> None:
        if self.request.is_shard and self.seen:
            return
        for column in self.columns:
            if self.names and not (column in self.seen or self.request.can_do_without(column)):
                raise no_such_column(column, self.names)

    def _routes(self, table: pl.DataFrame) -> dict[str, Route | None]:
        """A block may lack any column: JSON leaves out what is null."""
        routes = find_routes(table.schema, replace(self.request, optional=frozenset(self.columns)))
        self.in_lists |= {column for column, route in routes.items() if route and route.lists}
        return routes

    def _rows(self, table: pl.DataFrame, lines: Lines, routes: dict[str, Route | None]) -> RawRows:
        rows = extract(table, lines, routes, self.request)
        self.seen |= set(self.columns) - rows.absent
        typed = (each.cast(pl.String) if each.dtype == pl.Null else each for each in rows.table)
        absent = frozenset(self.columns) - self.seen
        return RawRows(pl.DataFrame(typed), rows.lines, absent, is_text=True)


def _parsing_schema(table: pl.DataFrame) -> Any:
    return pa.schema((name, _parsing_type(dtype, False)) for name, dtype in table.schema.items())


def _parsing_type(dtype: Any, in_pairs: bool) -> Any:
    """Among pairs, a field that was null for the keys in use is of use only to other keys."""
    if dtype == pl.List:
        return pa.list_(_parsing_type(dtype.inner, in_pairs=True))
    if dtype == pl.Struct:
        fields = (each for each in dtype.fields if not (in_pairs and each.dtype == pl.Null))
        return pa.struct([(each.name, _parsing_type(each.dtype, in_pairs)) for each in fields])
    return _ARROW_TYPES[type(dtype)]
