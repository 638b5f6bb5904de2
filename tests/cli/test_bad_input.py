"""Bad input ends with status 2 and a message that names cause and cure, and loses nothing."""

import json

import numpy as np
import polars as pl
import pytest

from streammix.config import load_config
from streammix.engines.cpus import usable_cpus
from support import SHOP, command, refusal, run, shop_log, succeed, write_config


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"model": {"clustres": 3}}, ["model.clustres", "model.clusters?"]),
        ({"modle": {}}, ["'modle'", "model?"]),
        ({"seed": 1}, ["fit.seed?"]),
        ({"model": {"kind": "continous"}}, ["model.kind", "'continuous'"]),
        ({"model": {"clusters": "5-2"}}, ["model.clusters", "2-8"]),
        ({"model": {"clusters": 0}}, ["model.clusters", "from 1"]),
        ({"model": {"clusters": True}}, ["model.clusters"]),
        ({"model": {"clusters": 21}}, ["model.clusters", "20 sessions"]),
        ({"fit": {"tolerance": -1}}, ["fit.tolerance"]),
        ({"fit": 3}, ["fit", "section"]),
        ({"resources": {"memory": "lots"}}, ["resources.memory", "2GB"]),
        ({"sessions": {"gap": "30m"}}, ["sessions.gap", "30min"]),
        ({"sessions": {"gap": 30}}, ["sessions.gap", "30min"]),
        ({"input": {"window": "90"}}, ["input.window", "90d"]),
        ({"sessions": {"repeats": "keep"}}, ["sessions.repeats", "discrete"]),
        ({"input": {"dwell": "dwell"}}, ["input.time", "input.dwell"]),
        ({"input": {"time": None}}, ["input.time", "model.kind: discrete"]),
        ({"input": {"state": "stat"}}, ["log.parquet", "'stat'", "'state'"]),
        ({"input": {"path": "nowhere/*.parquet"}}, ["nowhere", "input.path"]),
        ({"input": {"path": "s3://me:hunter2@bucket/x"}}, ["input.path", "***@", "environment"]),
        ({"model": {"dwell": "truncated_exponential"}}, ["model.max_dwell"]),
        ({"model": {"blocks": "forward"}}, ["model.blocks", "discrete"]),
        ({"drift": {"max_share_change": 0.1}}, ["fit.start_from"]),
        ({"fit": {"start_from": "missing.json"}}, ["missing.json"]),
    ],
    ids=str,
)
def test_wrong_settings(tmp_path, sections, words):
    message = refusal(tmp_path, shop_log(20), **sections)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("", "no settings"),
        ("input:\n\tpath: x", "line 2"),
        ("output: a\noutput: b", "duplicate"),
        ("input: {path: x, state: s}\nmodel: {kind: discrete}", "input.session"),
        ("input: {path: '${STREAMMIX_UNSET}'}", "STREAMMIX_UNSET"),
        ("a: &a [*a]", "nests"),
    ],
)
def test_wrong_yaml(tmp_path, text, word):
    (tmp_path / "c.yaml").write_text(text)
    result = command("run", tmp_path / "c.yaml")
    assert result.exit_code == 2
    assert word in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_as_people_write_it(tmp_path, monkeypatch, encoding):
    monkeypatch.setenv("DAY", "2025: x")
    text = (
        "input:\r\n  path: 'logs/${DAY}/${PART:-all}'\r\n  session: no\r\n  state: café\r\n"
        "  time: 2\r\nfit: {tolerance: 1e-6}\r\nsessions:\r\nresources: {memory: 1.5 GiB}\r\n"
    )
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    config = load_config(tmp_path / "c.yaml", ["model.clusters=[4, 2]", "sessions.gap=2 hours"])
    assert config.input.path == [str(tmp_path / "logs/2025: x/all")]
    assert (config.input.session, config.input.state, config.input.time) == (["no"], "café", "2")
    assert (config.fit.tolerance, config.resources.memory) == (1e-6, 1.5 * 2**30)
    assert (config.model.clusters, config.sessions.gap) == ([2, 4], 7200)


def test_an_empty_log(tmp_path):
    assert "empty" in refusal(tmp_path, shop_log(1).clear())


def test_too_many_states(tmp_path):
    log = pl.DataFrame({"session_id": 1, "url": np.arange(5001), "timestamp": np.arange(5001)})
    message = refusal(tmp_path, log, input={"state": "url", "time_unit": "s"})
    assert all(word in message for word in ("'url'", "5,000", "raw URL"))


