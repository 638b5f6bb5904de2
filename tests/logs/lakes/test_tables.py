"""Delta and Iceberg tables, as their own libraries write and change them."""

import json
import shutil
import struct
import sys
import zlib

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestContent
from pyiceberg.typedef import Record
from pyiceberg.types import StringType
from pyroaring import BitMap

from log_forms import clicks, complaint, events_of, prepare, read, save
from streammix.logs.files import find_files

pytestmark = pytest.mark.filterwarnings("ignore:Delete operation did not match")


def arrow(table):
    return table.to_arrow(compat_level=pl.CompatLevel.oldest())


class Delta:
    def __init__(self, folder, table, partition=None, **configuration):
        self.root = folder / "table"
        write_deltalake(
            self.root, arrow(table), partition_by=partition, configuration=configuration
        )

    def append(self, table):
        write_deltalake(self.root, arrow(table), mode="append", schema_mode="merge")

    def delete(self, condition):
        DeltaTable(self.root).delete(condition)

    def compact(self):
        DeltaTable(self.root).optimize.compact()

    def rows(self):
        return pl.DataFrame(pa.table(DeltaTable(self.root).scan()))


class Iceberg:
    def __init__(self, folder, table, partition=None):
        catalog = SqlCatalog("test", uri="sqlite:///:memory:", warehouse=folder.as_uri())
        catalog.create_namespace("db")
        self.root, self.table = folder / "db/t", catalog.create_table("db.t", arrow(table).schema)
        if partition:
            with self.table.update_spec() as spec:
                spec.add_identity(partition)
        self.append(table)

    def append(self, table):
        with self.table.update_schema() as schema:
            schema.union_by_name(arrow(table).schema)
        self.table.append(arrow(table))

    def delete(self, condition):
        self.table.delete(condition)

    def compact(self):
        self.table.overwrite(self.table.scan().to_arrow())

    def rows(self):
        return pl.DataFrame(self.table.scan().to_arrow())


@pytest.fixture(params=[Delta, Iceberg])
def lake(request):
    return request.param


def test_each_update_equals_a_rebuild_of_the_rows_that_the_library_gives(tmp_path, lake):
    table = lake(tmp_path, clicks(60))
    steps = {
        "append": lambda: table.append(
            clicks(6, first=58)[2:].with_columns(pl.col("at").dt.offset_by("1s"))
        ),
        "delete": lambda: table.delete("id > 61"),
        "new column": lambda: table.append(clicks(3, first=70).with_columns(device=pl.lit("tv"))),
        "compaction": table.compact,
    }
    before = prepare(tmp_path / "nightly", table.root)[0].manifest
    for name, step in steps.items():
        step()
        updated, rebuilt = (
            prepare(tmp_path / "nightly", table.root),
            prepare(tmp_path / name, table.rows()),
        )
        assert updated[0].total("events") == table.rows().height
        assert (updated[0].sessions, updated[1]) == (rebuilt[0].sessions, rebuilt[1])
        np.testing.assert_allclose(updated[0].pooled, rebuilt[0].pooled, rtol=1e-9)
        is_kept = updated[0].manifest.segments[0] == before.segments[0]
        assert is_kept == (name != "compaction")


def test_partitions_and_a_column_that_older_files_lack(tmp_path, lake):
    log = clicks(8).with_columns(site=pl.when(pl.col("id") > 2).then(pl.lit("a b/%=")))
    table = lake(tmp_path, log, partition="site")
    table.append(later := clicks(2, first=9).with_columns(site=pl.lit("x"), tier=pl.lit("gold")))
    assert read(table.root, include={"site": "a b/%="}).events == events_of(log[10:])
    assert read(table.root, include={"site": None}).events == events_of(log[:10])
    assert read(table.root, include={"tier": "gold"}).events == events_of(later)
    assert set(read(table.root, state="tier").column(1)) == {"(missing)", "gold"}
    assert "no column 'teir'" in complaint(table.root, state="teir")


def test_any_path_to_a_table_or_a_copy_gives_its_current_rows(tmp_path, lake):
    table = lake(tmp_path / "lake", clicks(8))
    table.delete("id > 5")
    root = shutil.move(table.root, tmp_path / "moved" / "here")
    inside = root / "data" if lake is Iceberg else root
    for path in (root, root.parent, inside, inside / "*.parquet", tmp_path / "**/*.parquet"):
        assert read(path).events == events_of(clicks(5))


def test_a_file_that_a_table_has_dropped_is_refused(tmp_path, lake):
    table = lake(tmp_path, clicks(8))
    first = next(table.root.rglob("*.parquet"))
    table.delete("id > 5")
    assert "no part of its current version" in complaint(first)


def test_without_its_library_a_table_is_refused(tmp_path, lake, monkeypatch):
    table = lake(tmp_path, clicks(2))
    monkeypatch.setitem(sys.modules, {Delta: "deltalake", Iceberg: "pyiceberg"}[lake], None)
    assert f"streammix[{lake.__name__.lower()}]" in complaint(table.root)


