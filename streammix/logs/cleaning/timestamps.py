"""Times that are written as text, and local times, as nanoseconds since 1970 in UTC."""

import re
from datetime import date

import polars as pl
import pyarrow as pa

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs.cleaning import dates
from streammix.logs.values import only_where
from streammix.wording import quoted

LARGEST_SECONDS = 4_600_000_000  # Differences of nanoseconds within this range fit in 64 bits.
_ISO = r"^(19|20)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?"
_ISO_OFFSET = r"(Z| UTC|[+-][01]\d(:?[0-5]\d)?)"
_PARTS = (
    r"(?i)^(?P<date>.*?\d\.?)(?:(?:T|[\s,:_]+(?:at\s+|-\s+)?)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"(?:\s*(?P<half>[ap])\.?m\b\.?)?|\s*(?P<bare_half>[ap])\.?m\b\.?)"
    r"(?P<zone>.*?)(?P<year>\s\d{4})?)?$"
).replace(r"\d", "[0-9]")  # Other scripts' digits cannot be cast.
_DATE = r"\d{1,4}[-/.](?:\d\d?|[a-zA-Z]{3,9})[-/.]\d{1,4}\.?"
_WITH_COLONS = {  # Times of day in other spellings: ISO's basic form, and 08.30.15 or 08h30.
    r"^(\d{8}|\d{4}-\d\d-\d\d)[T _-](\d\d)(\d\d)(\d\d)": "${1}T${2}:${3}:${4}",
    r"^(\d{8})T(\d\d)(\d\d)($|[^\d:.,])": "${1}T${2}:${3}${4}",
    rf"^({_DATE})[T\s,:_-]+(\d\d?)\.(\d\d)\.(\d\d)($|\D)": "${1} ${2}:${3}:${4}${5}",
    rf"^({_DATE})[T\s,:_-]+(\d\d?)[.h](\d\d)($|[^\d.,:])": "${1} ${2}:${3}${4}",
}
_EPOCH = date(1970, 1, 1)


def from_text(text: pl.Series, settings: InputSettings, order: str | None) -> pl.Series:
    """Null where the text is no time. `order` is that of day and month, if it is known."""
    if settings.time_format:
        return _by_format(text.str.strip_chars(), settings.time_format, settings)
    # Most logs are ISO throughout, which Arrow reads many times as fast.
    has_offsets = bool(re.match(_ISO + _ISO_OFFSET, str(text.drop_nulls().first())))
    regular = text.str.contains(_ISO + _ISO_OFFSET * has_offsets + "$").fill_null(False)
    iso = only_where(text, regular).str.replace(" UTC", "Z", literal=True).to_arrow()
    try:
        times = pl.Series(text.name, iso.cast(pa.timestamp("ns", "UTC" if has_offsets else None)))
    except pa.ArrowInvalid:  # Such as February 30.
        return _by_parts(text, settings, order)
    ticks = from_datetimes(times, settings)
    others = (~regular).arg_true()
    if len(others):
        ticks = ticks.scatter(others, _by_parts(text.gather(others), settings, order))
    return ticks


def from_datetimes(times: pl.Series, settings: InputSettings) -> pl.Series:
    assert isinstance(times.dtype, pl.Datetime)
    factor = {"ns": 1, "us": 10**3, "ms": 10**6}[times.dtype.time_unit]
    ticks = in_range(times.to_physical(), factor)
    return ticks if times.dtype.time_zone else _from_local(ticks, settings)


def in_range(ticks: pl.Series, nanoseconds_a_tick: int) -> pl.Series:
    """Nanoseconds; null where they would overflow."""
    limit = LARGEST_SECONDS * 10**9 // nanoseconds_a_tick
    return only_where(ticks, ticks.is_between(-limit, limit)) * nanoseconds_a_tick


def written_dates(text: pl.Series) -> list[str]:
    """The distinct dates among these times, in order of appearance, unless they are ISO."""
    others = text.filter(~text.str.contains(r"^\d{4}-|^[\d.,]{11,}$").fill_null(True))
    return _dates_in(_split(others)).drop_nulls().unique(maintain_order=True).to_list()


