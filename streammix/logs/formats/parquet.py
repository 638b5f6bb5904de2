"""Parquet. Polars decodes plain columns, fastest; Arrow decodes the rest, and only their leaves."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from streammix.logs.cleaning import filters
from streammix.logs.formats import column_types, columnar
from streammix.logs.formats.columnar import Routes
from streammix.logs.formats.nested import Route, extract, find_routes
from streammix.logs.formats.pruning import reason_to_skip
from streammix.logs.lakes.members import TableMember
from streammix.logs.rows import BREAK, RawRows, Request, numbered, spread

_NEW_TO_POLARS = ("Variant", "Geometry", "Geography")
_GROUPS_TO_SKIM = 8  # Arrow must decode a row group from its start, so a look takes only a few.


def read_parquet(path: Path, request: Request) -> Iterator[RawRows]:
    import pyarrow.parquet  # Slow to load.

    # In nanoseconds, an INT96 outside 1677 to 2262 would wrap around to some other date.
    options = {"pre_buffer": False, "buffer_size": 2**20, "coerce_int96_timestamp_unit": "us"}
    with pyarrow.parquet.ParquetFile(path, **options) as file:
        if file.metadata.num_rows:
            yield from _ParquetFile(path, file, request.member).read(request)


@dataclass(frozen=True)
class _ParquetFile:
    path: Path
    file: Any
    member: TableMember | None

    def read(self, request: Request) -> Iterator[RawRows]:
        routes, groups = find_routes(self.schema, request), range(self.file.num_row_groups)
        # Where rows hold lists, only reading them tells how many events are passed over.
        has_lists = any(route and (route.lists or route.in_json) for route in routes.values())
        is_altered = self.is_renamed or (self.member and self.member.deleted)
        if has_lists or is_altered or not (request.prunes and filters.are_set(request.settings)):
            yield from self._read_groups(groups, routes, request)
            return

        def judge(at: int) -> str | None:
            return reason_to_skip(self.file.metadata.row_group(at), self.schema, routes, request)

        for reason, run in itertools.groupby(groups, judge):
            numbers = list(run)
            alike = range(numbers[0], numbers[-1] + 1)
            if reason is None:
                yield from self._read_groups(alike, routes, request)
                yield BREAK
            elif request.counts_pruned:
                self._count_pruned(alike, reason, request)

    @cached_property
    def stored(self) -> Any:
        return self.file.schema_arrow

    @cached_property
    def named(self) -> Any:
        """The same columns, under the names that their table has for them now."""
        return self.member.renamed(self.stored) if self.member else self.stored

    @cached_property
    def is_renamed(self) -> bool:
        return bool(self.named != self.stored)

    @cached_property
    def schema(self) -> pl.Schema:
        return column_types.safe_schema(self.named)

    @cached_property
    def leaves(self) -> list[Any]:
        return list(self.file.schema)

    @cached_property
    def starts(self) -> list[int]:
        groups = map(self.file.metadata.row_group, range(self.file.num_row_groups))
        return [0, *itertools.accumulate(group.num_rows for group in groups)]

    @cached_property
    def suits_polars(self) -> bool:
        if any(column_types.safe_type(kind) != kind for kind in self.stored.types):
            return False
        outline = str(self.file.schema)
        is_new = any(f"({name}" in outline for name in _NEW_TO_POLARS)
        return not (is_new or self.is_renamed or "(Interval)" in outline)

    def _rows_of(self, groups: range) -> range:
        return range(self.starts[groups.start], self.starts[groups.stop])

    def _count_pruned(self, groups: range, reason: str, request: Request) -> None:
        settings, account = request.settings, request.account
        tested = request.narrowed([*settings.include, *settings.exclude])
        if reason == "filtered" or not tested.columns:
            rows = self._rows_of(groups)
            account.add(reason, len(rows), ((at + 1, "") for at in rows))
            return
        # A row that fails both counts as filtered, as it does in other formats.
        for part in self._read_groups(groups, find_routes(self.schema, tested), tested):
            lines = filters.keep_wanted(part, settings, account).lines
            account.add(reason, len(lines), ((line, "") for line in lines))

    def _read_groups(self, groups: range, routes: Routes, request: Request) -> Iterator[RawRows]:
        is_plain = all(route is None or route.is_column for route in routes.values())
        decode = self._by_polars if is_plain and self.suits_polars else self._by_arrow
        kinds = {name: self._hidden_type(route) for name, route in routes.items() if route}
        deleted = self.member.deleted_rows(self.starts[-1]) if self.member else None
        for first, table in decode(groups, routes, request):
            lines = numbered(first + 1, table.height)
            if deleted is not None:
                live = ~deleted[first : first + table.height]
                table, lines = table.filter(live), lines[live]
            yield _as_meant(extract(table, lines, routes, request), kinds)

    def _by_polars(
        self, groups: range, routes: Routes, request: Request
    ) -> Iterator[tuple[int, pl.DataFrame]]:
        scan = pl.scan_parquet(self.path, glob=False, hive_partitioning=False)
        scan, rows = columnar.select_roots(scan, routes), self._rows_of(groups)
        # Slices, because a streaming scan reads ahead as far as it likes.
        for part in columnar.slices(rows, routes, request, len(rows) / self.starts[-1]):
            yield part.start, scan.slice(part.start, len(part)).collect()

    def _by_arrow(
        self, groups: range, routes: Routes, request: Request
    ) -> Iterator[tuple[int, pl.DataFrame]]:
        used = {leaf.path for to in routes.values() if to for leaf in self._leaves_of(to)}
        leaves = [leaf.path for leaf in self.leaves if leaf.path in used] or [self.leaves[0].path]
        chosen = spread(groups, _GROUPS_TO_SKIM) if request.places else groups
        request.account.is_skimmed |= len(chosen) < len(groups)
        runs = [range(at, at + 1) for at in chosen] if request.places else [groups]
        for run in filter(self._rows_of, runs):
            rows = self._rows_of(run)
            parts = columnar.slices(rows, routes, request, 1 / len(runs))
            wanted, first = {part.start for part in parts}, rows.start
            for batch in self.file.iter_batches(len(parts[0]), run, leaves, use_threads=False):
                if first in wanted or not request.places:
                    named = self.member.relabelled(batch) if self.member else batch
                    yield first, column_types.from_arrow(named)
                first += len(batch)

    def _leaves_of(self, route: Route) -> Iterator[Any]:
        """Those that the route needs, of the hundreds in an analytics export."""
        root = self.stored.names[self.schema.names().index(route.fields[0])]
        wanted = [] if self.is_renamed else ".".join(route.fields).split(".")
        for leaf in (each for each in self.leaves if f"{each.path}.".startswith(f"{root}.")):
            steps = iter(leaf.path.split("."))  # With the format's own names for lists among them.
            if all(step in steps for step in wanted):
                yield leaf

    def _hidden_type(self, route: Route) -> str | None:
        """What Parquet says of a column, and the libraries lose."""
        leaves = list(self._leaves_of(route))
        if any(leaf.physical_type == "INT96" for leaf in leaves):
            return "INT96"
        kind = str(leaves[0].logical_type) if len(leaves) == 1 else None
        return kind if kind in ("UUID", "Interval") else None


def _as_meant(rows: RawRows, kinds: dict[str, str | None]) -> RawRows:
    if not any(kinds.values()):
        return rows
    columns = rows.table.to_dict()
    for name, kind in kinds.items():
        column = columns[name]
        if kind == "INT96" and column.dtype == pl.Datetime:
            instants = column.to_physical().cast(pl.Datetime(column.dtype.time_unit, "UTC"))  # type: ignore[attr-defined]
            columns[name] = instants
        elif kind == "UUID":
            columns[name] = column_types.uuid_text(column)
        elif kind == "Interval" and column.dtype == pl.Binary:
            columns[name] = column_types.interval_lengths(column)
    uuids = frozenset(name for name, kind in kinds.items() if kind == "UUID")
    return replace(rows, table=pl.DataFrame(columns), uuids=uuids)
