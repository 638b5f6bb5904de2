"""Dotted paths, for every format: fields of records, lists of events, and keyed lists."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from pydantic_core import from_json

from streammix.errors import LogError
from streammix.logs.formats.column_types import stored_type, unwrapped
from streammix.logs.formats.json_values import as_column, key_field, pruned
from streammix.logs.names import find_name, names_on, no_such_column, splits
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
    in_json: str | None = None
    """The rest of the path, if the fields lead to text, which may be JSON."""

    @property
    def is_column(self) -> bool:
        return len(self.fields) == 1 and not self.lists and self.key is None

    def pairs_with(self, deeper: "Route") -> bool:
        """Whether the other goes through the same lists, or is a list of values beside this one."""
        depth = max(self.lists, default=0)
        if self.lists == deeper.lists and depth == len(self.fields) == len(deeper.fields):
            depth -= 1
        return self.fields[:depth] == deeper.fields[:depth]


class ShapeError(LogError):
    """A path that does not lead to one value for each event."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


def find_routes(schema: pl.Schema, request: Request) -> dict[str, Route | None]:
    """None where the request must stand in for a column."""
    if request.columns is None:
        return {name: Route((name,)) for name in schema}
    routes = {}
    for column in request.columns:
        try:
            routes[column] = _route(column, schema, Route(()))
        except ShapeError as error:
            error.column = column
            raise
    for column, route in routes.items():
        if route is None and not request.can_do_without(column):
            raise no_such_column(column, list(_leaves(schema)))
    found = {column: route for column, route in routes.items() if route}
    deepest = max(found, key=lambda column: len(found[column].lists), default="")
    for column, route in found.items():
        if not route.pairs_with(found[deepest]):
            raise ShapeError(
                f"{quoted(column)} and {quoted(deepest)} are in different lists, so their items "
                "cannot be paired. Take all columns from one list of events, or from outside it.",
                deepest,
            )
    return routes


def extract(
    table: pl.DataFrame, lines: Lines, routes: Mapping[str, Route | None], request: Request
) -> RawRows:
    """A row for each event."""
    roots = {
        column: unwrapped(table.get_column(route.fields[0]))
        if route
        else request.stand_in(column, table.height)
        for column, route in routes.items()
    }
    found = {column: route for column, route in routes.items() if route}
    absent = {name for name in routes.keys() - found.keys() if not request.is_partition(name)}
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
    rows = RawRows(pl.DataFrame(columns), rows.lines, frozenset(absent))
    rests = {column: route.in_json for column, route in found.items() if route.in_json}
    return follow_into_json(rows, rests, request)


def follow_into_json(rows: RawRows, rests: Mapping[str, str], request: Request) -> RawRows:
    """`rests`: for each column that still holds JSON text, what is left of its path."""
    if not rests:
        return rows
    holders = {column[: -len(rest) - 1]: column for column, rest in rests.items()}
    columns = {name: values for name, values in rows.table.to_dict().items() if name not in rests}
    broken, wanted = np.zeros(rows.table.height, bool), names_on(rests.values())
    for holder, column in holders.items():
        texts = as_text(rows.table.get_column(column))
        values = [pruned(parsed_json(text), wanted) for text in texts]
        columns[holder] = as_column(values)
        is_cut = pl.Series([each is None for each in values], dtype=pl.Boolean)
        is_cut &= texts.str.starts_with("{").fill_null(False) & pl.Series(~broken)
        rows.count_out(is_cut, "malformed", column, request.account)
        broken |= is_cut.to_numpy()
    names, table = rows.table.columns, pl.DataFrame(columns).filter(~broken)
    inner = replace(request, columns=names, optional=frozenset(names))
    found = extract(table, rows.lines[~broken], find_routes(table.schema, inner), inner)
    unseen = {name for name in rests if not found.table.get_column(name).count()}
    absent = rows.absent | unseen
    return replace(rows, table=found.table, lines=found.lines, absent=absent)


def parsed_json(text: str | None) -> Any:
    """An object or a list; None for any other text."""
    try:
        value = from_json(text or "null")
    except ValueError:
        return None
    return value if isinstance(value, dict | list) else None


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
    for head, rest in splits(path):
        if (name := find_name(head, fields)) is None:
            continue
        dtype = stored_type(fields[name])
        route = replace(so_far, fields=(*so_far.fields, name))
        # GA4 has a parameter named "value", beside the record of that name.
        field = _fields(_item(dtype)).get(rest or "")
        if rest is not None and _is_table(dtype) and (field is None or field == pl.Struct):
            return replace(route, key=rest)
        if isinstance(dtype, pl.List | pl.Array):
            dtype = stored_type(dtype.inner)
            route = replace(route, lists=(*route.lists, len(route.fields)))
        if route.lists and dtype == pl.Null:
            return replace(route, is_blind=True)
        if rest is None:
            if isinstance(dtype, pl.Struct | pl.List | pl.Array | pl.Map):
                example = ".".join([*route.fields, next(iter(_fields(dtype)), "<key>")])
                raise ShapeError(
                    f"{quoted('.'.join(route.fields))} holds more than one value. "
                    f"Name one by its path, such as {quoted(example)}."
                )
            return route
        if found := _route(rest, _fields(dtype), route):
            return found
        if dtype in (pl.String, pl.Binary) and rest:
            return replace(route, in_json=rest)
    return None


def _item(dtype: object) -> object:
    return dtype.inner if isinstance(dtype, pl.List | pl.Array) else dtype


def _leaves(fields: Mapping[str, pl.DataType]) -> Iterator[str]:
    for name, dtype in fields.items():
        inner = _fields(_item(dtype))
        yield from (f"{name}.{leaf}" for leaf in _leaves(inner)) if inner else [name]


def _field(records: pl.Series, name: str) -> pl.Series:
    """Not by struct.field, which takes some names as patterns."""
    return unwrapped(records.struct.unnest().get_column(name))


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
        unwrapped(column.explode(empty_as_null=False))
        if column.name in lists
        else column.gather(parents)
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