def _split(text: pl.Series) -> pl.DataFrame:
    text = text.str.strip_chars()
    if not text.str.contains(r"[\sT:_]\d\d?:\d\d").all():
        for pattern, spelling in _WITH_COLONS.items():
            text = text.str.replace(pattern, spelling)
    return text.str.extract_groups(_PARTS).struct.unnest()


def _dates_in(parts: pl.DataFrame) -> pl.Series:
    return parts["date"] + parts["year"].fill_null("")  # C's asctime puts the year last.


def _by_format(text: pl.Series, pattern: str, settings: InputSettings) -> pl.Series:
    try:
        times = text.str.to_datetime(pattern, time_unit="us", strict=False)
        # Nanoseconds wrap around beyond 2262, so only times known to be in range are read in them.
        known = in_range(times.to_physical(), 1000).is_not_null()
        if re.search(r"%\.?9?f", pattern):
            times = only_where(text, known).str.to_datetime(pattern, time_unit="ns", strict=False)
    except pl.exceptions.PolarsError as error:
        cause = str(error).splitlines()[0]
        raise LogError(f"input.time_format, {quoted(pattern)}, cannot be used: {cause}") from None
    if pattern.endswith(("Z", "UTC")):
        times = times.dt.replace_time_zone("UTC")
    return from_datetimes(times, settings)


def _by_parts(text: pl.Series, settings: InputSettings, order: str | None) -> pl.Series:
    parts, stated = _split(text), settings.date_order != "auto"
    written, zones = _dates_in(parts), parts["zone"].str.strip_chars().fill_null("")
    days = {}
    for each in written.drop_nulls().unique(maintain_order=True):
        if day := dates.read_date(each, order, stated, text.name):
            days[each] = (day - _EPOCH).days
    offsets = {
        each: dates.read_offset(each, settings.time_zone, text.name) if each else 0
        for each in zones.unique(maintain_order=True)
    }
    hour, minute, second = (
        pl.col(name).cast(pl.Int64, strict=False).fill_null(0)
        for name in ("hour", "minute", "second")
    )
    half = pl.coalesce("half", "bare_half").str.to_lowercase()
    on_the_clock = (hour < 24) | (hour * 3600 + minute * 60 + second == 86400)
    valid = pl.when(half.is_null()).then(on_the_clock).otherwise(hour <= 12)
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    seconds = (
        pl.lit(written.replace_strict(days, default=None, return_dtype=pl.Int64)) * 86400
        + (hour * 3600 + minute * 60 + second)
        - pl.lit(zones.replace_strict(offsets, default=None, return_dtype=pl.Int64))
    )
    whole = parts.select(pl.when(valid & (minute < 60) & (second <= 60)).then(seconds)).to_series()
    fraction = parts["fraction"].fill_null("").str.pad_end(9, "0").str.head(9)
    ticks = (in_range(whole, 10**9) + fraction.cast(pl.Int64, strict=False)).alias(text.name)
    return _from_local(only_where(ticks, zones == ""), settings).zip_with(zones == "", ticks)


def _from_local(ticks: pl.Series, settings: InputSettings) -> pl.Series:
    """A time that the clocks skipped becomes null."""
    zone, rule = settings.time_zone, settings.repeated_hour
    if zone in (None, "UTC"):
        return ticks
    local = ticks.cast(pl.Datetime("ns"))
    first, second = (
        local.dt.replace_time_zone(zone, ambiguous=each, non_existent="null").to_physical()
        for each in ("earliest", "latest")
    )
    if rule == "error" and (first != second).any():
        raise LogError(
            f"the time {local.filter(first != second)[0]} in {quoted(ticks.name)} happened twice "
            f"in {zone}, when the clocks went back. "
            "Set input.repeated_hour to first, second or skip."
        )
    return (
        only_where(first, first == second)
        if rule == "skip"
        else second
        if rule == "second"
        else first
    )
