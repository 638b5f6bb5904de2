"""Types that Polars cannot hold, or that hide what they mean, as plain ones."""

import json
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pyarrow as pa

UUID = "arrow.uuid"
_DAY = 86400 * 10**9
_PERIOD_TICKS = {"D": _DAY, "h": _DAY // 24, "min": 60 * 10**9, "s": 10**9, "ms": 10**6, "us": 1000}
_PERIOD_TICKS |= {"ns": 1, "H": _DAY // 24, "T": 60 * 10**9, "S": 10**9, "L": 10**6, "U": 1000}
_PERIOD_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_MONTH_NAMES = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]
_DAY_NAMES = ["MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN"]
_MONTH_DAYS = 30  # As databases count a month in an interval.


def safe_type(kind: Any) -> Any:
    """The nearest Arrow type that Polars takes. It panics on some, even if they are not used."""
    types = pa.types
    if types.is_timestamp(kind):
        return kind if kind.tz is None or _is_zone(kind.tz) else pa.timestamp(kind.unit, "UTC")
    if types.is_struct(kind):
        return pa.struct(map(_safe_field, kind))
    if types.is_map(kind):
        key, item = _safe_field(kind.key_field), _safe_field(kind.item_field)
        return kind if (key, item) == (kind.key_field, kind.item_field) else pa.map_(key, item)
    if types.is_list_view(kind) or types.is_large_list_view(kind):
        return pa.large_list(_safe_field(kind.value_field))
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        item = _safe_field(kind.value_field)
        return kind if item == kind.value_field else pa.large_list(item)
    if types.is_dictionary(kind) or isinstance(kind, pa.BaseExtensionType):
        inner = kind.value_type if types.is_dictionary(kind) else kind.storage_type
        return kind if safe_type(inner) == inner else safe_type(inner)
    if types.is_run_end_encoded(kind):
        return safe_type(kind.value_type)
    if types.is_interval(kind):
        return pa.duration("us")
    return pa.large_string() if types.is_decimal256(kind) or types.is_union(kind) else kind


def safe_schema(schema: Any) -> pl.Schema:
    # Not Schema.empty_table, which imports pandas.
    return pl.DataFrame(pa.Table.from_batches([], pa.schema(map(_safe_field, schema)))).schema


def from_arrow(table: Any) -> pl.DataFrame:
    """Of an Arrow table or batch. UUIDs become their text."""
    fields = list(map(_safe_field, table.schema))
    columns = [
        column if column.type == field.type else _converted(column, field.type)
        for column, field in zip(table.columns, fields, strict=True)
    ]
    frame = pl.DataFrame(pa.table(columns, schema=pa.schema(fields)))
    uuids = uuid_columns(table.schema)
    return (
        pl.DataFrame(uuid_text(each) if each.name in uuids else each for each in frame)
        if uuids
        else frame
    )


def uuid_columns(schema: Any) -> frozenset[str]:
    return frozenset(
        each.name for each in schema if getattr(each.type, "extension_name", 0) == UUID
    )


def uuid_text(column: pl.Series) -> pl.Series:
    if column.dtype != pl.Binary:
        return column
    digits = column.bin.encode("hex").alias("digits").to_frame()
    groups = ((0, 8), (8, 4), (12, 4), (16, 4), (20, 12))
    parts = (pl.col("digits").str.slice(start, length) for start, length in groups)
    return digits.select(pl.concat_str(parts, separator="-")).to_series().alias(column.name)


def with_uuids(table: pl.DataFrame, names: Collection[str]) -> Any:
    """An Arrow table in which these columns of text are UUIDs, a type that Polars lacks."""
    arrow = table.to_arrow(compat_level=pl.CompatLevel.oldest())
    for name in names:
        digits = table.get_column(name).alias("id").str.replace_all("-", "", literal=True)
        content = digits.str.decode("hex").to_arrow(compat_level=pl.CompatLevel.oldest())
        uuids = pa.ExtensionArray.from_storage(pa.uuid(), content.cast(pa.binary(16)))
        arrow = arrow.set_column(table.columns.index(name), name, uuids)
    return arrow


def interval_lengths(column: pl.Series) -> pl.Series:
    """Parquet's INTERVAL: months, days and milliseconds in twelve bytes."""
    content = b"".join(column.fill_null(bytes(12)))
    months, days, millis = np.frombuffer(content, "<u4").reshape(-1, 3).T.astype(np.int64)
    lengths = pl.Series(column.name, (months * _MONTH_DAYS + days) * 86_400_000 + millis)
    return lengths.set(column.is_null(), None).cast(pl.Duration("ms"))


def stored_type(dtype: object) -> object:
    return dtype.ext_storage() if isinstance(dtype, pl.BaseExtension) else dtype


def unwrapped(column: pl.Series) -> pl.Series:
    """An extension type as what it stands for, and Python objects as their text."""
    dtype = column.dtype
    if dtype == pl.Object:
        texts = [None if each is None or each != each else str(each) for each in column]
        return pl.Series(column.name, texts, pl.String)
    if not isinstance(dtype, pl.BaseExtension):
        return column
    stored = column.ext.storage()
    if dtype.ext_name() == "pandas.period":
        return _period_starts(stored, json.loads(dtype.ext_metadata() or "{}").get("freq", ""))
    if dtype.ext_name() == UUID:
        return uuid_text(stored)
    return stored != 0 if dtype.ext_name() == "arrow.bool8" else stored


def _safe_field(field: Any) -> Any:
    return field.with_type(safe_type(field.type))


@lru_cache
def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return name == "UTC" or "/" in name  # Polars lacks some of the names without a region.


def _converted(column: Any, kind: Any) -> Any:
    types = pa.types
    if types.is_interval(column.type):
        micros = [
            each and (each.months * _MONTH_DAYS + each.days) * _DAY // 1000 + each[2] // 1000
            for each in column.to_pylist()
        ]
        return pa.array(micros, kind)
    if types.is_union(column.type):
        return pa.array([None if each is None else str(each) for each in column.to_pylist()], kind)
    if not re.search("list_view|run_end", str(column.type)):  # Arrow casts those wrongly, or not.
        return column.cast(kind)
    return pa.array(column.to_pylist(), kind)


def _period_starts(numbers: pl.Series, frequency: str) -> pl.Series:
    """pandas numbers its periods from the one that holds the start of 1970."""
    unit, _, anchor = frequency.lstrip("0123456789").partition("-")
    ordinals = numbers.fill_null(0).to_numpy()
    if unit in _PERIOD_TICKS:
        step = _PERIOD_TICKS[unit]
        ticks = ordinals * max(step // 1000, 1)
        starts = ticks.astype("datetime64[us]" if step > 1 else "datetime64[ns]")
    elif unit in _PERIOD_MONTHS:
        early = 11 - _MONTH_NAMES.index(anchor or "DEC")  # A fiscal year is named for its end.
        months = ordinals * _PERIOD_MONTHS[unit] - early
        starts = months.astype("datetime64[M]").astype("datetime64[us]")
    elif unit == "W":
        days = 7 * ordinals - 10 + (_DAY_NAMES.index(anchor or "SUN") + 1) % 7
        starts = days.astype("datetime64[D]").astype("datetime64[us]")
    else:
        return numbers
    return pl.Series(numbers.name, starts).set(numbers.is_null(), None)
