"""Which row groups of a Parquet file the filters rule out, by partition and by statistics alone."""

import json
from collections.abc import Mapping
from typing import Any

import polars as pl

from streammix.logs.cleaning import filters
from streammix.logs.cleaning.times import Clock
from streammix.logs.formats.nested import Route
from streammix.logs.rows import Request

_UNITS: dict[str, Any] = {"milliseconds": "ms", "microseconds": "us", "nanoseconds": "ns"}


def reason_to_skip(
    group: Any, schema: pl.Schema, routes: Mapping[str, Route | None], request: Request
) -> str | None:
    """`group` is Arrow's metadata of a row group."""
    chunks = {each.path_in_schema: each for each in map(group.column, range(group.num_columns))}
    settings, constants, span = request.settings, {}, None
    for name, route in routes.items():
        if route is None:
            constants[name] = request.stand_in(name, 1)
        elif (
            route.is_column
            and not route.in_json
            and (known := _statistics(chunks.get(route.fields[0])))
        ):
            dtype = schema[route.fields[0]]
            if name == settings.time:
                span = _span(known, dtype)
            elif (
                dtype.is_integer() or dtype in (pl.String, pl.Boolean)
            ) and known.min == known.max:
                constants[name] = pl.Series([known.min], dtype=dtype)
    if not filters.is_wanted(constants, 1, settings, request.account).item():
        return "filtered"
    if span is not None and (settings.since or settings.before) and not settings.time_format:
        times = Clock(settings.model_copy(update={"repeated_hour": "skip"})).times(span)
        if times.calendar and not times.values.has_nulls():
            start, end = filters.date_range(settings)
            if times.values[1] < start or times.values[0] >= end:
                return "date_range"
    return None


def rules_out_partition(request: Request) -> bool:
    """Whether the names of a file's folders show that none of its rows is wanted."""
    settings = request.settings
    names = filter(request.is_partition, [*settings.include, *settings.exclude])
    constants = {name: request.stand_in(name, 1) for name in names}
    if not (request.prunes and constants):
        return False
    return not filters.is_wanted(constants, 1, settings, request.account).item()


def _statistics(chunk: Any) -> Any:
    known = chunk and chunk.statistics
    return known if known and known.has_min_max and known.null_count == 0 else None


def _span(known: Any, dtype: pl.DataType) -> pl.Series | None:
    """The earliest and the latest time, if all others are sure to lie between them."""
    if known.physical_type != "INT64":
        return None
    ends = pl.Series([known.min_raw, known.max_raw], dtype=pl.Int64)
    if isinstance(dtype, pl.Datetime) and known.logical_type.type == "TIMESTAMP":
        unit = _UNITS[json.loads(known.logical_type.to_json())["timeUnit"]]
        return ends.cast(pl.Datetime(unit, dtype.time_zone))
    in_one_unit = known.max_raw < 20 * known.min_raw
    return ends if dtype == pl.Int64 and in_one_unit else None
