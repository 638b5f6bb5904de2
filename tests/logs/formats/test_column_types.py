"""Every type of column opens, or is left alone."""

import json
import uuid
from datetime import UTC, datetime, timedelta

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from log_forms import ROWS, TABLE, TRUTH, as_csv, complaint, nanoseconds, read, save
from support import command, run

COUNT = TABLE.height
UUIDS = [uuid.UUID(int=3**80 + n % 7) for n in range(COUNT)]
ODD = {
    "offset": pa.array(range(COUNT), pa.timestamp("us", "+05:30")),
    "no_zone": pa.array(range(COUNT), pa.timestamp("ms", "Nowhere/Land")),
    "far": pa.array([{"t": 2**60}] * COUNT, pa.struct([("t", pa.timestamp("us", "-03:30"))])),
    "wide": pa.array(range(COUNT), pa.decimal256(60, 2)),
    "view": pa.array([[1]] * COUNT, pa.list_view(pa.int8())),
    "bytes": pa.array([b"\xff\xfe"] * COUNT),
    "flag": pa.array([1] * COUNT, pa.bool8()),
    "span": pa.array(pd.interval_range(0, COUNT).array),
    "lasted": pa.array(range(COUNT), pa.duration("s")),
    "none": pa.nulls(COUNT),
}


def written(folder, kind, **columns):
    table = pa.table({**{name: TABLE[name].to_arrow() for name in TABLE.columns}, **columns})
    if kind == "parquet":
        pq.write_table(table, folder / "log")
    else:
        with pa.ipc.new_file(folder / "log", table.schema) as writer:
            writer.write(table)
    return folder / "log"


@pytest.fixture(params=["parquet", "arrow"])
def kind(request):
    return request.param


def test_a_column_that_is_not_used_stops_nothing(tmp_path, kind):
    only_arrow = {
        "interval": pa.array([(1, 2, 3)] * COUNT, pa.month_day_nano_interval()),
        "runs": pa.RunEndEncodedArray.from_arrays([COUNT], ["a"]),
    }
    log = written(tmp_path, kind, **ODD, **(only_arrow if kind == "arrow" else {}))
    assert read(log).events == TRUTH
    assert "40 events, 7 sessions, 5 states" in command("init", log).stdout


@pytest.mark.parametrize("zone", ["+05:30", "-00:45", "EST5EDT", "Asia/Kathmandu"])
def test_any_zone_is_the_same_instant(tmp_path, kind, zone):
    log = written(tmp_path, kind, at=TABLE["at"].to_arrow().cast(pa.timestamp("us", zone)))
    assert read(log, since="2024-01-01", time_zone="Asia/Tokyo").events == TRUTH


@pytest.mark.parametrize("nested", [False, True])
def test_int96_is_an_instant(tmp_path, nested):
    at = pa.array([*TABLE["at"][:-1], datetime(9999, 12, 31, tzinfo=UTC)]).cast(pa.timestamp("us"))
    table = TABLE.with_columns(at=pl.Series(at)).with_columns(more=pl.struct("at")).to_arrow()
    pq.write_table(
        table, tmp_path / "log", use_deprecated_int96_timestamps=True, store_schema=False
    )
    result = read(tmp_path / "log", time="more.at" if nested else "at", time_zone="Europe/Paris")
    assert (result.events, result.set_aside) == (TRUTH[:-1], {"no_time": 1})


@pytest.mark.parametrize("unit", ["s", "min", "h", "D", "W", "W-WED", "M", "Q", "Q-MAR", "Y-JUN"])
def test_a_period_is_its_start(tmp_path, unit):
    periods = pd.period_range("2001-03-09", periods=COUNT, freq=unit)
    log = written(tmp_path, "parquet", at=pa.array(periods.array))
    assert read(log).column(2) == [each.start_time.value for each in periods]


def test_a_uuid_is_the_same_id_as_its_text(tmp_path, kind):
    log = written(tmp_path, kind, id=pa.array([each.bytes for each in UUIDS], pa.uuid()))
    labels = save(tmp_path / "labels.csv", f"id,kind\n{UUIDS[0]},buyer\n")
    result = read(log, label="kind", label_file=labels)
    assert (result.column(0), result.id_types) == (list(map(str, UUIDS)), {"id": "UUID"})
    assert result.column(3) == ["buyer" if each == UUIDS[0] else None for each in UUIDS]


def test_uuids_are_uuids_in_the_results(tmp_path):
    log = written(tmp_path, "parquet", id=pa.array([each.bytes for each in UUIDS], pa.uuid()))
    results = run(tmp_path, log, input={"session": "id", "state": "page", "time": "at"})
    found = duckdb.sql(f"select id from '{results.folder}/assignments/*.parquet'").fetchall()
    assert {each for (each,) in found} == set(UUIDS)
    command("export", tmp_path / "out", "--only", "assignments", "--output", tmp_path / "csv")
    assert set(pl.read_csv(tmp_path / "csv/assignments.csv")["id"]) == set(map(str, UUIDS))


def test_binary_text_is_text(tmp_path, kind):
    columns = {
        name: pa.array([row[at].encode() for row in ROWS]) for at, name in enumerate(TABLE.columns)
    }
    assert read(written(tmp_path, kind, **columns)).events == TRUTH


def test_what_duckdb_writes(tmp_path):
    duckdb.sql(
        f"""copy (select '{UUIDS[0]}'::uuid id, '{{"page": "home"}}'::json more,
        {{'a': 1}}::variant v, interval '1 day 90 seconds' spent)
        to '{tmp_path / "log"}' (format parquet)"""
    )
    result = read(tmp_path / "log", state="more.page", time=None, dwell="spent")
    assert result.events == [(str(UUIDS[0]), "home", timedelta(days=1, seconds=90).total_seconds())]
    assert command("init", tmp_path / "log").exit_code == 0


@pytest.mark.parametrize("form", ["parquet", "csv", "ndjson"])
def test_json_text_in_a_column(tmp_path, form):
    texts = [json.dumps({"$id": key, "url": {"path": page}}) for key, page, _ in ROWS]
    table = pl.DataFrame({"props": [*texts[:-1], texts[-1][:9]], "at": [row[2] for row in ROWS]})
    getattr(table, f"write_{form}")(log := tmp_path / "log")
    result = read(log, session="props.$id", state="props.url.path")
    assert (result.events, result.set_aside) == (TRUTH[:-1], {"malformed": 1})
    assert "props.url.pth" in complaint(log, session="props.$id", state="props.url.pth")


def test_json_text_that_lists_the_events(tmp_path):
    hits = json.dumps([{"page": "a", "at": "2024-01-01"}, {"page": "b", "at": "2024-01-02"}])
    log = save(tmp_path / "log.csv", as_csv([["id", "hits"], ["u", hits]]))
    days = [nanoseconds(datetime(2024, 1, day, tzinfo=UTC)) for day in (1, 2)]
    assert read(log, state="hits.page", time="hits.at").events == list(
        zip("uu", "ab", days, strict=True)
    )
