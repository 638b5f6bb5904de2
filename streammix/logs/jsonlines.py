"""JSON Lines.

Python reads the first block, and any that is irregular. Once that has shown where the columns are
and what they hold, Arrow reads the blocks that have no lists on the way to them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.json as arrow_json
from pydantic_core import from_json

from streammix.errors import LogError
from streammix.logs.headers import find_name, no_such_column
from streammix.logs.nested import key_field, splits
from streammix.logs.rows import Lines, Request, Rows, numbered
from streammix.logs.streams import Block
from streammix.wording import quoted

DEEPEST_NESTING = 200  # The parser's own limit.
_LINES_TO_FIND_A_COLUMN = 1_000_000
_ABSENT: Any = object()
_ARROW_TYPES = {pl.String: pa.string(), pl.Int64: pa.int64(), pl.Float64: pa.float64()}


def read_jsonlines(blocks: Iterator[Block], request: Request) -> Iterator[Rows]:
    if request.columns is None:
        raise LogError("a wide table cannot be JSON Lines. Save it as CSV or Parquet.")
    parser = _Parser(request, list(request.columns))
    for block in blocks:
        yield parser.parse_regular(block) or parser.parse(block)
        if block.first_line > _LINES_TO_FIND_A_COLUMN:
            parser.check_columns()
    parser.check_columns()


def records_in(block: Block, request: Request) -> Iterator[tuple[int, dict[str, Any]]]:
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
            request.ledger.add_broken(number, line.decode(), number == block.unfinished_line)


def paths_in(value: Any, prefix: str = "", events: str = "") -> Iterator[tuple[str, str]]:
    """The path of each value in a record, and that of the innermost list around it."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from paths_in(item, f"{prefix}{name}.", events)
    elif isinstance(value, list) and (key := _key_of(value)):
        yield from (
            (f"{prefix}{item.get(key)}", events) for item in value if isinstance(item, dict)
        )
    elif isinstance(value, list):
        for item in value:
            yield from paths_in(item, prefix, prefix[:-1])
    elif value is not None:
        yield prefix[:-1], events


def _key_of(items: list[Any]) -> str | None:
    is_pair = items and isinstance(items[0], dict) and len(items[0]) == 2
    return key_field(list(items[0])) if is_pair else None


