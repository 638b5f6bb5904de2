"""The look at what was read: each warning names its cause, and a sound log gets none."""

import itertools
import random
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from log_forms import START, clicks, prepare, save
from streammix.errors import InputError
from streammix.store.orders import with_one_order

LOG = clicks().with_columns(pl.col("id").cast(pl.String))
UNTIMED = {"input": {"time": None}, "model": {"kind": "discrete"}}


def with_id(name, sessions):
    return pl.concat([LOG, clicks(sessions, first=40).with_columns(id=pl.lit(name))])


def in_year(year, sessions=1):
    return clicks(sessions, first=100, start=datetime(year, 1, 1, tzinfo=UTC))


@pytest.mark.parametrize(
    ("log", "sections"),
    [
        (LOG, {"input": {"exclude": {"id": [None], "page": ["cart", "never"]}}}),
        (LOG, {"input": {"include": {"page": ["HOME", "home", "item", "cart"]}}}),
        (with_id("NA", 1), {}),
        (with_id("0", 3), {}),
        (with_id("robot", 12), {"sessions": {"max_visits": 9}}),
        (LOG.with_columns(pl.col("at").dt.date()), {}),
        (pl.concat([LOG, LOG]), {"sessions": {"duplicates": "drop"}}),
        (pl.concat([in_year(year, 2) for year in range(1990, 2024, 4)]), {}),
    ],
    ids=[
        "filters",
        "spellings",
        "named_na",
        "zero",
        "capped",
        "coarse_clock",
        "dropped",
        "decades",
    ],
)
def test_no_false_alarm(tmp_path, log, sections):
    assert prepare(tmp_path, log, **sections)[1] == ""


@pytest.mark.parametrize(
    ("log", "sections", "words"),
    [
        (with_id("undefined", 3), {}, ["'undefined'", "9.1%", "placeholder", "input.exclude"]),
        (with_id("Total", 1), {}, ["'Total'", "totals row"]),
        (with_id("robot", 12), {}, ["'robot'", "28.6%", "sessions.max_visits"]),
        (
            with_id("-1", 8).with_columns(user=pl.int_range(190) // 5),
            {"input": {"session": ["user", "id"]}},
            ["'-1' in 'id'", "placeholder"],
        ),
        (pl.concat([clicks(), in_year(1970)]), {}, ["1970-01-01", "input.since"]),
        (LOG, {"input": {"exclude": {"page": "Cart"}}}, ["input.exclude", "'Cart'"]),
        (LOG, {"input": {"include": {"page": ["home", "crat"]}}}, ["input.include", "'crat'"]),
        (
            LOG.with_columns(page="/a/" + pl.col("page")),
            {"states": {"depth": 1}},
            ["one state", "states.depth"],
        ),
        (LOG, {"sessions": {"gap": "5s"}}, ["one event", "sessions.gap"]),
        (
            pl.DataFrame({"id": [1, 2, 3], "page": ["a>b>a", "b>a>b", "a>b"]}),
            UNTIMED,
            ["input.split: '>'"],
        ),
        (
            pl.DataFrame({"id": range(9), "page": [["a", "b"]] + [[]] * 8}),
            UNTIMED,
            ["Most rows", "no_events"],
        ),
        (
            pl.DataFrame({"id": range(3), "page": [[1, 2, 1], [2, 1, 0], [1, 0, 0]]}),
            UNTIMED,
            ["'0'", "padding"],
        ),
        (
            LOG.with_columns(kind=pl.col("id").cast(int) % 2 - 1),
            {"input": {"label": "kind"}},
            ["'-1'", "input.unlabelled"],
        ),
    ],
    ids=[
        *(
            "placeholder",
            "totals",
            "giant",
            "placeholder_part",
            "stray",
            "exclude",
            "include",
            "one_state",
        ),
        *("one_event", "paths", "set_aside", "padding", "minus_one"),
    ],
)
def test_a_warning_names_its_cause_on_every_run(tmp_path, log, sections, words):
    first, again = (prepare(tmp_path, each, **sections)[1] for each in (log, "log.parquet"))
    assert all(word in first for word in words), first
    assert again == first


def test_a_filter_that_leaves_nothing_is_named(tmp_path):
    with pytest.raises(InputError, match=r"input\.include, 'Home' in 'page'"):
        prepare(tmp_path, LOG, input={"include": {"page": "Home"}})


def test_a_day_that_is_in_two_files(tmp_path):
    tmp_path /= "a folder with a long name" * 4
    days = [clicks(10, first=10 * n, start=START + timedelta(days=n)) for n in range(9)]
    pl.concat(days).write_parquet(tmp_path / "log" / "month.parquet", mkdir=True)
    assert not prepare(tmp_path, "log")[1]
    days[2][:25].write_csv(tmp_path / "log" / "intraday.csv")
    warnings = prepare(tmp_path, "log")[1]
    assert all(word in warnings for word in ("'2024-03-11'", "intraday.csv", "sessions.duplicates"))


def test_a_copy_of_a_file_without_times(tmp_path):
    for name, text in {"a": "1,x\n1,y\n", "b": "2,x\n2,y\n", "c": "1,x\n1,y\n"}.items():
        save(tmp_path / "log" / f"{name}.csv", f"id,page\n{text}")
    assert f"c.csv is a duplicate of {tmp_path}/log/a.csv" in prepare(tmp_path, "log", **UNTIMED)[1]


@pytest.mark.parametrize(("year", "sessions"), [(2099, 1), (2099, 200), (2021, 1)])
def test_stray_times_never_empty_a_window(tmp_path, year, sessions):
    in_year(2004, 120).write_parquet(tmp_path / "log" / "a.parquet", mkdir=True)
    window = {"input": {"window": "7d"}}
    before = prepare(tmp_path, "log", **window)[0]
    pl.concat([in_year(year, sessions), in_year(1970)]).write_parquet(
        tmp_path / "log" / "b.parquet"
    )
    after, warnings = prepare(tmp_path, "log", **window)
    assert (after.sessions, after.total("events")) == (before.sessions, 600)
    assert f"'{year}-01-01'" in warnings


def test_a_log_that_goes_on_after_years_moves_its_window(tmp_path):
    log = pl.concat([in_year(2010, 30), in_year(2024, 9)])
    assert prepare(tmp_path, log, input={"window": "7d"})[0].sessions == 9


def test_several_orders_sort_as_tuples_do():
    draw = random.Random(1)
    rows = [(draw.choice([5, 2**62]), draw.random() // 0.5, draw.randrange(3)) for _ in range(90)]
    columns = dict(
        zip(("order", "order_2", "order_3"), map(np.array, zip(*rows, strict=True)), strict=True)
    )
    rank = with_one_order(np.array([0, 50, 90]), columns)["order"]
    for key in (range(50), range(50, 90)):
        for one, other in itertools.product(key, key):
            assert (rank[one] < rank[other]) == (rows[one] < rows[other])
