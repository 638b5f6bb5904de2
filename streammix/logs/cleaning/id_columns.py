"""A table's id columns, and warnings where editing seems to have spoiled them."""

import polars as pl

from streammix.config import InputSettings
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.values import as_name
from streammix.wording import quoted

_ROUNDED = r"^\d[.,]\d+E\+\d\d$"


def id_columns(rows: RawRows, settings: InputSettings, account: RowAccount) -> list[pl.Series]:
    columns = [rows.table.get_column(name) for name in settings.session]
    if settings.trim_ids:
        is_text = (pl.String, pl.Categorical, pl.Enum)
        columns = [as_name(column) if column.dtype in is_text else column for column in columns]
    for column in columns:
        if rows.is_text and column.dtype == pl.String:
            _warn_of_damage(column, account)
    return columns


def _warn_of_damage(ids: pl.Series, account: RowAccount) -> None:
    if ids.str.contains(r"^\s").any() or ids.str.contains(r"\s$").any():
        account.warn(
            f"Some ids in {quoted(ids.name)} begin or end with a space, which makes them other "
            "sessions than those without. Set input.trim_ids: true if they are the same."
        )
    if ids.str.contains(_ROUNDED).any():
        account.warn(
            f"Some ids in {quoted(ids.name)} look like 1.23457E+18: a spreadsheet has rounded "
            "them, and may have made several sessions one. Export the column again as text."
        )
