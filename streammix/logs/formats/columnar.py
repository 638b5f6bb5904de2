"""Parquet, Arrow IPC and tables in memory."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa

from streammix.logs.cleaning import filters
from streammix.logs.formats.nested import Route, extract, find_routes
from streammix.logs.formats.pruning import reason_to_skip
from streammix.logs.rows import BREAK, RawRows, Request, numbered

_EVENTS_A_ROW = 64  # Room for the lists in nested rows.

Routes = Mapping[str, Route | None]


class _Span(NamedTuple):
    rows: range
    groups: list[int] | None
    """The row groups that hold them; None for all."""


def read_parquet(path: Path, request: Request) -> Iterator[RawRows]:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    if not (count := scan.select(pl.len()).collect().item()):
        return
    routes = find_routes(scan.collect_schema(), request)
    # Where rows hold lists, only reading them tells how many events are passed over.
    has_lists = any(route and route.lists for route in routes.values())
    if has_lists or not (request.prunes and filters.are_set(request.settings)):
        yield from _read_span(path, scan, _Span(range(count), None), routes, request)
        return
    for reason, span in _judge_groups(path, scan.collect_schema(), routes, request):
        if reason is None:
            yield from _read_span(path, scan, span, routes, request)
            yield BREAK
        elif request.counts_pruned:
            _count_pruned(path, scan, span, reason, request)


def _open_parquet(path: Path) -> Any:
    import pyarrow.parquet  # Slow to load, and a flat log without filters does not need it.

    return pyarrow.parquet.ParquetFile(path, pre_buffer=False, buffer_size=2**20)


def _judge_groups(
    path: Path, schema: pl.Schema, routes: Routes, request: Request
) -> Iterator[tuple[str | None, _Span]]:
    """Runs of row groups, each with the reason to pass over it, if there is one."""
    with _open_parquet(path) as file:
        metadata = file.metadata
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    starts = [0, *itertools.accumulate(group.num_rows for group in groups)]
    for reason, run in itertools.groupby(
        range(len(groups)), lambda at: reason_to_skip(groups[at], schema, routes, request)
    ):
        numbers = list(run)
        yield reason, _Span(range(starts[numbers[0]], starts[numbers[-1] + 1]), numbers)


def _count_pruned(
    path: Path, scan: pl.LazyFrame, span: _Span, reason: str, request: Request
) -> None:
    settings, account = request.settings, request.account
    tested = request.narrowed([*settings.include, *settings.exclude])
    if reason == "filtered" or not tested.columns:
        account.add(reason, len(span.rows), ((at + 1, "") for at in span.rows))
        return
    # A row that fails both counts as filtered, as it does in other formats.
    for rows in _read_span(path, scan, span, find_routes(scan.collect_schema(), tested), tested):
        lines = filters.keep_wanted(rows, settings, account).lines
        account.add(reason, len(lines), ((line, "") for line in lines))


def _read_span(
    path: Path, scan: pl.LazyFrame, span: _Span, routes: Routes, request: Request
) -> Iterator[RawRows]:
    tables: Iterator[pl.DataFrame]
    if all(route is None or route.is_column for route in routes.values()):
        scan, size = _select_roots(scan, routes), request.batch_rows
        # Slices, because a streaming scan reads ahead as far as it likes.
        tables = (
            scan.slice(first, min(size, span.rows.stop - first)).collect()
            for first in span.rows[::size]
        )
    else:
        tables = _nested_batches(path, span.groups, routes, request)
    return _extract_all(tables, span.rows.start + 1, routes, request)


def read_arrow(path: Path, request: Request) -> Iterator[RawRows]:
    with pa.memory_map(str(path)) as file:
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_stream(file) if is_stream else pa.ipc.open_file(file)
        stored = reader if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        schema = pl.DataFrame(reader.schema.empty_table()).schema
        first = 1
        for batch in filter(len, stored):
            routes = find_routes(schema, request)
            size, batch = _rows_at_once(routes, request), batch.select(_roots(routes, schema))
            for start in range(0, len(batch), size):
                table = pl.DataFrame(batch.slice(start, size))
                yield extract(table, numbered(first + start, table.height), routes, request)
            first += len(batch)


def read_frame(frame: pl.LazyFrame, request: Request) -> Iterator[RawRows]:
    routes = find_routes(frame.collect_schema(), request)
    size = _rows_at_once(routes, request)
    tables = _select_roots(frame, routes).collect_batches(chunk_size=size)
    return _extract_all(tables, 1, routes, request)


def _rows_at_once(routes: Routes, request: Request) -> int:
    flat = all(route is None or not (route.lists or route.key) for route in routes.values())
    return request.batch_rows if flat else max(request.batch_rows // _EVENTS_A_ROW, 256)


def _roots(routes: Routes, schema: pl.Schema) -> list[str]:
    roots = dict.fromkeys(route.fields[0] for route in routes.values() if route)
    return list(roots) or schema.names()[:1]


def _select_roots(scan: pl.LazyFrame, routes: Routes) -> pl.LazyFrame:
    schema = scan.collect_schema()
    # By position, because Polars takes some names as patterns.
    return scan.select(pl.nth(schema.names().index(root)) for root in _roots(routes, schema))


def _extract_all(
    tables: Iterable[pl.DataFrame], first: int, routes: Routes, request: Request
) -> Iterator[RawRows]:
    for table in tables:
        yield extract(table, numbered(first, table.height), routes, request)
        first += table.height


def _nested_batches(
    path: Path, groups: list[int] | None, routes: Routes, request: Request
) -> Iterator[pl.DataFrame]:
    """Arrow decodes only the leaves that are asked for, of the hundreds in an analytics export."""

    def is_needed(leaf: str, route: Route) -> bool:
        steps = iter(leaf.split("."))  # With the format's own names for lists among them.
        wanted = ".".join(route.fields).split(".")
        return leaf.startswith(route.fields[0]) and all(step in steps for step in wanted)

    with _open_parquet(path) as file:
        leaves = [
            column.path
            for column in file.schema
            if any(is_needed(column.path, route) for route in routes.values() if route)
        ]
        size = _rows_at_once(routes, request)
        yield from map(
            pl.DataFrame, file.iter_batches(size, groups, columns=leaves, use_threads=False)
        )
