"""What lies beside a log's files is passed over, and named."""

import json

import pytest

from log_forms import CLEAN, TRUTH, complaint, read, save
from streammix.logs.files import find_files

BESIDE = [
    *("day.csv._COPYING_", "day.csv.tmp", "day.csv.part", "day.csv.bak", "day.csv~", "~$day.csv"),
    *("day.csv.3fA2b9c1", "manifest", "0000_manifest.json", "day.csv.metadata", "day.csv.sha256"),
]


@pytest.mark.parametrize("pattern", ["", "*"])
def test_copies_and_manifests(tmp_path, pattern):
    for name in ["day.csv", "README.md", *BESIDE]:
        save(tmp_path / name, CLEAN)
    notes = []
    files = find_files([str(tmp_path / pattern)], note=notes.append)
    assert [file.path for file in files] == [str(tmp_path / "day.csv")]
    assert f"Passed over {len(BESIDE)} files" in notes[0]
    assert "'0000_manifest.json'" in notes[0]


def test_a_file_that_is_asked_for_is_read_whatever_its_name(tmp_path):
    log = save(tmp_path / "day.bak", CLEAN)
    assert read(log).events == read(tmp_path / "*.bak").events == TRUTH
    assert "'day.bak'" in complaint(tmp_path)


def test_only_what_a_spark_stream_committed_counts(tmp_path):
    for name in ("a", "b", "c", "failed"):
        save(tmp_path / "day=1" / f"part-{name}.csv", CLEAN)
    for batch, names in {"8": "a", "9.compact": "ab", "10": "c"}.items():
        entries = ({"path": f"hdfs://x/day=1/part-{n}.csv", "action": "add"} for n in names)
        save(tmp_path / "_spark_metadata" / batch, "\n".join(["v1", *map(json.dumps, entries)]))
    assert read(tmp_path).events == read(tmp_path / "*/*.csv").events == TRUTH * 3
    save(tmp_path / "_spark_metadata" / "12", "v1")
    assert "Batch 11" in complaint(tmp_path)


def test_only_what_databricks_committed_counts(tmp_path):
    for write in "123":
        save(tmp_path / f"part-0-tid-{write}-x.csv", CLEAN)
        save(tmp_path / f"_started_{write}", "")
    save(tmp_path / "_committed_1", '{"added": ["part-0-tid-1-x.csv"], "removed": []}')
    save(tmp_path / "_committed_2", '{"added": [], "removed": ["part-0-tid-1-x.csv"]}')
    assert [file.path[-11:] for file in find_files([str(tmp_path)])] == ["tid-2-x.csv"]
