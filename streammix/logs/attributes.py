"""Columns that are carried to the results: attributes, the user and the weight."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from streammix.config import InputSettings
from streammix.config.attributes import AttributeSettings
from streammix.errors import LogError
from streammix.logs import ids
from streammix.logs.cleaning.filters import matches
from streammix.logs.cleaning.id_columns import IdReader
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.values import (
    NO_VALUE,
    as_flags,
    as_name,
    as_numbers,
    as_text,
    decimal_marks,
    is_empty,
    only_where,
)
from streammix.wording import quoted

USER, WEIGHT = "user", "weight"
_WHOLE, _REAL, _FLAG, _TEXT = "Int64", "Float64", "Boolean", "String"
_NUMERAL = r"^-?((0|[1-9][0-9]*)([.,][0-9]+)?|\.[0-9]+)([eE][+-]?[0-9]{1,2})?$"  # 007 is a code.
_EXACT_IN_FLOAT = 2**53
_LARGEST_WEIGHT = 1e30  # Weights are kept as float32.


def stored_name(attribute: str) -> str:
    """Among events and in bundles, where no user's name can then clash with streammix's own."""
    return f"attribute:{attribute}"


def user_type_name(column: str) -> str:
    return f"user:{column}"


def source_columns(attributes: Mapping[str, AttributeSettings]) -> list[str]:
    return [each.column or name for name, each in attributes.items()]


def carried_columns(settings: InputSettings) -> list[str]:
    weight = [settings.weight] if settings.weight else []
    return [*source_columns(settings.attributes), *(settings.user or ()), *weight]


def common_type(names: Iterable[str]) -> str:
    """One that holds the values of all these."""
    distinct = set(names)
    numeric = all(name.startswith(("Int", "UInt", "Float")) for name in distinct)
    if len(distinct) > 1 and numeric and any(name.startswith("Float") for name in distinct):
        return _REAL
    return ids.common_type(distinct) if distinct else _TEXT


def typed(texts: pl.Series, kind: str) -> pl.Series:
    """Picked values, which are kept as text since a later file may widen their type."""
    if kind == _FLAG:
        return only_where(texts.str.to_lowercase() == "true", ~is_empty(texts))
    if kind.startswith(("Int", "UInt", "Float")):
        numbers = texts.cast(getattr(pl, kind), strict=False)
        return numbers.fill_nan(None) if numbers.dtype.is_float() else numbers
    return ids.decode(texts, {"value": kind}).to_series()


@dataclass
class AttributeReader:
    """For one source."""

    attributes: Mapping[str, AttributeSettings]
    decimal: str
    types: dict[str, str] = field(default_factory=dict)
    """By stored name, and wide enough for all rows so far. An empty column has none."""

    def values(self, rows: RawRows) -> dict[str, pl.Series]:
        """By stored name: the values to pick from, or else Float64."""
        found = {}
        for name, attribute in self.attributes.items():
            stored = stored_name(name)
            found[stored], own = self._read(attribute.column or name, attribute, rows)
            if own:
                self.types[stored] = common_type([self.types.get(stored, own), own])
        return found

    def numbers(self, name: str, rows: RawRows, cure: str) -> pl.Series:
        """Null where empty. Text that is no number is refused."""
        column = _plain(name, rows)
        if column.dtype != pl.String:
            if not (column.dtype.is_numeric() or column.dtype == pl.Boolean):
                raise LogError(f"{quoted(name)} holds {column.dtype}. {cure}")
            return column.cast(pl.Int8) if column.dtype == pl.Boolean else column
        distinct = column.unique(maintain_order=True).drop_nulls()
        named = distinct if name.startswith(("^", "*")) else distinct.alias(name)  # For complaints.
        numbers = as_numbers(named, self._marks(distinct, rows))
        if len(wrong := distinct.filter(numbers.is_null() & ~is_empty(distinct))):
            if as_flags(distinct).has_nulls():
                raise LogError(f"{quoted(wrong[0])} in {quoted(name)} is no number. {cure}")
            numbers = only_where(as_flags(distinct).cast(pl.Int64), ~is_empty(distinct))
        return column.replace_strict(distinct, numbers, default=None, return_dtype=numbers.dtype)

    def _read(
        self, name: str, attribute: AttributeSettings, rows: RawRows
    ) -> tuple[pl.Series, str | None]:
        is_uuid, column = name in rows.uuids, _plain(name, rows)
        if attribute.reduce == "any":
            is_met = matches(column, attribute.equals) if attribute.equals else _truth(column)
            return is_met.cast(pl.Float64), _FLAG
        if not attribute.picks:
            cure = f"{attribute.reduce} takes numbers; for other values use first, last or any."
            numbers = self.numbers(name, rows, cure)
            real = numbers.cast(pl.Float64)
            whole = (
                numbers.dtype.is_integer()
                and attribute.reduce != "mean"
                and not (real.abs() > _EXACT_IN_FLOAT).any()
            )
            return real, (_WHOLE if whole else _REAL) if numbers.count() else None
        if attribute.type == "text" or is_uuid:
            return as_name(column), _TEXT
        if column.dtype != pl.String:
            return column, ids.type_name(column) if column.count() else None
        column = as_name(column)
        if not rows.is_text:
            return column, _TEXT if column.count() else None
        return self._with_found_type(column, rows)

    def _with_found_type(self, column: pl.Series, rows: RawRows) -> tuple[pl.Series, str | None]:
        """Delimited text has no types of its own."""
        distinct = column.unique().drop_nulls()
        distinct = distinct.filter(~is_empty(distinct))
        if not len(distinct):
            return column, None
        if distinct.str.to_lowercase().is_in(["true", "false"]).all():
            return column, _FLAG
        if not distinct.str.contains(_NUMERAL).all():
            return column, _TEXT
        if distinct.str.contains(",", literal=True).any():
            if self._marks(distinct, rows)[-1] != ",":
                return column, _TEXT
            column = column.str.replace(",", ".", literal=True)
        if distinct.str.contains("[.,eE]").any():
            return column, _REAL
        return column, _TEXT if distinct.cast(pl.Int64, strict=False).has_nulls() else _WHOLE

    def _marks(self, distinct: pl.Series, rows: RawRows) -> str:
        if self.decimal != "auto":
            return self.decimal
        proven = decimal_marks(distinct)
        return proven.pop() if len(proven) == 1 else "?" + rows.usual_decimal


class CarriedReader:
    """For one source of the log."""

    def __init__(self, settings: InputSettings, account: RowAccount) -> None:
        self._attributes = AttributeReader(settings.attributes, settings.decimal)
        self._weight, self._users = settings.weight, None
        if settings.has_own_user:
            self._users = IdReader(settings.model_copy(update={"session": settings.user}), account)

    @property
    def types(self) -> dict[str, str]:
        users = self._users.types if self._users else {}
        return self._attributes.types | {user_type_name(name): own for name, own in users.items()}

    def values(self, rows: RawRows) -> dict[str, pl.Series]:
        found = self._attributes.values(rows)
        if self._users:
            found[USER] = self._users.keys(rows)
        if self._weight:
            found[WEIGHT] = self._weights(self._weight, rows)
        return found

    def _weights(self, name: str, rows: RawRows) -> pl.Series:
        cure = "input.weight takes numbers, zero or more."
        weights = self._attributes.numbers(name, rows, cure).cast(pl.Float64)
        for row in ((weights < 0) | (weights > _LARGEST_WEIGHT)).arg_true().head(1):
            raise LogError(f"line {rows.lines[row]} has the weight {weights[row]:g}. {cure}")
        return weights


def _plain(name: str, rows: RawRows) -> pl.Series:
    column = rows.table.get_column(name).alias("value")  # Polars takes some names as patterns.
    dtype = column.dtype
    if dtype.is_nested():
        raise LogError(
            f"{quoted(name)} holds {dtype}, which is more than one value. As an attribute, "
            "name one of its fields, as in device.category."
        )
    if dtype == pl.Duration:
        return column.dt.total_microseconds() / 1e6
    if dtype == pl.Decimal:
        return column.cast(pl.Float64)
    if dtype.is_float():
        return column.fill_nan(None)
    return as_text(column) if dtype in (pl.Categorical, pl.Enum, pl.Null, pl.Time) else column


def _truth(column: pl.Series) -> pl.Series:
    """Any value counts but an empty one, zero, and a word for no."""
    if column.dtype == pl.Boolean or column.dtype.is_numeric():
        return (column.cast(pl.Float64) != 0).fill_null(False)
    if column.dtype != pl.String:
        return column.is_not_null()
    distinct = column.unique().drop_nulls()
    words = distinct.str.strip_chars().str.to_lowercase()
    is_no = words.is_in([*NO_VALUE, "(not set)"]) | words.str.contains(r"^-?0*[.,]?0*$")
    is_no |= ~as_flags(distinct).fill_null(True)
    return column.is_in(distinct.filter(~is_no).implode()).fill_null(False)