def test_unusable_rows_are_counted_and_too_many_stop_the_run(tmp_path):
    log, row = shop_log(100), pl.row_index()
    log = log.with_columns(
        pl.when(row >= 3).then("session_id"), pl.when(row != 9).then("timestamp")
    )
    summary = run(tmp_path, log).summary
    assert summary["set_aside"] == {"no_id": 3, "no_time": 1}
    assert summary["events"] == log.height - 4
    message = refusal(tmp_path, log, input={"max_set_aside": "0.1%"})
    assert all(word in message for word in ("input.max_set_aside", "no_id", "log.parquet"))


@pytest.mark.parametrize("damage", ["cut", "column"])
def test_a_failure_leaves_earlier_output_alone(tmp_path, damage):
    (tmp_path / "log").mkdir()
    shop_log(50).write_parquet(tmp_path / "log" / "1.parquet")
    first, bad = run(tmp_path, "log"), tmp_path / "log" / "2.parquet"
    files = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*") if path.is_file()}
    shop_log(50, seed=1).drop("state" if damage == "column" else []).write_parquet(bad)
    bad.write_bytes(bad.read_bytes()[: -9 if damage == "cut" else None])
    assert "2.parquet" in refusal(tmp_path, "log")
    assert all(path.read_bytes() == content for path, content in files.items())
    assert (tmp_path / "out" / "latest").resolve() == first.folder


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda model: model.update(format_version=99), "Upgrade streammix"),
        (lambda model: model.pop("states"), "states"),
        (lambda model: model["clusters"][0]["initial"].pop(), "initial"),
        (lambda model: model["clusters"][0].update(weight=0.9), "sum to 1"),
        (lambda model: model["clusters"][0]["jumps"].reverse(), "itself"),
        (lambda model: model["clusters"][1]["dwell"].update(rate=[0] * 9), "above zero"),
    ],
)
def test_a_wrong_model(tmp_path, change, word):
    model = json.loads(SHOP.read_text())
    change(model)
    (tmp_path / "m.json").write_text(json.dumps(model))
    result = command("simulate", tmp_path / "m.json", "--sessions", 5, "--output", tmp_path / "x")
    assert result.exit_code == 2
    assert word in result.stderr
    assert "m.json" in result.stderr


def test_scoring_needs_a_fit_and_a_folder_of_its_own(tmp_path):
    config = write_config(tmp_path, shop_log(20))
    assert "streammix fit" in command("score", config).stderr
    assert command("fit", config).exit_code == 0
    assert "--output" in command("score", config, "--model", SHOP).stderr
    assert "another folder" in command("score", config, "--output", tmp_path / "out").stderr


def test_a_users_text_cannot_steer_the_terminal(tmp_path):
    log = shop_log(20).with_columns(label=pl.lit("[red]x\x1b[2J"))
    results = run(tmp_path, log, input={"label": "label"})
    assert "[red]x\\x1b[2J" in results.stdout
    assert "\x1b" not in results.stdout + results.stderr


def test_a_container_quota_limits_threads(tmp_path):
    everything = usable_cpus(tmp_path)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert usable_cpus(tmp_path) == everything
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    assert usable_cpus(tmp_path) == 1


def test_a_padded_number_in_a_config_is_that_text(tmp_path):
    (tmp_path / "log.csv").write_text("id,code\n1,007\n1,7\n")
    (tmp_path / "c.yaml").write_text(
        "input: {path: log.csv, session: id, state: code}\nmodel: {kind: discrete, clusters: 1}\n"
        "states: {rules: [{exact: 007, state: 01}]}\nfit: {seed: 08}"
    )
    assert succeed("run", tmp_path / "c.yaml", output=tmp_path / "out").summary["states"] == [
        "01",
        "7",
    ]


def test_a_mistyped_key_in_a_model(tmp_path):
    (tmp_path / "m.json").write_text(SHOP.read_text().replace('"exit"', '"exits"'))
    result = command("simulate", tmp_path / "m.json", "--sessions", 1, "--output", tmp_path / "x")
    assert (result.exit_code, "exits" in result.stderr) == (2, True)


def test_what_needs_a_disk_refuses_a_bucket(tmp_path, monkeypatch):
    run(tmp_path, shop_log(5))
    monkeypatch.chdir(tmp_path)
    for arguments in (("simulate", SHOP, "--sessions", 1), ("export", "out")):
        assert "local path" in command(*arguments, "--output", "s3://bucket/x").stderr
    assert not (tmp_path / "s3:").exists()
