"""Dotted paths, for every format: fields of records, lists of events, and keyed lists."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from streammix.errors import LogError
from streammix.logs.formats.json_values import key_field
from streammix.logs.names import find_name, no_such_column
from streammix.logs.rows import Lines, RawRows, Request
from streammix.logs.values import as_text
from streammix.wording import quoted


@dataclass(frozen=True)
class Route:
    fields: tuple[str, ...]
    lists: tuple[int, ...] = ()
    """After how many of the fields each list on the way comes."""
    key: str | None = None
    """What to look up in the list that the fields lead to."""
    is_blind: bool = False
    """Whether the path goes on into lists that are all empty, where it cannot be followed."""

    @property
    def is_column(self) -> bool:
        return len(self.fields) == 1 and not self.lists and self.key is None

    def pairs_with(self, deeper: "Route") -> bool:
        """Whether the other goes through the same lists, or is a list of values beside this one."""
        depth = max(self.lists, default=0)
        if self.lists == deeper.lists and depth == len(self.fields) == len(deeper.fields):
            depth -= 1
        return self.fields[:depth] == deeper.fields[:depth]


def _splits(path: str) -> Iterator[tuple[str, str | None]]:
    """Each way to take a first name off a path, longest first: names may hold dots themselves."""
    yield path, None
    for at in reversed(range(len(path))):
        if path[at] == ".":
            yield path[:at], path[at + 1 :]


def find_routes(schema: pl.Schema, request: Request) -> dict[str, Route | None]:
    """None where the request must stand in for a column."""
    if request.columns is None:
        return {name: Route((name,)) for name in schema}
    routes = {column: _route(column, schema, Route(())) for column in request.columns}
    for column, route in routes.items():
        if route is None and not request.can_do_without(column):
            raise no_such_column(column, list(_leaves(schema)))
    found = {column: route for column, route in routes.items() if route}
    deepest = max(found, key=lambda column: len(found[column].lists), default="")
    for column, route in found.items():
        if not route.pairs_with(found[deepest]):
            raise LogError(
                f"{quoted(column)} and {quoted(deepest)} are in different lists, so their items "
                "cannot be paired. Take all columns from one list of events, or from outside it."
            )
    return routes


def extract(
    table: pl.DataFrame, lines: Lines, routes: Mapping[str, Route | None], request: Request
) -> RawRows:
    """A row for each event."""
    roots = {
        column: table.get_column(route.fields[0])
        if route
        else request.stand_in(column, table.height)
        for column, route in routes.items()
    }
    found = {column: route for column, route in routes.items() if route}
    absent = routes.keys() - found.keys() - request.partitions.keys()
    rows = RawRows(pl.DataFrame(roots), lines)
    for depth in range(1, max((len(route.fields) for route in found.values()), default=0) + 1):
        columns = rows.table.to_dict()
        for column, route in found.items():
            if 1 < depth <= len(route.fields):
                columns[column] = _field(columns[column], route.fields[depth - 1])
        rows = replace(rows, table=pl.DataFrame(columns))
        if lists := [column for column, route in found.items() if depth in route.lists]:
            rows = _unnest(rows, lists, request)
    columns = rows.table.to_dict()
    for column, route in found.items():
        if route.key is not None:
            columns[column] = _look_up(columns[column], route.key)
        if (route.key is not None or route.is_blind) and not columns[column].count():
            absent.add(column)
    return RawRows(pl.DataFrame(columns), rows.lines, frozenset(absent))


def paths_in(value: Any, prefix: str = "", events: str = "") -> Iterator[tuple[str, str]]:
    """The path of each value in a record, and that of the innermost list around it."""
    if isinstance(value, dict):
        for name, item in value.items():
            yield from paths_in(item, f"{prefix}{name}.", events)
    elif isinstance(value, list):
        key = key_field(value[0]) if value and isinstance(value[0], dict) else None
        for item in value:
            if not key:
                yield from paths_in(item, prefix, prefix[:-1])
            elif isinstance(item, dict):
                yield f"{prefix}{item.get(key)}", events
    elif value is not None:
        yield prefix[:-1], events


def _fields(dtype: object) -> dict[str, pl.DataType]:
    return pl.Schema(dtype.to_schema()) if isinstance(dtype, pl.Struct) else {}


def _is_table(dtype: object) -> bool:
    is_pairs = isinstance(dtype, pl.List) and key_field(_fields(dtype.inner)) is not None
    return is_pairs or isinstance(dtype, pl.Map)


def _route(path: str, fields: Mapping[str, pl.DataType], so_far: Route) -> Route | None:
    for head, rest in _splits(path):
        if (name := find_name(head, fields)) is None:
            continue
        dtype: object = fields[name]
        route = replace(so_far, fields=(*so_far.fields, name))
        # GA4 has a parameter named "value", beside the record of that name.
        field = _fields(_item(dtype)).get(rest or "")
        if rest is not None and _is_table(dtype) and (field is None or field == pl.Struct):
            return replace(route, key=rest)
        if isinstance(dtype, pl.List | pl.Array):
            dtype, route = dtype.inner, replace(route, lists=(*route.lists, len(route.fields)))
        if route.lists and dtype == pl.Null:
            return replace(route, is_blind=True)
        if rest is None:
            if isinstance(dtype, pl.Struct | pl.List | pl.Array | pl.Map | pl.Object):
                example = ".".join([*route.fields, next(iter(_fields(dtype)), "<key>")])
                raise LogError(
                    f"{quoted('.'.join(route.fields))} holds more than one value. "
                    f"Name one by its path, such as {quoted(example)}."
                )
            return route
        if found := _route(rest, _fields(dtype), route):
            return found
    return None


def _item(dtype: object) -> object:
    return dtype.inner if isinstance(dtype, pl.List | pl.Array) else dtype


def _leaves(fields: Mapping[str, pl.DataType]) -> Iterator[str]:
    for name, dtype in fields.items():
        inner = _fields(_item(dtype))
        yield from (f"{name}.{leaf}" for leaf in _leaves(inner)) if inner else [name]


def _field(records: pl.Series, name: str) -> pl.Series:
    """Not by struct.field, which takes some names as patterns."""
    return records.struct.unnest().get_column(name)


def _unnest(rows: RawRows, lists: list[str], request: Request) -> RawRows:
    def lengths(column: str) -> pl.Series:
        values = rows.table.get_column(column)
        return (values.arr if values.dtype == pl.Array else values.list).len().fill_null(0)

    for other in lists[1:]:
        unequal = lengths(other) != lengths(lists[0])
        rows = rows.set_aside(unequal, "malformed", other, request.account)
    empty = lengths(lists[0]) == 0
    request.account.add("no_events", int(empty.sum()), ((at, "") for at in rows.lines[empty]))
    rows = rows.filter(~empty)
    parents = np.repeat(np.arange(rows.table.height), lengths(lists[0]).to_numpy())
    table = pl.DataFrame(
        column.explode(empty_as_null=False) if column.name in lists else column.gather(parents)
        for column in rows.table
    )
    return RawRows(table, rows.lines[parents])


def _look_up(tables: pl.Series, key: str) -> pl.Series:
    tables = tables.map.entries() if tables.dtype == pl.Map else tables
    name = key_field(_fields(_item(tables.dtype))) or ""
    is_wanted = pl.element().struct.field(name).cast(pl.String) == key
    values = _field(tables.list.filter(is_wanted).list.first(), "value")
    if values.dtype != pl.Struct:
        return values
    # GA4 has a field for each type, and fills one.
    used = [column for column in values.struct.unnest() if column.count()]
    if len(used) == 1:
        return used[0]
    merged = pl.repeat(None, len(values), dtype=pl.String, eager=True)
    for column in used:
        merged = merged.fill_null(as_text(column))
    return merged
