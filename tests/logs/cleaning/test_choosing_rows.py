"""Filters, states, labels and the session rules."""

import json
from datetime import date
from functools import partial

import polars as pl
import pytest

from log_forms import EVENTS, TABLE, TRUTH, complaint, read, save
from streammix.logs.cleaning.states import case_warning
from support import refusal, run, succeed, write_config

NAMED = {"session": "id", "state": "page", "time": "at"}
URLS = ["https://x.org/Shop/hats?p=2", "/shop/a.b", "/", "/cart#top", " /cart/pay ", "", "a.b"]


def states_of(values, **states):
    return read(pl.DataFrame({"id": "1", "page": values}), time=None, states=states).column(1)


@pytest.mark.parametrize("kind", ["parquet", "epochs", "local", "csv", "ndjson", "memory"])
@pytest.mark.parametrize("batch_rows", [6, 99])
def test_filters_give_the_same_in_every_format(tmp_path, kind, batch_rows):
    log = TABLE.with_columns(n=pl.int_range(40) % 4, bot=pl.int_range(40) % 9 == 0)
    if kind == "epochs":
        log = log.with_columns(pl.col("at").dt.epoch("ms"))
    if kind == "local":
        log = log.with_columns(
            pl.col("at").dt.convert_time_zone("Asia/Tokyo").dt.replace_time_zone(None)
        )
    if kind != "memory":
        in_groups = partial(log.write_parquet, row_group_size=2)
        write = {"csv": log.write_csv, "ndjson": log.write_ndjson}.get(kind, in_groups)
        write(log := tmp_path / "log")
    result = read(
        log,
        batch_rows=batch_rows,
        include={"n": [0, "1", 2.0]},
        exclude={"bot": True, "page": ["NA", ".*"]},
        since=date(2024, 3, 11),
        before="2024-03-18T00:00Z",
        time_zone="Asia/Tokyo",
    )
    wanted = [n for n in range(40) if n % 4 < 3 and n % 9 and EVENTS[n][1] != "NA"]
    kept = [n for n in wanted if "2024-03-10T15" <= EVENTS[n][2].isoformat() < "2024-03-18"]
    assert result.events == [TRUTH[n] for n in kept]
    assert result.set_aside == {"filtered": 40 - len(wanted), "date_range": len(wanted) - len(kept)}
    assert result.lines("filtered") == [n + (2 if kind == "csv" else 1) for n in (0, 3, 7)]


@pytest.mark.parametrize("keys", [{"include": {"site": "eu"}}, {"before": "2025-01-01"}])
def test_a_scan_does_not_decode_what_is_filtered_out(tmp_path, keys):
    for site, table in {
        "eu": TABLE,
        "us": TABLE.with_columns(pl.col("at").dt.offset_by("2y")),
    }.items():
        table.write_parquet(tmp_path / f"site={site}" / "log.parquet", mkdir=True)
    damaged = tmp_path / "site=us" / "log.parquet"
    damaged.write_bytes(b"PAR1" + b"\xff" * 200 + damaged.read_bytes()[204:])
    result = read(tmp_path, **keys)
    assert (result.events, result.set_aside.total()) == (TRUTH, 40)
    assert "Cannot read" in complaint(tmp_path)


def test_rules_go_in_order_and_only_a_regex_is_a_pattern():
    rules = [
        {"exact": ["/", "/shop/a.."], "state": "home"},
        {"prefix": "/cart/", "state": None},
        {"prefix": "/cart", "state": "$1 cart"},
        {"regex": r"(?i)/shop/(\w+)", "state": r"shop: \1"},
    ]
    expected = ["shop: hats", "shop: a", "home", "$1 cart", "(missing)", "(missing)"]
    assert states_of(URLS, rules=rules) == [*expected, "a.b"]
    assert states_of(URLS, rules=rules, unmatched="other") == [*expected, "(other)"]


def test_depth_and_case():
    assert states_of(URLS, depth=1) == ["/Shop", "/shop", "/", "/cart", "/cart", "(missing)", "a.b"]
    assert states_of(URLS[:2], depth=2, fold_case=True) == ["/shop/hats", "/shop/a.b"]
    assert states_of(["a.b.c", "d"], depth=2, separator=".") == ["a.b", "d"]
    assert states_of(["HOME"], fold_case=True, rules=[{"exact": "Home", "state": "In"}]) == ["In"]
    assert states_of(["cafe\u0301", "café"]) == ["café", "café"]
    assert "states.fold_case" in case_warning(["Home", "cart", "home"])
    assert case_warning(["home", "cart"]) is None


@pytest.mark.parametrize(
    "content",
    [
        "007,é\n7,\n",
        "code;state\r\n 007 ; é\r\n\r\n7;\r\n".encode("cp1252"),
        "Codes\n007\té\n7\t\n".encode("utf-16"),
    ],
)
def test_lookup_files(tmp_path, content):
    lookup = save(tmp_path / "codes.csv", content)
    assert states_of(["007", "7", "8"], lookup=lookup) == ["é", "(missing)", "8"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"states": {"rules": [{"regex": "(", "state": "x"}]}}, "rules[1].regex"),
        ({"states": {"rules": [{"state": "x"}]}}, "one of exact, prefix and regex"),
        ({"states": {"rules": [{"regex": "o", "state": r"\1"}]}}, "group 1"),
        ({"states": {"lookup": "nowhere.csv"}}, "nowhere.csv"),
        ({"states": {"lookup": {"a": "x", "A": "y"}, "fold_case": True}}, "two states"),
        ({"time_zone": "Paris"}, "input.time_zone"),
        ({"encoding": "rot13"}, "input.encoding"),
        ({"time_format": "%F %T %Z"}, "input.time_zone"),
        ({"since": "1/2/2024"}, "input.since"),
    ],
)
def test_bad_settings_are_named(keys, words):
    assert words in complaint(TABLE.cast(pl.String), **keys)


