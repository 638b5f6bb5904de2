from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import naive
from support import refusal, run

DISCRETE = {"kind": "discrete"}


def assert_ids_come_back(folder, ids):
    log = pl.concat([ids.with_columns(state=pl.lit(state)) for state in "ab"])
    results = run(folder, log, input={"session": ids.columns, "time": None}, model=DISCRETE)
    assert_frame_equal(results.assignments[ids.columns], ids, check_row_order=False)
    assert results.summary["visits"] == log.height


@pytest.mark.parametrize(
    "ids",
    [
        pl.Series(["007", "7", " 7", "NA", "null", "é", "e\u0301", "x" * 5000, "a\0", "a"]),
        pl.Series([0, 2**64 - 1, 2**63], dtype=pl.UInt64),
        pl.Series([-(2**63), -1, 2**53 + 1, 2**53]),
        pl.Series([1, 2], dtype=pl.Int8),
        pl.Series([1.0, 0.1, 1e300]),
        pl.Series([b"\xff\0", b"\xff"]),
        pl.Series([date(2024, 2, 29), date(1900, 1, 1)]),
        pl.Series([datetime(2024, 1, 1, 0, 0, 0, micro, UTC) for micro in (1, 2)]),
        pl.Series([Decimal("12345678901234567890123"), Decimal(1)]),
        pl.Series([True, False]),
    ],
    ids=lambda ids: str(ids.dtype),
)
def test_an_id_of_any_type_comes_back_untouched(tmp_path, ids):
    assert_ids_come_back(tmp_path, ids.to_frame("visitor id"))


def test_parts_of_an_id_never_run_together(tmp_path):
    first = ["a", "ab", "a\x1f", "a", "a\x1e", "a\x1e1"]
    second = ["bc", "c", "b", "\x1fb", "1b", "b"]
    assert_ids_come_back(tmp_path, pl.DataFrame({"user": first, "^.*$": second, "n": 1}))


def test_a_name_that_looks_like_a_pattern(tmp_path):
    assert_ids_come_back(tmp_path, pl.DataFrame({"^user.*$": ["a", "b"], "*": [1.5, 2.0]}))


def test_two_ids_with_one_hash_are_two_sessions(tmp_path):
    def after_first_word(word):
        digest = (16 * 0x9E3779B97F4A7C15 ^ int.from_bytes(word, "little")) * 0xD6E8FEB86659FD93
        return digest % 2**64 ^ (digest % 2**64) >> 32

    def twin(word):
        rest = after_first_word(word) ^ after_first_word(b"aaaaaaaa") ^ 0x6161616161616161
        return word + rest.to_bytes(8, "little")

    other = next(each for n in range(10**6) if (each := twin(b"%08d" % n)).isascii())
    assert naive.text_hash(other) == naive.text_hash(b"a" * 16)
    assert_ids_come_back(tmp_path, pl.DataFrame({"id": ["a" * 16, other.decode()]}))


def test_an_id_may_widen_between_files(tmp_path):
    (tmp_path / "log").mkdir()
    for name, ids in (("1", pl.Series([7], dtype=pl.Int32)), ("2", pl.Series([7, 2**40]))):
        pl.DataFrame({"session_id": ids, "state": name}).write_parquet(
            tmp_path / f"log/{name}.parquet"
        )
    results = run(tmp_path, "log", input={"time": None}, model=DISCRETE)
    assert results.assignments["session_id"].to_list() == [7, 2**40]


def test_a_hive_folder_can_be_part_of_the_id(tmp_path):
    log = pl.DataFrame({"site": ["x y", "z"], "session_id": 1, "state": "a"})
    log.write_parquet(tmp_path / "log", partition_by="site")
    for path in (tmp_path / "log").rglob("*.parquet"):
        pl.read_parquet(path).drop("site").write_parquet(path)
    source = {"session": ["site", "session_id"], "time": None}
    results = run(tmp_path, "log/*/*.parquet", input=source, model=DISCRETE)
    assert results.assignments["site"].to_list() == ["x y", "z"]


@pytest.mark.parametrize("name", ["cluster", "p_1", "probability"])
def test_an_id_may_not_take_an_output_name(tmp_path, name):
    log = pl.DataFrame({name: [1], "state": ["a"]})
    assert name in refusal(tmp_path, log, input={"session": name, "time": None}, model=DISCRETE)
