"""The files of a Delta Lake table at its current version."""

import json
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse
from urllib.request import url2pathname

import pyarrow as pa

from streammix.logs.lakes.members import TableField, TableMember, needs_extra, packed, unreadable

_UNDERSTOOD = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint"),
    *("vacuumProtocolCheck", "variantType"),
}


def members(root: Path) -> list[TableMember]:
    """Oldest first."""
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise needs_extra(root, "a Delta", "delta") from None
    try:
        return _members(DeltaTable(root), root)
    except (DeltaError, pa.ArrowException, OSError, NotImplementedError) as error:
        raise unreadable(root, "Delta", error) from None


def _members(table: Any, root: Path) -> list[TableMember]:
    features = {name.removesuffix("-preview") for name in table.protocol().reader_features or ()}
    if unknown := features - _UNDERSTOOD:
        raise NotImplementedError(f"it uses the feature {min(unknown)}")
    by_number = table.metadata().configuration.get("delta.columnMapping.mode") == "id"
    fields = _fields(json.loads(table.schema().to_json()), by_number)
    deleted = {}
    for batch in table.deletion_vectors() if "deletionVectors" in features else ():
        vectors = pa.record_batch(batch)
        for uri, kept in zip(vectors["filepath"], vectors["selection_vector"], strict=True):
            is_kept = kept.values.to_numpy(zero_copy_only=False)
            deleted[_located(uri.as_py(), root).resolve()] = packed(~is_kept)
    actions = pa.table(table.get_add_actions(flatten=False))
    wanted = [
        name for name in ("path", "modification_time", "partition") if name in actions.schema.names
    ]
    found = []
    for action in sorted(
        actions.select(wanted).to_pylist(),
        key=lambda each: (each["modification_time"], each["path"]),
    ):
        path = _located(action["path"], root)
        constants = {name: _text(value) for name, value in (action.get("partition") or {}).items()}
        found.append(TableMember(path, fields, constants, deleted.pop(path.resolve(), b"")))
    if deleted:
        raise NotImplementedError("a deletion vector belongs to none of its files")
    return found


def _fields(kind: Any, by_number: bool) -> tuple[TableField, ...]:
    if not isinstance(kind, dict):
        return ()
    if kind["type"] != "struct":
        return _fields(kind.get("elementType") or kind.get("valueType"), by_number)
    return tuple(
        TableField(
            each["name"],
            (each["metadata"].get("delta.columnMapping.physicalName", each["name"]),),
            each["metadata"].get("delta.columnMapping.id") if by_number else None,
            _fields(each["type"], by_number),
        )
        for each in kind["fields"]
    )


def _located(uri: str, root: Path) -> Path:
    if uri.startswith("file:"):
        return Path(url2pathname(urlparse(uri).path))
    if "://" in uri:
        raise NotImplementedError(f"its file {uri} is not on this machine")
    return root / unquote(uri)


def _text(value: object) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else str(value)
