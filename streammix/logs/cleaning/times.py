"""Times, dwells and orders, as numbers. What cannot be used becomes null."""

from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from streammix.config import InputSettings
from streammix.config.values import SECONDS_IN
from streammix.errors import LogError
from streammix.logs.cleaning import timestamps
from streammix.logs.values import as_numbers, as_text, is_empty, only_where
from streammix.wording import quoted

_EARLIEST_EPOCH, _LATEST_EPOCH = 315_532_800, 4_102_444_800  # 1980 and 2100, in seconds
EPOCH_UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""Ticks a second. From 1980 to 2100 their ranges do not overlap, so size tells the unit."""

_LONGEST_DWELL = 1e30  # Totals of dwells are stored as float32.
_LAST_IN_ORDER = 2**63 - 1
_STOPWATCH = r"^(?:(\d+) days?,? |1899-12-31 )?(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)$"


class Times(NamedTuple):
    values: pl.Series
    """Int64 nanoseconds; or Float64 seconds, for small numbers with fractions."""
    calendar: bool
    """Whether zero is 1970, and not some start of the user's own."""


@dataclass(frozen=True)
class Clock:
    """How one column's values are to be read."""

    settings: InputSettings
    date_order: str | None = None
    decimal_marks: str = "?."

    def times(self, column: pl.Series) -> Times:
        column = plain(column)
        if self.settings.time_format and not column.dtype.is_temporal():
            return Times(self._from_text(as_text(column)), calendar=True)
        if column.dtype.is_temporal():
            return Times(self._from_typed(column), column.dtype in (pl.Datetime, pl.Date))
        numbers, written = self._numbers_and_timestamps(column)
        if written is None:
            return self._from_numbers(numbers)
        epochs = self._from_numbers(numbers)
        return Times(written.fill_null(epochs.values) if epochs.calendar else written, True)

    def dwells(self, column: pl.Series) -> pl.Series:
        """Seconds; NaN where the dwell is empty, and so unknown."""
        column, unit = plain(column), self.settings.time_unit
        if column.dtype in (pl.Datetime, pl.Date):
            raise LogError(f"{quoted(column.name)} holds times, not dwells. Give it to input.time.")
        if column.dtype.is_temporal():
            own = column.dtype.time_unit if isinstance(column.dtype, pl.Duration) else "ns"
            seconds = column.to_physical() * SECONDS_IN[own]
        else:
            numbers = as_numbers(column, self.decimal_marks).cast(pl.Float64)
            seconds = numbers * SECONDS_IN["s" if unit == "auto" else unit]
        if column.dtype == pl.String and seconds.has_nulls():
            seconds = seconds.fill_null(_from_stopwatch(column))
        usable = only_where(seconds, seconds.is_between(0, _LONGEST_DWELL))
        return usable.set(is_empty(column), float("nan")) if usable.has_nulls() else usable

    def orders(self, column: pl.Series, breaks_ties: bool) -> pl.Series:
        """Where the column only breaks ties, an empty order comes last among them."""
        column = plain(column)
        if column.dtype.is_temporal():
            values = column.to_physical() if column.dtype == pl.Time else self._from_typed(column)
        else:
            values, written = self._numbers_and_timestamps(column)
            values = values if written is None else written
        if breaks_ties and values.has_nulls():
            return values.set(is_empty(column), _LAST_IN_ORDER)
        return values

    def _numbers_and_timestamps(self, column: pl.Series) -> tuple[pl.Series, pl.Series | None]:
        """No timestamps if there are none."""
        if column.dtype != pl.String:
            return as_numbers(column, self.decimal_marks), None
        if column.head(1).str.contains(":", literal=True).any():
            written = self._from_text(column)
            numbers = as_numbers(only_where(column, written.is_null()), self.decimal_marks)
        else:
            numbers = as_numbers(column, self.decimal_marks)
            if numbers.null_count() == column.null_count():
                return numbers, None
            written = self._from_text(only_where(column, numbers.is_null()))
        return numbers, written if written.count() else None

    def _from_text(self, text: pl.Series) -> pl.Series:
        return timestamps.from_text(text, self.settings, self.date_order)

    def _from_typed(self, column: pl.Series) -> pl.Series:
        if isinstance(column.dtype, pl.Duration):
            return _nanoseconds(column.to_physical(), column.dtype.time_unit)
        if column.dtype == pl.Time:
            raise LogError(
                f"{quoted(column.name)} has times of day but no dates. Check input.time."
            )
        column = column.cast(pl.Datetime("ms")) if column.dtype == pl.Date else column
        return timestamps.from_datetimes(column, self.settings)

    def _from_numbers(self, numbers: pl.Series) -> Times:
        unit = self.settings.time_unit
        if numbers.dtype.is_float():
            numbers = only_where(numbers, numbers.is_finite())
        if unit == "auto" or not numbers.count():
            return Times(_from_epochs(numbers), calendar=True)
        calendar = 2 * is_epoch(numbers * SECONDS_IN[unit]).sum() > numbers.count()
        if numbers.dtype.is_float() and not calendar:
            return Times(numbers * SECONDS_IN[unit], calendar)
        return Times(_nanoseconds(numbers, unit), calendar)


def plain(column: pl.Series) -> pl.Series:
    """As text, numbers or times."""
    if column.dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Binary):
        return as_text(column)
    if column.dtype == pl.String or column.dtype.is_numeric() or column.dtype.is_temporal():
        return column
    raise LogError(f"{quoted(column.name)} holds {column.dtype}, and not numbers or times.")


def is_epoch(numbers: pl.Series, unit: str = "s") -> pl.Series:
    ticks = EPOCH_UNITS[unit]
    return numbers.is_between(_EARLIEST_EPOCH * ticks, _LATEST_EPOCH * ticks)


def _from_epochs(numbers: pl.Series) -> pl.Series:
    ticks = None
    for unit in EPOCH_UNITS:
        if (fits := is_epoch(numbers, unit)).any():
            own = _nanoseconds(only_where(numbers, fits), unit)
            ticks = own if ticks is None else ticks.fill_null(own)
            if ticks.count() == numbers.count():
                break
    return numbers.clear(len(numbers)).cast(pl.Int64) if ticks is None else ticks


def _nanoseconds(ticks: pl.Series, unit: str) -> pl.Series:
    if ticks.dtype.is_float():
        # A float holds an epoch to a quarter of a microsecond; finer digits are noise.
        micros = (ticks * (SECONDS_IN[unit] * 1e6)).round().cast(pl.Int64, strict=False)
        return timestamps.in_range(micros, 1000)
    return timestamps.in_range(ticks, round(SECONDS_IN[unit] * 1e9))


def _from_stopwatch(text: pl.Series) -> pl.Series:
    """0:01:30, with days as pandas writes them, or with the date that Excel gives a duration."""
    parts = text.str.strip_chars().str.extract_groups(_STOPWATCH).struct.unnest()
    days, hours, minutes, seconds = (
        part.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False) for part in parts
    )
    return days.fill_null(0) * 86400 + hours * 3600 + minutes * 60 + seconds
