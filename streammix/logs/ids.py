"""Session ids as one text key, and back.

The key is the same whether an id was stored as a number or as text, so a session hashes alike in
every format, and a column may widen between files.
"""

from collections.abc import Iterable, Mapping

import polars as pl

from streammix.errors import LogError
from streammix.logs.values import binary_as_text
from streammix.wording import quoted

_SEPARATOR, _ESCAPE = "\x1f", "\x1e"
_ESCAPES = {_ESCAPE: _ESCAPE + "0", _SEPARATOR: _ESCAPE + "1"}
_IDS_TO_PROBE = 1000
_NOT_TEXT = "\x1d"  # Before the hex digits of bytes that are no text.
UUID, POINT_ZERO, BYTES = "UUID", "PointZero", "Bytes"
"""Types of id besides Polars's own: UUIDs; whole numbers written as 7.0; and binary values, whose
key is their text if they are text. Under the name Binary, older stores have them all in hex."""
_PLAIN_TYPES = [
    *(pl.Int8, pl.Int16, pl.Int32, pl.Int64, pl.Int128, pl.UInt8, pl.UInt16, pl.UInt32, pl.UInt64),
    *(pl.Float32, pl.Float64, pl.String, pl.Binary, pl.Boolean, pl.Date),
]
_TYPE_NAMED = {str(dtype): dtype() for dtype in _PLAIN_TYPES}
_TYPE_NAMED |= {UUID: pl.String(), POINT_ZERO: pl.String(), BYTES: pl.Binary()}


def type_name(column: pl.Series) -> str:
    """The column's type, as a store records it."""
    dtype = column.dtype
    if isinstance(dtype, pl.Datetime):
        return f"Datetime {dtype.time_unit} {dtype.time_zone or ''}"
    if isinstance(dtype, pl.Decimal):
        return f"Decimal {dtype.precision or 38} {dtype.scale}"
    if isinstance(dtype, pl.Categorical | pl.Enum | pl.Null):
        return "String"
    if dtype == pl.Binary:
        return BYTES
    if str(dtype) not in _TYPE_NAMED:
        raise LogError(
            f"The column {quoted(column.name)} holds {dtype}, which cannot identify a session. "
            "Give input.session a column of text or numbers."
        )
    return str(dtype)


def common_type(names: Iterable[str]) -> str:
    """The narrowest type that holds ids of all these types unchanged."""
    distinct = sorted(set(names))
    if len(distinct) == 1:
        return distinct[0]
    types = [_type_named(name) for name in distinct]
    if types and all(dtype.is_integer() for dtype in types):
        empties = [pl.DataFrame(schema={"id": dtype}) for dtype in types]
        return str(pl.concat(empties, how="vertical_relaxed").dtypes[0])
    return "String"


def encode(columns: list[pl.Series]) -> pl.Series:
    """One key for each row; null where any part of the id is null or empty."""
    texts = [_as_text(column) for column in columns]
    if len(texts) == 1:
        return texts[0]
    parts = [pl.lit(text.str.replace_many(_ESCAPES)) for text in texts]
    return pl.select(pl.concat_str(parts, separator=_SEPARATOR)).to_series()


def decode(keys: pl.Series, types: Mapping[str, str]) -> pl.DataFrame:
    """The id columns, under their own names and types."""
    texts = [keys]
    if len(types) > 1:
        restore = {escaped: plain for plain, escaped in _ESCAPES.items()}
        parts = keys.str.split_exact(_SEPARATOR, len(types) - 1).struct.unnest()
        texts = [part.str.replace_many(restore) for part in parts]
    return pl.DataFrame(
        _from_text(text, dtype).alias(name)
        for text, (name, dtype) in zip(texts, types.items(), strict=True)
    )


def parts(key: str) -> list[str]:
    """Of an id in several columns, each as text."""
    return key.split(_SEPARATOR)


def shown(key: str) -> str:
    """A key as a message gives it."""
    return quoted(key.replace(_SEPARATOR, ", "))


def _type_named(name: str) -> pl.DataType:
    match name.split(" "):
        case ["Datetime", "ns" | "us" | "ms" as unit, zone]:
            return pl.Datetime(unit, zone or None)
        case ["Decimal", precision, scale]:
            return pl.Decimal(int(precision), int(scale))
    return _TYPE_NAMED[name]


def _as_text(column: pl.Series) -> pl.Series:
    column = column.alias("id")  # Polars takes some names as patterns.
    if column.dtype == pl.Binary:
        text = binary_as_text(column, _NOT_TEXT)
    elif column.dtype == pl.Datetime:
        text = column.dt.epoch("ns").cast(pl.String)
    elif column.dtype.is_float():
        # pandas turns integer ids into floats in any file where one is missing.
        text = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif column.dtype.is_integer():
        return _numbers_as_text(column)
    else:
        text = column.cast(pl.String)
    if text.str.len_bytes().min() != 0:
        return text
    return text.set((text == "").fill_null(False), None)


def _numbers_as_text(column: pl.Series) -> pl.Series:
    """Where a session's rows lie together, its id is written once, and shared by them."""
    head = column.head(_IDS_TO_PROBE)
    if len(column) <= _IDS_TO_PROBE or 2 * (head == head.shift()).sum() < len(head):
        return column.cast(pl.String)
    is_first = column.ne_missing(column.shift()).scatter(0, True)
    return column.filter(is_first).cast(pl.String).gather(is_first.cum_sum() - 1)


def _from_text(text: pl.Series, name: str) -> pl.Series:
    if name == POINT_ZERO:
        return text + ".0"
    if name == BYTES:
        plain = text.cast(pl.Binary).bin.encode("hex")
        text = text.str.slice(1).zip_with(text.str.starts_with(_NOT_TEXT), plain)
    dtype = _type_named(name)
    if dtype == pl.Binary:
        return text.str.decode("hex")
    if isinstance(dtype, pl.Datetime):
        return text.cast(pl.Int64).cast(pl.Datetime("ns", dtype.time_zone)).cast(dtype)
    if dtype == pl.Date:
        return text.str.to_date("%Y-%m-%d")
    return text == "true" if dtype == pl.Boolean else text.cast(dtype)