def test_delta_columns_are_mapped_to_their_names(tmp_path):
    log = clicks(4).with_columns(more=pl.struct("page"), site=pl.col("id") % 2)
    table = Delta(tmp_path, log, "site", **{"delta.columnMapping.mode": "name"})
    result = read(table.root, state="more.page", include={"site": 1})
    assert result.events == events_of(log.filter(site=1))


def commit(root, *actions):
    number = len(list((root / "_delta_log").glob("*.json")))
    save(root / "_delta_log" / f"{number:020}.json", "\n".join(map(json.dumps, actions)))


def test_a_delta_deletion_vector(tmp_path):
    """The library writes none, so this follows the protocol's own description."""
    table = Delta(tmp_path, clicks(4), **{"delta.enableDeletionVectors": "true"})
    before = find_files([str(table.root)])[0]
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + BitMap([0, 6, 7]).serialize()
    content = struct.pack(">BI", 1, len(bitmap)) + bitmap + struct.pack(">I", zlib.crc32(bitmap))
    vector = {"storageType": "p", "offset": 1, "sizeInBytes": len(bitmap), "cardinality": 3}
    vector["pathOrInlineDv"] = save(table.root / "deletion_vector_1.bin", content).as_uri()
    first = map(
        json.loads, next((table.root / "_delta_log").glob("*.json")).read_text().splitlines()
    )
    added = next(action["add"] for action in first if "add" in action)
    removed = {"path": added["path"], "dataChange": True}
    commit(table.root, {"remove": removed}, {"add": added | {"deletionVector": vector}})
    assert table.rows().height == 17
    assert read(table.root, batch_rows=4, since="2024-01-01").events == events_of(table.rows())
    assert find_files([str(table.root)])[0].version != before.version


def test_a_delta_feature_that_is_not_known_is_refused(tmp_path):
    table, features = Delta(tmp_path, clicks(2)), ["somethingNew"]
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    commit(
        table.root,
        {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}},
    )
    assert "Cannot read the Delta table" in complaint(table.root)


def test_iceberg_columns_go_by_their_numbers(tmp_path):
    table = Iceberg(tmp_path, clicks(4).with_columns(more=pl.struct(old="page"), note=pl.lit("x")))
    before = find_files([str(table.root)], columns=["page"])[0].version
    with table.table.update_schema() as schema:
        schema.rename_column("more.old", "new").delete_column("page")
    assert "no column 'page'" in complaint(table.root)
    with table.table.update_schema() as schema:
        schema.add_column("page", StringType()).rename_column("note", "remark")
    assert read(table.root, state="more.new").events == events_of(clicks(4))
    assert set(read(table.root, state="remark").column(1)) == {"x"}
    table.table.append(arrow(table.rows()[:1].with_columns(page=pl.lit("fresh"))))
    assert read(table.root).column(1) == ["(missing)"] * 20 + ["fresh"]
    assert find_files([str(table.root)], columns=["page"])[0].version != before


def add_deletes(table, rows, content, monkeypatch):
    """The library deletes by rewriting files, so its manifest writer is made to list deletions."""
    pq.write_table(rows, path := table.root / "data" / "deletes.parquet")
    file = DataFile.from_args(
        content=content,
        file_path=path.as_uri(),
        file_format=FileFormat.PARQUET,
        partition=Record(),
        record_count=len(rows),
        file_size_in_bytes=path.stat().st_size,
    )
    with monkeypatch.context() as patch:
        patch.setattr(
            "pyiceberg.manifest.ManifestWriterV2.content", lambda _: ManifestContent.DELETES
        )
        patch.setattr(
            "pyiceberg.table.snapshots.SnapshotSummaryCollector.add_file", lambda *a, **k: 0
        )
        with table.table.transaction() as change, change.update_snapshot().fast_append() as append:
            append.append_data_file(file)


def test_iceberg_deletes_by_position_are_applied_and_those_by_value_refused(tmp_path, monkeypatch):
    table = Iceberg(tmp_path, clicks(4))
    target = next(iter(table.table.scan().plan_files())).file.file_path
    rows = pa.table({"file_path": [target] * 3, "pos": [0, 6, 19]})
    add_deletes(table, rows, DataFileContent.POSITION_DELETES, monkeypatch)
    assert table.rows().height == 17
    assert read(table.root, batch_rows=4).events == events_of(table.rows())
    add_deletes(table, pa.table({"id": [1]}), DataFileContent.EQUALITY_DELETES, monkeypatch)
    assert "equality deletes" in complaint(table.root)


def test_two_newest_metadata_files_are_asked_about(tmp_path):
    table = Iceberg(tmp_path, clicks(2))
    newest = max((table.root / "metadata").glob("*.metadata.json"))
    shutil.copy(newest, newest.with_name(newest.name[:6] + "rival.metadata.json"))
    assert "only its catalog knows" in complaint(table.root)
    assert read(newest).events == events_of(clicks(2))


def test_a_hudi_table_is_refused(tmp_path):
    save(tmp_path / ".hoodie" / "hoodie.properties", "")
    clicks(2).write_parquet(tmp_path / "part.parquet")
    assert "Hudi table" in complaint(tmp_path)
