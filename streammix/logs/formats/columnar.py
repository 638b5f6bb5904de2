"""Arrow IPC, tables in memory, and what they share with Parquet."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import polars as pl
import pyarrow as pa

from streammix.logs.formats.column_types import from_arrow, safe_schema, uuid_columns
from streammix.logs.formats.nested import Route, extract, find_routes
from streammix.logs.rows import ROWS_A_PLACE, RawRows, Request, numbered, spread

_EVENTS_A_ROW = 64  # Room for the lists in nested rows.

Routes = Mapping[str, Route | None]


def read_arrow(path: Path, request: Request) -> Iterator[RawRows]:
    with pa.memory_map(str(path)) as file:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        stored = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        schema, first = safe_schema(reader.schema), 1
        for batch in filter(len, stored):
            routes = find_routes(schema, request)
            batch = batch.select(roots(routes, schema))
            typed = uuid_columns(batch.schema)
            uuids = frozenset(name for name, to in routes.items() if to and to.fields[0] in typed)
            share = min(batch.nbytes / file.size(), 1)
            for part in slices(range(len(batch)), routes, request, share):
                table = from_arrow(batch.slice(part.start, len(part)))
                rows = extract(table, numbered(first + part.start, len(part)), routes, request)
                yield replace(rows, uuids=uuids)
            first += len(batch)


def read_frame(frame: pl.LazyFrame, request: Request) -> Iterator[RawRows]:
    routes, first = find_routes(frame.collect_schema(), request), 1
    size = rows_at_once(routes, request)
    for table in select_roots(frame, routes).collect_batches(chunk_size=size):
        yield extract(table, numbered(first, table.height), routes, request)
        first += table.height


def is_flat(routes: Routes) -> bool:
    return all(route is None or not (route.lists or route.key) for route in routes.values())


def rows_at_once(routes: Routes, request: Request) -> int:
    return request.batch_rows if is_flat(routes) else max(request.batch_rows // _EVENTS_A_ROW, 256)


def slices(rows: range, routes: Routes, request: Request, share: float = 1) -> list[range]:
    """The rows in batches; or a few at each of the request's places, if these rows are all of the
    source, and otherwise at their share of them.
    """
    size = rows_at_once(routes, request)
    if request.places:
        size = min(size, ROWS_A_PLACE if is_flat(routes) else ROWS_A_PLACE // 8)
    parts = [range(first, min(first + size, rows.stop)) for first in rows[::size]]
    chosen = spread(parts, max(round(request.places * share), 1)) if request.places else parts
    request.account.is_skimmed |= len(chosen) < len(parts)
    return chosen


def roots(routes: Routes, schema: pl.Schema) -> list[str]:
    found = dict.fromkeys(route.fields[0] for route in routes.values() if route)
    return list(found) or schema.names()[:1]


def select_roots(scan: pl.LazyFrame, routes: Routes) -> pl.LazyFrame:
    schema = scan.collect_schema()
    # By position, because Polars takes some names as patterns.
    return scan.select(pl.nth(schema.names().index(root)) for root in roots(routes, schema))
