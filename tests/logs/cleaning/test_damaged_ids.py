"""Ids that went through floats."""

import random

import polars as pl
import pytest

from log_forms import read, save
from support import run

DRAW = random.Random(1)
LONG = [DRAW.randrange(10**18, 9 * 10**18) for _ in range(20)]


def warnings_for(ids):
    return read(pl.DataFrame({"id": ids, "page": "a"}), time=None).warnings


@pytest.mark.parametrize(
    "ids",
    [
        pl.Series(LONG).cast(pl.Float64),
        pl.Series([2**24 + 1]).cast(pl.Float32),
        [int(float(each)) for each in LONG],
        [str(each)[:15] + "0000" for each in LONG],
        [f"{each:.1f}" for each in LONG],
    ],
    ids=["doubles", "singles", "whole_again", "spreadsheet", "written_out"],
)
def test_rounded_ids_get_a_warning(ids):
    assert "rounded" in warnings_for(ids)


@pytest.mark.parametrize(
    "ids",
    [LONG, [each >> 22 << 22 for each in LONG], [each // 10**6 * 10**6 for each in LONG], [1e15]],
    ids=["whole", "snowflakes", "clocks", "small_floats"],
)
def test_ids_that_only_look_round_get_none(ids):
    assert not warnings_for(ids)


def test_7_and_7_point_0_in_different_files_are_one_id(tmp_path):
    save(tmp_path / "log" / "a.csv", "id,page\n7.0,a\n,a\n8.0,b\n")
    keys = {"input": {"session": "id", "state": "page", "time": None, "exclude": {"id": None}}}
    keys["model"] = {"kind": "discrete"}
    assert run(tmp_path, "log", **keys).assignments["id"].to_list() == ["7.0", "8.0"]
    save(tmp_path / "log" / "b.csv", "id,page\n7,b\n")
    assert run(tmp_path, "log", **keys).assignments["id"].to_list() == ["7", "8"]


def test_so_are_they_where_a_table_has_them_as_text():
    log = pl.DataFrame({"id": ["7.0", None, "8.0"], "page": "a"})
    assert read(log, time=None).column(0) == ["7", "8"]


def test_in_one_file_they_stay_two_with_a_warning(tmp_path):
    result = read(save(tmp_path / "log.csv", "id,page\n7,a\n7.0,b\n"), time=None)
    assert (result.column(0), "7.0" in result.warnings) == (["7", "7.0"], True)
