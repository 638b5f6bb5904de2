"""Parquet, Arrow, JSON Lines, workbooks and tables in memory; flat, nested and in folders."""

import gzip
import json
import pickle

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from log_forms import EVENTS, HEADER, ROWS, TABLE, TRUTH, as_csv, complaint, read, save
from streammix.config import parse_config
from streammix.logs.events import LogReader
from streammix.logs.files import find_files
from streammix.logs.formats import streams

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
KINDS = ["parquet", "arrow", "arrows", "jsonl", "jsonl.gz", "memory"]


def as_jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def written(folder, records, kind):
    path = folder / f"log.{kind}"
    if kind.startswith("jsonl"):
        text = as_jsonl(records).encode()
        return save(path, gzip.compress(text) if kind.endswith("gz") else text)
    table = pl.DataFrame(pa.Table.from_pylist(records))
    if kind == "memory":
        return table
    write = {"parquet": table.write_parquet, "arrow": table.write_ipc}
    write.get(kind, table.write_ipc_stream)(path)
    return path


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "_FIRST_READ", 300)
    monkeypatch.setattr(streams, "_READ", 500)


@pytest.mark.parametrize("kind", KINDS)
class TestEveryKind:
    def test_flat(self, tmp_path, kind):
        records = [{"ID ": a, "Page": f" {b}", "at": c} for a, b, c in ROWS]
        assert read(written(tmp_path, records, kind), batch_rows=7).events == TRUTH

    def test_names_are_never_patterns(self, tmp_path, kind):
        records = [{"^.*$": a, "x": 1, "*": {"^.$": b, "y": 2}, "a.b": c} for a, b, c in ROWS]
        log = written(tmp_path, records, kind)
        assert read(log, session="^.*$", state="*.^.$", time="a.b").events == TRUTH

    def test_lists_of_events(self, tmp_path, kind):
        records = [
            {
                "user": {"id": key},
                "tags": ["x", "y"],
                "hits": [{"at": c, "page": {"path": b}} for a, b, c in ROWS if a == key],
            }
            for key in [*sorted({row[0] for row in ROWS}), "idle"]
        ]
        records.append({"user": {"id": "gone"}, "tags": [], "hits": None})
        log, keys = written(tmp_path, records, kind), {"session": "user.id", "time": "hits.at"}
        result = read(log, state="hits.page.path", batch_rows=200, **keys)
        assert result.events == sorted(TRUTH, key=lambda event: event[0])
        assert (result.set_aside, result.lines("no_events")) == ({"no_events": 2}, [8, 9])
        assert "hits.page.path" in complaint(log, state="hits.page.pth", **keys)
        assert "path" in complaint(log, state="hits.page", **keys)

    def test_lists_in_lists_and_side_by_side(self, tmp_path, kind):
        visits = [{"id": 1, "pages": ["a", "b"], "s": [1, 2]}, {"id": 2, "pages": ["c"], "s": [3]}]
        log = written(tmp_path, [{"visits": visits}], kind)
        result = read(log, session="visits.id", state="visits.pages", time=None, dwell="visits.s")
        assert result.events == [("1", "a", 1), ("1", "b", 2), ("2", "c", 3)]

    def test_event_params(self, tmp_path, kind):
        def parameter(key, text=None, number=None):
            return {"key": key, "value": {"string_value": text, "int_value": number}}

        records = [
            {
                "at": at,
                "params": [parameter("value", page), parameter("sid", number=n)][:: n % 2 or -1],
            }
            for n, (_, page, at) in enumerate(ROWS)
        ]
        log = written(tmp_path, records, kind)
        result = read(log, session="params.sid", state="params.value")
        assert result.events == [(str(n), *event[1:]) for n, event in enumerate(TRUTH)]
        assert result.id_types == {"params.sid": "Int64"}
        assert "params.valeu" in complaint(log, session="params.sid", state="params.valeu")


def test_a_parquet_map_is_looked_in(tmp_path):
    pages = pa.array(
        [[("x", "1"), ("page", row[1])] for row in ROWS], pa.map_(pa.string(), pa.string())
    )
    pq.write_table(TABLE.drop("page").to_arrow().append_column("more", pages), tmp_path / "log")
    assert read(tmp_path / "log", state="more.page").events == TRUTH


def test_unrelated_lists_are_not_paired(tmp_path):
    log = written(
        tmp_path, [{"id": 1, "a": [{"page": "x"}], "b": [{"at": "2024-01-01"}]}], "parquet"
    )
    assert "different lists" in complaint(log, state="a.page", time="b.at")