def test_a_lookup_file_with_other_columns(tmp_path):
    wide = save(tmp_path / "wide.csv", "Group,price,Code\nBig\u00a0hats,3,007\n")
    assert "states.lookup_columns" in complaint(TABLE, states={"lookup": wide})
    assert states_of(["007"], lookup=wide, lookup_columns=["code", "group"]) == ["Big hats"]
    swapped = save(tmp_path / "swapped.csv", "start,home\n")
    assert "matches none" in read(TABLE, states={"lookup": swapped}).warnings


def test_events_without_a_state_can_be_skipped():
    rules = {"rules": [{"exact": "home", "state": None}]}
    result = read(TABLE, states=rules, sessions={"missing_state": "skip_event"})
    assert result.events == [event for event in TRUTH if event[1] != "home"]
    assert (result.set_aside, result.lines("missing_state")) == ({"missing_state": 8}, [1, 6, 11])


def test_a_model_scores_new_logs_without_its_lookup_file(tmp_path):
    lookup = save(tmp_path / "codes.csv", "café,coffee\ncafè,coffee\n")
    states = {"lookup": "codes.csv", "fold_case": True, "top": 2}
    fitted = run(tmp_path, TABLE, input=NAMED, states=states)
    assert fitted.summary["states"] == ["(other)", "a;b", "coffee"]
    lookup.unlink()
    shouted = TABLE.with_columns(pl.col("page").str.to_uppercase())
    config, output = write_config(tmp_path / "new", shouted, input=NAMED), tmp_path / "scores"
    model = fitted.folder / "model.json"
    scored = succeed("score", config, "--model", model, "--output", output, output=output)
    assert scored.summary["states"] == fitted.summary["states"]
    assert scored.assignments.equals(fitted.assignments)


def test_labels_from_a_file(tmp_path):
    labels = save(tmp_path / "labels.csv", "Kind;ID\nx;007\n y ;7\n;NA\nx;007\nx;stranger\n")
    keys = {
        "input": NAMED | {"label": "kind", "label_file": "labels.csv"},
        "model": {"clusters": 2},
    }
    names = dict(run(tmp_path, TABLE, **keys).assignments.select("id", "cluster_name").rows())
    assert (names["007"], names["7"]) == ("x", "y")
    save(labels, "id,kind\n007,p\n7,q\n")
    results = run(tmp_path, "log.parquet", **keys)
    assert {cluster["name"] for cluster in results.model["clusters"]} == {"p", "q"}
    save(labels, "id,kind\n007,p\n7,q\n007,q\n")
    assert "session '007' two labels" in refusal(tmp_path, "log.parquet", **keys)


def test_labels_from_a_column(tmp_path):
    log = TABLE.with_columns(kind=pl.col("page"))
    assert "has two labels" in refusal(
        tmp_path, log, input=NAMED | {"label": "kind"}, model={"clusters": 5}
    )
    assert "input.unlabelled" in read(log, label="kind").warnings
    assert read(log, label="kind", unlabelled="NA").column(3)[:4] == ["home", "café", "cafè", None]


def test_session_rules_account_for_every_row(tmp_path):
    minutes = {"u": [0, 1, 1, 90, 91], "bot": [0, 1, 2, 3, 4], "once": [5], "old": [-9000, -8999]}
    rows = [(key, "ab"[at % 2], 1_700_000_000 + 60 * at) for key in minutes for at in minutes[key]]
    rules = {"gap": "30min", "duplicates": "drop", "max_visits": 3, "min_visits": 2}
    log = pl.DataFrame(rows, ["id", "page", "at"], orient="row")
    results = run(tmp_path, log, input=NAMED | {"window": "2h"}, sessions=rules)
    assert results.summary["set_aside"] == {
        "duplicate": 1,
        "max_visits": 2,
        "min_visits": 1,
        "window": 2,
    }
    assert results.summary["events"] == 7
    parts = results.assignments.select("id", "session_part", pl.col("session_start").dt.epoch("s"))
    assert parts.rows() == [
        ("bot", 1, 1_700_000_000),
        ("u", 1, 1_700_000_000),
        ("u", 2, 1_700_005_400),
    ]


def test_the_limit_on_states_counts_them_after_the_rules(tmp_path):
    log = pl.DataFrame({"id": "1", "page": [f"/{n % 3}/{n}" for n in range(6000)]})
    keys = {"input": NAMED | {"time": None}, "model": {"kind": "discrete"}}
    assert "5,000 states" in refusal(tmp_path, log, **keys)
    assert run(tmp_path, log, states={"depth": 1}, **keys).summary["states"] == ["/0", "/1", "/2"]


def test_numeric_ids_in_json_come_back_as_numbers(tmp_path):
    text = "".join(json.dumps({"id": 2**60 + n % 2, "page": "ab"[n // 2]}) + "\n" for n in range(4))
    log = save(tmp_path / "log.jsonl", text)
    results = run(tmp_path, log, input=NAMED | {"time": None}, model={"kind": "discrete"})
    assert results.assignments["id"].to_list() == [2**60, 2**60 + 1]
