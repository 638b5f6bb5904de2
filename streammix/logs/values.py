"""A column's values as text, as numbers or as flags, whatever type it has."""

import polars as pl

from streammix.config.text import BLANKS
from streammix.errors import LogError
from streammix.wording import quoted

NO_VALUE = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "<na>"]
"""How exports write that a number is missing. Ids and states are never compared with these."""

FLAG_WORDS = {
    True: ["true", "t", "yes", "y", "1", "1.0"],
    False: ["false", "f", "no", "n", "0", "0.0"],
}
_FLAGS = dict.fromkeys(FLAG_WORDS[True], True) | dict.fromkeys(FLAG_WORDS[False] + NO_VALUE, False)
_GROUPING = "[ '’\u00a0\u202f{}]"
_UTF8_IN_HEX = (  # Without control characters but tabs and line breaks; + is a later byte.
    "^(0[9ad]|[2-7].|c[2-9a-f]+|d.+|e0[ab].+|e[1-9abcef]++|ed[89].+|f0[9ab].++|f[1-3]+++|f48.++)*$"
).replace("+", "[89ab].")
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def as_text(column: pl.Series) -> pl.Series:
    if column.dtype.is_float():
        # pandas turns integers into floats in any file where one is missing.
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype == pl.Duration:
        return column.dt.to_string("polars")
    return binary_as_text(column, "") if column.dtype == pl.Binary else column.cast(pl.String)


def binary_as_text(column: pl.Series, mark: str) -> pl.Series:
    """Hive and Impala store text as bytes. Other bytes become the mark and their hex digits."""
    digits = column.bin.encode("hex")
    is_text = digits.str.contains(_UTF8_IN_HEX).fill_null(True)
    if is_text.all():
        return column.cast(pl.String)
    text = only_where(digits, is_text).str.decode("hex").cast(pl.String)
    return text.zip_with(is_text, mark + digits).alias(column.name)


def as_name(column: pl.Series) -> pl.Series:
    """Trimmed text; null where empty."""
    text = as_text(column).str.strip_chars()
    return only_where(text, text != "")


def tidy_names(values: pl.Series) -> pl.Series:
    """As `as_name`, and without differences that cannot be seen. Slow: for distinct values."""
    text = as_text(values).str.replace_all("\u00a0", " ", literal=True).str.strip_chars(BLANKS)
    return as_name(text).str.normalize("NFC")


def only_where(values: pl.Series, usable: pl.Series) -> pl.Series:
    if usable.all():
        return values
    return pl.select(pl.when(usable).then(values)).to_series().alias(values.name)


def is_empty(column: pl.Series) -> pl.Series:
    """For a column of numbers or times."""
    if column.dtype == pl.String:
        return column.str.strip_chars().str.to_lowercase().is_in(NO_VALUE).fill_null(True)
    return column.is_nan().fill_null(True) if column.dtype.is_float() else column.is_null()


def as_flags(column: pl.Series) -> pl.Series:
    """Empty is false; null where a value is not known to be either."""
    if column.dtype == pl.Boolean:
        return column.fill_null(False)
    words = as_name(column).fill_null("").str.to_lowercase()
    return words.replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)


def as_numbers(column: pl.Series, marks: str) -> pl.Series:
    """Int64 where that loses nothing, or else Float64; null for what is no number.

    `marks` are the decimal marks that 1,234 or 1.234 may be taken to have: see `decimal_marks`.
    """
    if column.dtype.is_integer():
        return column.cast(pl.Int64, strict=False)
    if column.dtype != pl.String:
        return column.cast(pl.Float64).fill_nan(None)
    whole = column.cast(pl.Int64, strict=False)
    if whole.null_count() == column.null_count():
        return whole
    column = column.str.strip_chars()
    whole = column.cast(pl.Int64, strict=False)
    real = column.cast(pl.Float64, strict=False).fill_nan(None)
    if marks != "." or real.null_count() > column.null_count():
        real = _with_marks(column, real, marks)
    return whole if whole.null_count() == real.null_count() else real


def decimal_marks(text: pl.Series) -> set[str]:
    """The decimal marks that some value proves, as 1,5 and 1.234,5 and 1.234.567 prove a comma."""
    text = text.str.strip_chars()
    clear = text.filter(text.str.contains("[.,]") & ~text.str.contains(_EITHER_WAY))
    return {mark for mark in ".," if _read_with(clear, mark).count()}


def could_be_either(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.contains(_EITHER_WAY).fill_null(False)


def _read_with(text: pl.Series, mark: str) -> pl.Series:
    grouping = _GROUPING.format("," if mark == "." else ".")
    pattern = rf"^[+-]?(\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?$"
    plain = text.str.replace_all(grouping, "").str.replace(",", ".", literal=True)
    return only_where(plain.cast(pl.Float64, strict=False), text.str.contains(pattern))


def _with_marks(text: pl.Series, real: pl.Series, marks: str) -> pl.Series:
    """One mark is settled. "?" and a mark: nothing proves it, but such files usually have it."""
    mark, other = (".", ",") if marks[-1] == "." else (",", ".")
    if marks[0] == "?":
        doubtful = text.filter(could_be_either(text) & text.str.contains(other, literal=True))
        if len(doubtful):
            raise LogError(
                f"in {quoted(text.name)}, the {quoted(other)} of {quoted(doubtful[0])} may mark "
                "decimals or thousands. Set input.decimal to the decimal mark, '.' or ','."
            )
    numbers = _read_with(text, mark)
    return numbers.fill_null(_read_with(text, other)).fill_null(real)