@dataclass
class _Parser:
    request: Request
    columns: list[str]
    seen: set[str] = field(default_factory=set)
    in_lists: set[int] = field(default_factory=set)
    """The positions of the columns that have been met in lists of events."""
    names: list[str] = field(default_factory=list)
    """The first record's paths, for messages."""
    schema: pl.Schema | None = None
    """Of the last block that Python read, if Arrow may read the next."""
    steps: dict[tuple[str, tuple[str, ...]], tuple[str, str | None] | None] = field(
        default_factory=dict
    )
    """For a path and an object's keys: the key to take, and the rest of the path."""
    routes: dict[str, list[str]] = field(default_factory=dict)

    def parse(self, block: Block) -> Rows:
        found: list[tuple[int, list[Any]]] = []
        for number, record in records_in(block, self.request):
            self.names = self.names or list(dict(paths_in(record)))
            values = [self._walk(record, column) for column in self.columns]
            for at, column in enumerate(self.columns):
                if values[at] is _ABSENT:
                    values[at] = self.request.partitions.get(column)
                elif type(values[at]) is list:
                    self.in_lists.add(at)
                    if column not in self.seen and _has_value(values[at]):
                        self.seen.add(column)
                elif column not in self.seen:
                    self.seen.add(column)
                    self.routes[column] = self._route(record, column)
            found.append((number, values))
        lines, events = self._unnest(found)
        table = pl.DataFrame(
            _typed(column, [event[at] for event in events])
            for at, column in enumerate(self.columns)
        )
        plain = all(self.routes.get(column) for column in self.columns)
        self.schema = table.schema if plain and not self.in_lists else None
        return self._rows(table, np.array(lines, np.int64))

    def parse_regular(self, block: Block) -> Rows | None:
        if self.schema is None or not all(dtype in _ARROW_TYPES for dtype in self.schema.values()):
            return None
        # Every line must open an object: Arrow crashes on a block that starts with null.
        if block.data.startswith(b"{") + block.data.count(b"\n{") != block.line_count:
            return None
        leaves = [
            (self.routes[name], _ARROW_TYPES[type(each)]) for name, each in self.schema.items()
        ]
        try:
            parsed = arrow_json.read_json(
                pa.BufferReader(block.data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
                arrow_json.ParseOptions(
                    explicit_schema=pa.schema(_fields(leaves)), unexpected_field_behavior="ignore"
                ),
            )
        except pa.ArrowException:
            return None
        columns = {}
        for name in self.columns:
            values = pl.DataFrame(parsed).get_column(self.routes[name][0])
            for step in self.routes[name][1:]:
                values = values.struct.unnest().get_column(step)
            columns[name] = values
        table = pl.DataFrame(columns)
        needed = [table.get_column(name) for name in self.request.settings.session if name in table]
        if table.height != block.line_count or any(column.has_nulls() for column in needed):
            return None
        return self._rows(table, numbered(block.first_line, block.line_count))

    def check_columns(self) -> None:
        for column in self.columns:
            if self.names and not (column in self.seen or self.request.can_do_without(column)):
                raise no_such_column(column, self.names)

    def _rows(self, table: pl.DataFrame, lines: Lines) -> Rows:
        absent = set(self.columns) - self.seen - self.request.partitions.keys()
        return Rows(table, lines, frozenset(absent), is_text=True)

    def _step(self, record: dict[str, Any], path: str) -> tuple[str, str | None] | None:
        if path in record:
            return path, None
        if (known := (path, tuple(record))) not in self.steps:
            if len(self.steps) > 10_000:
                self.steps.clear()
            named = ((find_name(head, record), rest) for head, rest in splits(path))
            self.steps[known] = next(((name, rest) for name, rest in named if name), None)
        return self.steps[known]

    def _walk(self, value: Any, path: str | None) -> Any:
        """The value at a path; a list where the path goes through one."""
        if type(value) is list:
            key = path and _key_of(value)
            if path and key and type(value[0].get(path, {})) is dict:
                return _look_up(value, key, path)
            return [self._walk(item, path) for item in value]
        if type(value) is not dict:
            return value if path is None else _ABSENT
        if path is None:
            raise LogError(
                f"a column holds objects, such as {quoted(value)}. Name one of their fields by "
                "its path, with a dot."
            )
        step = self._step(value, path)
        return _ABSENT if step is None else self._walk(value[step[0]], step[1])

    def _route(self, value: Any, path: str | None) -> list[str]:
        """The keys that lead to a value; none if a list is on the way."""
        keys = []
        while path is not None:
            if type(value) is not dict or (step := self._step(value, path)) is None:
                return []
            value, path = value[step[0]], step[1]
            keys.append(step[0])
        return keys

    def _unnest(self, found: list[tuple[int, list[Any]]]) -> tuple[list[int], list[Sequence[Any]]]:
        if not self.in_lists:
            return [number for number, _ in found], [values for _, values in found]
        lines: list[int] = []
        events: list[Sequence[Any]] = []
        for number, values in found:
            try:
                own = _events(values) if any(values[at] is not None for at in self.in_lists) else []
            except ValueError:
                self.request.ledger.add_broken(number, "lists of unequal length", is_cut=False)
                continue
            if not own:
                self.request.ledger.add("no_events", 1, [(number, "")])
            lines += [number] * len(own)
            events += own
        return lines, events


def _has_value(value: Any) -> bool:
    return any(map(_has_value, value)) if type(value) is list else value is not _ABSENT


def _events(values: Sequence[Any]) -> list[Sequence[Any]]:
    """Lists are taken side by side, and single values go with every item."""
    if list not in map(type, values):
        return [values]
    count = next(len(value) for value in values if type(value) is list)
    columns = (value if type(value) is list else repeat(value, count) for value in values)
    return [event for items in zip(*columns, strict=True) for event in _events(items)]


def _look_up(pairs: list[Any], key: str, wanted: str) -> Any:
    for pair in pairs:
        if type(pair) is dict and str(pair.get(key)) == wanted:
            value = pair.get("value")
            typed = value.values() if type(value) is dict else [value]
            return next((each for each in typed if each is not None), None)
    return _ABSENT


def _typed(name: str, values: list[Any]) -> pl.Series:
    """Text, unless all values are numbers of one kind that fit."""
    values = [None if value is _ABSENT else value for value in values]
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {int} and all(abs(value) < 2**63 for value in values if value):
        return pl.Series(name, values, pl.Int64)
    exact = (abs(value) < 2**53 for value in values if type(value) is int)
    if float in kinds and kinds <= {int, float} and all(exact):
        return pl.Series(name, values, pl.Float64, strict=False)
    return pl.Series(name, values if kinds == {str} else list(map(_as_text, values)), pl.String)


def _as_text(value: Any) -> str | None:
    if value is None or value != value:  # Python writes NaN for what is missing.
        return None
    return value if type(value) is str else str(value).lower().removesuffix(".0")


def _fields(leaves: list[tuple[list[str], Any]]) -> list[tuple[str, Any]]:
    fields = []
    for name in dict.fromkeys(keys[0] for keys, _ in leaves):
        below = [(keys[1:], dtype) for keys, dtype in leaves if keys[0] == name]
        fields.append((name, pa.struct(_fields(below)) if below[0][0] else below[0][1]))
    return fields
