"""A table's data file, and what must be known besides its bytes to read it rightly."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from xxhash import xxh3_64_hexdigest

from streammix.errors import LogError
from streammix.logs.names import folded

DROPPED = " (dropped)"
"""After the name of a column that is still in a file, but no longer in its table."""
_FIELD_ID = b"PARQUET:field_id"


class TableField(NamedTuple):
    name: str
    stored_as: tuple[str, ...]
    """Its names in files that do not number their fields."""
    number: int | None
    fields: tuple["TableField", ...] = ()
    """Of a record, or of the records in a list or map."""


@dataclass(frozen=True)
class TableMember:
    path: Path
    fields: tuple[TableField, ...]
    constants: dict[str, str | None] = field(default_factory=dict)
    """Partition values and defaults, for columns that the file does not hold."""
    deleted: bytes = b""
    """From `packed`."""

    def version(self, names: frozenset[str] | None) -> str:
        """A data file never changes, but its deletions and the meaning of these names may."""

        def used(fields: Sequence[TableField]) -> list[object]:
            chosen = (each for each in fields if names is None or folded(each.name) in names)
            return [(*each[:3], used(each.fields)) for each in chosen]

        constants = [
            each for each in self.constants.items() if not names or folded(each[0]) in names
        ]
        return xxh3_64_hexdigest(repr((used(self.fields), constants)).encode() + self.deleted)

    def deleted_rows(self, count: int) -> NDArray[np.bool_] | None:
        if not self.deleted:
            return None
        bits = np.frombuffer(zlib.decompress(self.deleted), np.uint8)
        return np.unpackbits(bits, count=count).view(np.bool_)

    def has_column(self, path: str) -> bool:
        """Whether the table has it, though it may have been added since this file was written."""
        return any(f"{folded(path)}.".startswith(f"{folded(each.name)}.") for each in self.fields)

    def renamed(self, schema: Any) -> Any:
        return pa.schema(_renamed(schema, self.fields))

    def relabelled(self, batch: Any) -> Any:
        schema = self.renamed(batch.schema)
        pairs = zip(batch.columns, schema.types, strict=True)
        columns = [each if each.type == kind else each.view(kind) for each, kind in pairs]
        return pa.record_batch(columns, schema=schema)


def packed(is_deleted: NDArray[np.bool_]) -> bytes:
    """Small enough to send to a worker, and to hold for every file of a table."""
    return zlib.compress(np.packbits(is_deleted).tobytes()) if is_deleted.any() else b""


def needs_extra(root: Path, kind: str, extra: str) -> LogError:
    return LogError(
        f"{root} is {kind} table, whose log says which rows count. To read it, install "
        f"the library for it: pip install 'streammix[{extra}]'"
    )


def unreadable(root: Path, kind: str, cause: object) -> LogError:
    reason = (str(cause).strip() or type(cause).__name__).splitlines()[0].rstrip(".")
    return LogError(
        f"Cannot read the {kind} table {root}: {reason}. Have the engine that writes it rewrite "
        "the table, or export it as Parquet files."
    )


def _renamed(stored: Any, fields: Sequence[TableField]) -> list[Any]:
    by_number = {each.number: each for each in fields if each.number is not None}
    by_name = {name.casefold(): each for each in fields for name in each.stored_as}
    found = []
    for column in stored:
        number = (column.metadata or {}).get(_FIELD_ID)
        is_numbered = number is not None and by_number
        own = (
            by_number.get(int(number or 0)) if is_numbered else by_name.get(column.name.casefold())
        )
        if own is None:
            found.append(column.with_name(column.name + DROPPED))
        else:
            found.append(column.with_name(own.name).with_type(_inside(column.type, own.fields)))
    return found


def _inside(kind: Any, fields: Sequence[TableField]) -> Any:
    if pa.types.is_struct(kind) and fields:
        return pa.struct(_renamed(kind, fields))
    if pa.types.is_map(kind) and fields:
        return pa.map_(kind.key_field, kind.item_field.with_type(_inside(kind.item_type, fields)))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        item = kind.value_field.with_type(_inside(kind.value_type, fields))
        return pa.list_(item) if pa.types.is_list(kind) else pa.large_list(item)
    return kind
