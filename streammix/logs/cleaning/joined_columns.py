"""A state or a time that lies in several columns, as one column."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from streammix.config import InputSettings
from streammix.logs.rows import RawRows
from streammix.logs.values import as_name, only_where

_BETWEEN_PARTS = " / "
_MIDNIGHT = r"[T ]00:00(:00(\.0+)?)?Z?$"
_NO_DATE = (
    r"^(1899-12-3[01]|19[07]0-01-01|0 days)[T ]"  # Excel, R and pandas put these before a time.
)


def joined_name(columns: Sequence[str]) -> str:
    return " + ".join(columns)


def with_joined_columns(rows: RawRows, settings: InputSettings) -> RawRows:
    """Each under its `joined_name`."""
    joined = {}
    if len(names := settings.state_columns) > 1:
        joined[joined_name(names)] = joined_state([rows.table.get_column(each) for each in names])
    if len(names := settings.time_columns) > 1:
        joined[joined_name(names)] = joined_time(*map(rows.table.get_column, names))
        if rows.last_column == names[1]:
            rows = replace(rows, last_column=joined_name(names))
    return replace(rows, table=pl.DataFrame(rows.table.to_dict() | joined)) if joined else rows


def joined_state(parts: Sequence[pl.Series]) -> pl.Series:
    """Empty parts are left out."""
    texts = (pl.lit(as_name(part).alias("part")) for part in parts)
    text = pl.select(pl.concat_str(texts, separator=_BETWEEN_PARTS, ignore_nulls=True)).to_series()
    return only_where(text, text != "")


def joined_time(date: pl.Series, time: pl.Series) -> pl.Series:
    """As text, which is then read as any written time is."""
    if date.dtype == pl.Datetime:
        date = date.dt.date()
    if time.dtype == pl.Duration:
        time = time.dt.total_nanoseconds().cast(pl.Time, strict=False)
    if time.dtype in (pl.Time, pl.Datetime):
        time = time.dt.to_string("%H:%M:%S%.f")
    return as_name(date).str.replace(_MIDNIGHT, "") + " " + as_name(time).str.replace(_NO_DATE, "")