def test_json_lines_that_change_or_break(tmp_path):
    ids = [*range(30), 2**70, "007", *range(8)]
    records = [
        {**record, "id": key, "extra": [n, {}]}
        for n, (record, key) in enumerate(zip(RECORDS, ids, strict=True))
    ]
    text = as_jsonl(records[:20]) + "\nnot json\n[1]\n" + as_jsonl(records[20:]) + '{"id": 1, "pa'
    result = read(save(tmp_path / "log.json", text.encode("utf-16")), batch_rows=5)
    assert result.events == [(str(key), *event[1:]) for key, event in zip(ids, TRUTH, strict=True)]
    assert result.set_aside == {"malformed": 2, "cut_short": 1}
    assert (result.lines("malformed"), result.id_types) == ([22, 23], {"id": "String"})


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("log.jsonl", '{"id": ' + "[" * 9999 + "]" * 9999 + "}\n", "200 levels"),
        ("log.parquet", "PAR1 and no more", "Cannot read"),
        ("log.parquet", "<html>Access denied</html>", "not a whole parquet"),
    ],
    ids=["deep", "cut", "other"],
)
def test_refusals(tmp_path, name, content, words):
    assert words in complaint(save(tmp_path / name, content))


def test_lines_of_null_are_set_aside(tmp_path):
    result = read(save(tmp_path / "log.jsonl", as_jsonl(RECORDS + [None] * 500)))
    assert (result.events, result.set_aside) == (TRUTH, {"malformed": 500})


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Clicks")
    for row in [[], ["Clicks in March"], [], ["ID", "page", "at", "seconds"]]:
        sheet.append(row)
    for n, (key, page, at) in enumerate(EVENTS):
        sheet.append([7 if key == "7" else key, page, at.replace(tzinfo=None), n / 3e6])
        sheet.append([])
    sheet.append(["x", "y", "never", "long"])
    book.save(tmp_path / "log.xlsx")
    result = read(tmp_path / "log.xlsx")
    assert (result.events, result.lines("no_time")) == (TRUTH, [85])
    dwells = read(tmp_path / "log.xlsx", time=None, dwell="seconds", sheet="clicks").column(2)
    assert dwells == pytest.approx([n / 3e6 for n in range(40)], rel=1e-12)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    assert "input.sheet" in complaint(tmp_path / "log.xlsx")


def test_a_folder_whose_columns_widen_appear_and_move(tmp_path):
    table = TABLE.with_columns(id=pl.int_range(40), label=pl.lit("x"))
    table[:10].drop("label").cast({"id": pl.Int8}).write_parquet(tmp_path / "day-1.parquet")
    table[:0].select("id").write_parquet(tmp_path / "day-2.parquet")
    second = table[10:20].cast({"page": pl.Categorical, "at": pl.Datetime("ms", "Asia/Tokyo")})
    second.select("label", "at", "page", "id").write_parquet(tmp_path / "day-3.parquet")
    table[20:30].cast({"id": pl.Float64}).with_columns(pl.col("at").dt.epoch("ms")).write_ipc(
        tmp_path / "day-4"
    )
    table[30:].write_csv(tmp_path / "day-10.csv")
    for name, content in {
        "_SUCCESS": "",
        ".a.crc": "\0",
        "b.csv": "",
        "c.csv": "id,page,at\n",
    }.items():
        save(tmp_path / name, content)
    result = read(tmp_path, label="label")
    assert result.events == [(str(n), *TRUTH[n][1:], "x" if n > 9 else None) for n in range(40)]
    assert "no column 'label'" in result.warnings
    assert "Did you mean" in complaint(tmp_path / "day-3.parquet", label="lable")


@pytest.mark.parametrize("ending", ["csv", "parquet", "jsonl"])
def test_partition_folders_are_columns(tmp_path, ending):
    for page in "ab":
        (folder := tmp_path / f"page={page}").mkdir()
        if ending == "csv":
            save(folder / "log.csv", as_csv([["id", "n"], [1, 1]]))
        else:
            written(folder, [{"id": 1}], ending)
    assert read(tmp_path, time=None).events == [("1", "a"), ("1", "b")]


def test_a_reader_can_be_sent_to_a_worker(tmp_path):
    source = {
        "path": written(tmp_path, RECORDS, "jsonl"),
        "session": "id",
        "state": "page",
        "time": "at",
    }
    config = parse_config({"input": source, "states": {"rules": [{"regex": "^c", "state": "c"}]}})
    files = find_files(config.input.path)
    reader = pickle.loads(pickle.dumps(LogReader.survey(config, files, {})))
    assert json.loads(json.dumps(reader.findings)) == reader.findings
    assert [batch.events.height for batch in reader.read(files[0], 40)] == [40]
