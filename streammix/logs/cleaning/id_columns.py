"""A table's id columns, and warnings where editing seems to have spoiled them."""

import re
from dataclasses import dataclass, field

import polars as pl

from streammix.config import InputSettings
from streammix.logs import ids
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.values import as_name
from streammix.wording import quoted

_EXPONENT = r"-?\d[.,]\d+[eE]\+\d\d$"
_POINT_ZERO = r"^-?(0|[1-9][0-9]*)\.0$"
_LONG_NUMBER = re.compile(r"-?(?P<digits>[0-9]{17,38})(?P<point>\.0)?")
_IDS_TO_TELL = 1000  # Fewer than a batch has, so that its size decides nothing.
_IDS_TO_SUSPECT = 8  # So many whole ids are all round by chance less than once in 60,000 times.
_FLOAT_BITS, _SPREADSHEET_DIGITS = 53, 15
_EXACT_IN_FLOAT = 2**_FLOAT_BITS


@dataclass
class IdReader:
    """For one source."""

    settings: InputSettings
    account: RowAccount
    types: dict[str, str] = field(default_factory=dict)
    """Wide enough for all rows so far."""
    _are_floats: dict[tuple[str, str], bool] = field(default_factory=dict)
    """By file and column: whether whole numbers are written as 7.0."""

    def keys(self, rows: RawRows) -> pl.Series:
        columns = []
        for name in self.settings.session:
            column, own = self._column(rows, name)
            columns.append(column)
            if column.count():
                self.types[name] = ids.common_type([self.types.get(name, own), own])
        self.types = {
            name: self.types[name] for name in self.settings.session if name in self.types
        }
        return ids.encode(columns)

    def _column(self, rows: RawRows, name: str) -> tuple[pl.Series, str]:
        column = rows.table.get_column(name)
        own = ids.UUID if name in rows.uuids else ids.type_name(column)
        column = column.alias("id")  # Polars takes some names as patterns.
        if self.settings.trim_ids and column.dtype in (pl.String, pl.Categorical, pl.Enum):
            column = as_name(column)
        is_edited = rows.is_text and column.dtype == pl.String
        subject = (self.account.file, name)
        if subject not in self._are_floats and (head := _first_ids(column)):
            self._are_floats[subject] = all(re.match(_POINT_ZERO, each) for each in head)
            if _seem_rounded(head):
                self._warn_of_rounding(name)
        if is_edited:
            self._check_text(name, column)
        elif column.dtype.is_float():
            exact = _EXACT_IN_FLOAT if column.dtype == pl.Float64 else 2**24
            if (column.abs() >= exact).any():
                self._warn_of_rounding(name)
        if column.dtype != pl.String or not self._are_floats.get(subject):
            if is_edited:
                self._check_spellings(name, column)
            return column, own
        # pandas writes a column of whole numbers so in any file where one is missing.
        is_float = column.str.contains(_POINT_ZERO)
        own = ids.POINT_ZERO if (is_float | (column == "")).all() else own
        return column.str.strip_suffix(".0").zip_with(is_float.fill_null(False), column), own

    def _check_text(self, name: str, column: pl.Series) -> None:
        # One pass for both faults that show at an id's start; nearly always it finds none.
        odd = column.filter(column.str.contains(rf"^(\s|{_EXPONENT})"))
        if odd.str.contains(r"^\s").any() or column.str.contains(r"\s$").any():
            self.account.warn(
                f"Some ids in {quoted(name)} begin or end with a space, which makes them "
                "other sessions than those without. Set input.trim_ids: true if they are the same."
            )
        if odd.str.contains(f"^{_EXPONENT}").any():
            self._warn_of_rounding(name)

    def _check_spellings(self, name: str, column: pl.Series) -> None:
        with_zero = column.filter(column.str.ends_with(".0"))
        if len(with_zero) and with_zero.str.strip_suffix(".0").is_in(column.implode()).any():
            self.account.warn(
                f"{self.account.file} has ids in {quoted(name)} both as 7 and as 7.0, which "
                "are two sessions. If they are one, export input.session again as text."
            )

    def _warn_of_rounding(self, name: str) -> None:
        self.account.warn(
            f"Some ids in {quoted(name)} have lost digits: a float or a spreadsheet has rounded "
            "them, and may have made several sessions one. Export input.session again, as text."
        )


def _first_ids(column: pl.Series) -> list[str]:
    """As a list: for so few, Python is faster than a call of Polars for each question."""
    if not (column.dtype == pl.String or column.dtype.is_integer()):
        return []
    head = (column.drop_nulls() if column.has_nulls() else column).head(_IDS_TO_TELL)
    return [str(each) for each in set(head.to_list()) - {""}]


def _seem_rounded(head: list[str]) -> bool:
    """Whether long whole ids have just the digits that a float or a spreadsheet keeps.

    Ids made of clocks end in zeros too, but in more of them.
    """
    matches = [match for match in map(_LONG_NUMBER.fullmatch, head) if match]
    if any(match["point"] for match in matches):
        return True
    # Below this, a float has lost too few bits to tell.
    long = [each for match in matches if (each := int(match["digits"])) >= 4 * _EXACT_IN_FLOAT]
    if len(long) < _IDS_TO_SUSPECT:
        return False
    return _has_only(_FLOAT_BITS, 2, long) or _has_only(_SPREADSHEET_DIGITS, 10, long)


def _has_only(digits: int, base: int, numbers: list[int]) -> bool:
    """Whether all end in zeros after so many digits, and not all before."""
    uses_last = False
    for number in numbers:
        length = number.bit_length() if base == 2 else len(str(number))
        kept, lost = divmod(number, base ** (length - digits))
        if lost:
            return False
        uses_last |= kept % base > 0
    return uses_last
