"""JSON Lines.

Python reads the first block, and any that is irregular. Once that has shown where the columns are
and what they hold, Arrow reads the blocks that have no lists on the way to them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.json as arrow_json
from pydantic_core import from_json

from streammix.errors import LogError
from streammix.logs.formats.json_values import as_column, names_on
from streammix.logs.formats.nested import Route, extract, find_routes, paths_in
from streammix.logs.formats.streams import TextBlock
from streammix.logs.names import no_such_column
from streammix.logs.rows import Lines, RawRows, Request, numbered

DEEPEST_NESTING = 200  # The parser's own limit.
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
    if block.first_line == 1 and block.data.lstrip().startswith((b"[", b"{\n")):
        raise LogError(
            "this is one JSON document, and not JSON Lines. Write one object a line, "
            "as `jq -c '.[]'` does."
        )
    for number, line in enumerate(block.data.split(b"\n"), block.first_line):
        try:
            record = from_json(line)
        except ValueError as error:
            if "recursion limit" in str(error):
                raise LogError(
                    f"line {number} nests deeper than the limit of {DEEPEST_NESTING} levels."
                ) from None
            record = None
        if isinstance(record, dict):
            yield number, record
        elif line.strip():
            request.account.add_broken(number, line.decode(), number == block.unfinished_line)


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

    def parse(self, block: TextBlock) -> RawRows:
        found = dict(records_in(block, self.request))
        records, lines = list(found.values()), np.array(list(found), np.int64)
        if not records:
            return RawRows(pl.DataFrame(), lines)
        self.names = self.names or list(dict(paths_in(records[0])))
        table = as_column(records, names_on(self.columns)).struct.unnest()
        routes = self._routes(table)
        is_plain = all(route and not route.lists and route.key is None for route in routes.values())
        self.schema = _parsing_schema(table) if is_plain and not self.in_lists else None
        if self.in_lists and not any(routes[column] for column in self.in_lists):
            self.request.account.add("no_events", len(lines), ((line, "") for line in lines))
            return RawRows(pl.DataFrame(), lines[:0])
        return self._rows(table, lines, routes)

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
        rows = self._rows(table, numbered(block.first_line, table.height), self._routes(table))
        # An id that seems to be missing may be spelled another way, which only Python sees.
        ids = (rows.table[name] for name in self.request.settings.session if name in rows.table)
        return None if any(column.has_nulls() for column in ids) else rows

    def check_columns(self) -> None:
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
    return table.clear().to_arrow(compat_level=pl.CompatLevel.oldest()).schema
