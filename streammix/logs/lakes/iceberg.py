"""The files of an Iceberg table at its current snapshot, found without a catalog."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from streammix.errors import LogError
from streammix.logs.lakes.members import TableField, TableMember, needs_extra, packed, unreadable

METADATA = re.compile(r"v?(\d+)\b.*\.metadata\.json(\.gz)?")


def members(root: Path, metadata: Path | None = None) -> list[TableMember]:
    """Oldest first. `metadata` is the file that describes the table; by default the newest."""
    try:
        import pyiceberg  # noqa: F401
    except ImportError:
        raise needs_extra(root, "an Iceberg", "iceberg") from None
    metadata = metadata or _newest_metadata(root)
    try:
        return _members(_load(root, metadata))
    except Exception as error:  # The library's errors have no common base.
        raise unreadable(root, "Iceberg", error) from None


def _newest_metadata(root: Path) -> Path:
    versions = defaultdict(list)
    for path in sorted((root / "metadata").iterdir()):
        if match := METADATA.fullmatch(path.name):
            versions[int(match[1])].append(path)
    # Two newest files come of a failed commit, and two first ones of a table made anew.
    if rivals := [versions[at] for at in (max(versions), 0) if len(versions.get(at, ())) > 1]:
        raise LogError(
            f"The Iceberg table {root} has both {rivals[0][0].name} and {rivals[0][1].name}, so "
            "only its catalog knows which is current. Give input.path that .metadata.json file."
        )
    return versions[max(versions)][0]


def _load(root: Path, path: Path) -> Any:
    from pyiceberg.catalog.noop import NoopCatalog
    from pyiceberg.io.pyarrow import PyArrowFileIO
    from pyiceberg.serializers import FromInputFile
    from pyiceberg.table import StaticTable

    metadata = FromInputFile.table_metadata(PyArrowFileIO().new_input(str(path)))
    written_at = _without_scheme(metadata.location).rstrip("/") + "/"

    class LocalFiles(PyArrowFileIO):
        """The table's paths are absolute, and it may have been copied here from anywhere."""

        def locate(self, location: str) -> Path:
            if (plain := _without_scheme(location)).startswith(written_at):
                return root / plain.removeprefix(written_at)
            if "://" in plain:
                raise NotImplementedError(f"its file {location} is not on this machine")
            return Path(plain)

        def new_input(self, location: str) -> Any:
            return super().new_input(str(self.locate(location)))

    return StaticTable(("log", "table"), metadata, str(path), LocalFiles(), NoopCatalog("none"))


def _without_scheme(location: str) -> str:
    return re.sub("^file:(//)?", "", location)


def _members(table: Any) -> list[TableMember]:
    if (snapshot := table.current_snapshot()) is None:
        return []
    tasks = list(table.scan().plan_files())
    ages = {
        entry.data_file.file_path: entry.sequence_number or 0
        for manifest in snapshot.manifests(table.io)
        for entry in manifest.fetch_manifest_entry(table.io)
    }
    tasks.sort(key=lambda task: (ages[task.file.file_path], task.file.file_path))
    fields, deleted = (
        _fields(table.schema().as_struct(), table.name_mapping()),
        _deleted(table, tasks),
    )
    found = []
    for file in (task.file for task in tasks):
        if file.file_format.name != "PARQUET":
            raise NotImplementedError(f"its data files are {file.file_format.name}, not Parquet")
        path = table.io.locate(file.file_path)
        gone = deleted.get(file.file_path, b"")
        found.append(TableMember(path, fields, _constants(table, file), gone))
    return found


def _fields(kind: Any, mapping: Any) -> tuple[TableField, ...]:
    """`mapping` has the names that fields go by in files imported without their numbers."""
    known = {each.field_id: each for each in mapping or ()}
    if inner := getattr(kind, "element_field", None) or getattr(kind, "value_field", None):
        return _fields(inner.field_type, getattr(known.get(inner.field_id), "fields", None))
    return tuple(
        TableField(
            each.name,
            tuple(getattr(known.get(each.field_id), "names", [each.name])),
            each.field_id,
            _fields(each.field_type, getattr(known.get(each.field_id), "fields", None)),
        )
        for each in getattr(kind, "fields", ())
    )


def _constants(table: Any, file: Any) -> dict[str, str | None]:
    from pyiceberg.transforms import IdentityTransform

    columns = {each.field_id: each for each in table.schema().fields}
    values = {at: each.initial_default for at, each in columns.items()}
    for at, part in enumerate(table.specs()[file.spec_id].fields):
        if isinstance(part.transform, IdentityTransform) and part.source_id in columns:
            values[part.source_id] = file.partition[at]
    spelled = IdentityTransform().to_human_string
    return {
        columns[at].name: spelled(columns[at].field_type, value)
        for at, value in values.items()
        if value is not None
    }


def _deleted(table: Any, tasks: list[Any]) -> dict[str, bytes]:
    """By data file. Each file of deletions is read once, however many it applies to."""
    applies = defaultdict(list)
    for task in tasks:
        for deletions in task.delete_files:
            if deletions.content.name != "POSITION_DELETES":
                raise NotImplementedError("it has equality deletes")
            applies[deletions.file_path, deletions.file_format.name].append(task.file)
    found: dict[str, bytes] = {}
    for (location, kind), files in applies.items():
        positions = _positions(table.io.locate(location), kind)
        for file in (each for each in files if each.file_path in positions):
            earlier = TableMember(Path(), (), deleted=found.get(file.file_path, b""))
            marks = earlier.deleted_rows(file.record_count)
            marks = np.zeros(file.record_count, bool) if marks is None else marks
            marks[np.asarray(positions[file.file_path])] = True
            found[file.file_path] = packed(marks)
    return found


def _positions(path: Path, kind: str) -> dict[str, Any]:
    import pyarrow.parquet
    from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
    from pyiceberg.table.puffin import PuffinFile

    if kind == "PUFFIN":
        vectors = deletion_vectors_from_puffin_file(PuffinFile(path.read_bytes()))
        return {each.referenced_data_file: each.to_vector() for each in vectors}
    if kind != "PARQUET":
        raise NotImplementedError(f"its deletions are {kind}, not Parquet")
    rows = pyarrow.parquet.ParquetFile(path).read(["file_path", "pos"])
    groups = pa.TableGroupBy(rows, "file_path").aggregate([("pos", "list")])
    return {
        name.as_py(): places.values
        for name, places in zip(groups["file_path"], groups["pos_list"], strict=True)
    }
