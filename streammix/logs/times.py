"""Times and dwells, as numbers. What cannot be used becomes null."""

from typing import NamedTuple

import polars as pl

from streammix.config.input import TimeUnit
from streammix.config.values import SECONDS_IN
from streammix.errors import LogError
from streammix.wording import quoted

_EARLIEST_EPOCH, _LATEST_EPOCH = 315_532_800, 4_102_444_800  # 1980 and 2100, in seconds
_LARGEST_SECONDS = 4.6e9  # Differences of nanoseconds within this range fit in 64 bits.
_LONGEST_DWELL = 1e30  # Totals of dwells are stored as float32.


class Times(NamedTuple):
    values: pl.Series
    """Int64 nanoseconds; or Float64 seconds, for small numbers with fractions."""
    calendar: bool
    """Whether zero is 1970, and not some start of the user's own."""


def read_times(column: pl.Series, unit: TimeUnit) -> Times:
    if column.dtype == pl.String and (numbers := as_numbers(column)).count() * 2 > column.count():
        column = numbers
    if column.dtype == pl.String:
        column = column.str.to_datetime(
            "%+", time_unit="ns", time_zone="UTC", strict=False
        ).fill_null(
            column.str.replace(" ", "T", literal=True).str.to_datetime(
                "%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", time_zone="UTC", strict=False
            )
        )
    if column.dtype == pl.Date:
        column = column.cast(pl.Datetime("ms"))
    if isinstance(column.dtype, pl.Datetime | pl.Duration):
        ticks = _nanoseconds(column.to_physical(), column.dtype.time_unit)
        return Times(ticks, calendar=column.dtype == pl.Datetime)
    if not (column.dtype.is_numeric() or column.dtype == pl.Null):
        raise LogError(f"The column {quoted(column.name)} holds {column.dtype}, not times.")
    return _numeric_times(as_numbers(column), unit)


def read_dwells(column: pl.Series, unit: TimeUnit) -> pl.Series:
    """Seconds; NaN where the dwell is empty, and so unknown."""
    if isinstance(column.dtype, pl.Duration):
        unit, column = column.dtype.time_unit, column.to_physical()
    empty = column.is_null()
    if column.dtype == pl.String:
        empty |= column.str.strip_chars() == ""
    seconds = as_numbers(column).cast(pl.Float64) * SECONDS_IN["s" if unit == "auto" else unit]
    return pl.select(
        pl.when(empty | seconds.is_nan())
        .then(float("nan"))
        .when(seconds.is_between(0, _LONGEST_DWELL))
        .then(seconds)
    ).to_series()


def as_numbers(column: pl.Series) -> pl.Series:
    """Int64 where that loses nothing, or else Float64."""
    if column.dtype.is_integer() or column.dtype.is_temporal():
        return column.to_physical().cast(pl.Int64, strict=False)
    if column.dtype != pl.String:
        return column.cast(pl.Float64)
    column = column.str.strip_chars()
    whole = column.cast(pl.Int64, strict=False)
    if whole.null_count() == column.null_count():
        return whole
    real = column.cast(pl.Float64, strict=False)
    return whole if whole.null_count() == real.null_count() else real


def _numeric_times(numbers: pl.Series, unit: TimeUnit) -> Times:
    if numbers.dtype.is_float():
        numbers = _where(numbers, numbers.is_finite())
    typical = numbers.cast(pl.Float64).median()
    if not isinstance(typical, float):
        return Times(numbers.cast(pl.Int64), calendar=True)
    if unit == "auto":
        unit = _epoch_unit(numbers.name, typical)
        numbers = _where(numbers, _is_epoch(numbers * SECONDS_IN[unit]))
    calendar = _EARLIEST_EPOCH <= typical * SECONDS_IN[unit] <= _LATEST_EPOCH
    if numbers.dtype.is_integer():
        return Times(_nanoseconds(numbers, unit), calendar)
    if not calendar:
        return Times(numbers * SECONDS_IN[unit], calendar)
    # A float holds an epoch to a quarter of a microsecond; finer digits are noise.
    micros = (numbers * (SECONDS_IN[unit] * 1e6)).round().cast(pl.Int64, strict=False)
    return Times(_nanoseconds(micros, "us"), calendar)


def _epoch_unit(name: str, typical: float) -> TimeUnit:
    for unit in ("s", "ms", "us", "ns"):
        if _EARLIEST_EPOCH <= typical * SECONDS_IN[unit] <= _LATEST_EPOCH:
            return unit
    raise LogError(
        f"The times in {quoted(name)} are numbers such as {typical:.10g}, which is no epoch time "
        "from 1980 to 2100. Set input.time_unit to ns, us, ms, s, min, h or d."
    )


def _is_epoch(seconds: pl.Series) -> pl.Series:
    return seconds.is_between(_EARLIEST_EPOCH, _LATEST_EPOCH)


def _nanoseconds(ticks: pl.Series, unit: str) -> pl.Series:
    limit = int(_LARGEST_SECONDS / SECONDS_IN[unit])
    return _where(ticks, ticks.is_between(-limit, limit)) * round(SECONDS_IN[unit] * 1e9)


def _where(values: pl.Series, usable: pl.Series) -> pl.Series:
    return values if usable.all() else pl.select(pl.when(usable).then(values)).to_series()
