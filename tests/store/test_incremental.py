"""A store that has followed its log equals one built afresh."""

import json
import shutil

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streammix.store import changes
from support import command, run, shop_log, succeed, write_config

DAY = 86400


def day_of_events(random, day):
    """Ids recur on neighbouring days, a few events are days late, and a state is the day's own."""
    ids = random.integers(40 * day, 40 * day + 50, 300)
    times = day * DAY + random.integers(0, DAY, 300) - 3 * DAY * (random.random(300) < 0.02)
    columns = {"session_id": ids, "timestamp": (1_700_006_400 + times) // 60 * 60}
    columns["state"] = random.choice(["a", "b", "c", f"only{day}"], 300)
    return pl.DataFrame(columns).with_columns(
        label=pl.when(pl.col("session_id") % 9 == 0).then(pl.lit("known"))
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sessions": {"gap": "5h", "min_visits": 2, "duplicates": "drop"}, "model": {"exit": True}},
        {"input": {"window": "8d", "label": "label"}, "sessions": {"last_visit": "drop"}},
        {"input": {"time": None}, "model": {"kind": "discrete"}},
    ],
    ids=str,
)
def test_added_changed_and_removed_files(tmp_path, monkeypatch, options):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 1000)
    random, logs, masked = np.random.default_rng(0), tmp_path / "logs", 0
    logs.mkdir()
    options = options | {"model": options.get("model", {}) | {"clusters": 2}}
    options["fit"] = {"search": "emem", "starts": 2, "max_iterations": 3}
    for day in range(10):
        day_of_events(random, day).write_parquet(logs / f"{day}.parquet")
    for action, day in [
        (None, 0),
        ("put", 10),
        ("put", 4),
        ("remove", 0),
        ("put", 11),
        ("remove", 11),
        ("put", 0),
    ]:
        if action == "put":
            day_of_events(random, day).write_parquet(logs / f"{day}.parquet")
        elif action == "remove":
            (logs / f"{day}.parquet").unlink()
        followed = run(tmp_path / "followed", logs, **options)
        shutil.rmtree(tmp_path / "fresh", ignore_errors=True)
        fresh = run(tmp_path / "fresh", logs, **options)
        assert action != "put" or "1 file of" in followed.stderr
        assert_frame_equal(followed.assignments, fresh.assignments, rel_tol=1e-7)
        for key in ("events", "sessions", "visits", "states", "set_aside", "labelled", "dwells"):
            assert followed.summary.get(key) == fresh.summary.get(key)
        masked += any((tmp_path / "followed/out/store").glob("mask-*"))
    assert masked >= 2  # The other changes are so large that the shards are made anew.


def test_a_window_is_whole_days(tmp_path):
    log = shop_log(300, days=6)
    kept = log.filter(
        pl.col("timestamp").dt.date() > pl.col("timestamp").dt.date().max() - pl.duration(days=3)
    )
    windowed, alone = run(tmp_path / "a", log, input={"window": "3d"}), run(tmp_path / "b", kept)
    assert windowed.log_likelihood == pytest.approx(alone.log_likelihood)
    assert windowed.summary["set_aside"] == {"window": log.height - kept.height}


def test_nothing_new_and_changed_settings(tmp_path):
    first, config = run(tmp_path, shop_log()), tmp_path / "config.yaml"

    def again(*options):
        return succeed("run", config, *options, output=tmp_path / "out")

    same = again("--set", "resources.threads=1")
    assert "Nothing new" in same.stderr
    assert same.folder == first.folder
    assert again("--force").folder != first.folder
    stricter = again("--set", "sessions.min_visits=3")
    assert "Reading" not in stricter.stderr
    assert stricter.summary["sessions"] < 300
    assert again("--set", "input.state=true_cluster").summary["visits"] == 300
    assert len(list((tmp_path / "out" / "runs").iterdir())) == 3


def test_the_top_states_are_pinned_until_a_rebuild(tmp_path):
    (tmp_path / "logs").mkdir()
    options = {"input": {"time": None}, "model": {"kind": "discrete"}, "states": {"top": 1}}
    for name, states in (("1", "aab"), ("2", "bbbb")):
        pl.DataFrame({"session_id": name, "state": list(states)}).write_parquet(
            tmp_path / f"logs/{name}.parquet"
        )
        assert run(tmp_path, "logs", **options).summary["states"] == ["(other)", "a"]
    assert command("prepare", tmp_path / "config.yaml", "--rebuild").exit_code == 0
    assert run(tmp_path, "logs", **options).summary["states"] == ["(other)", "b"]


def test_only_new_partitions_are_scored(tmp_path):
    log, output = (
        shop_log(200).sort("timestamp").with_columns(part=pl.row_index() // 500),
        tmp_path / "new",
    )
    log.filter(pl.col("part") < 2).write_parquet(tmp_path / "logs", partition_by="part")
    run(tmp_path, "logs", model={"clusters": 2}, fit={"starts": 2})
    arguments = ("score", write_config(tmp_path, "logs"), "--output")
    for part in (2, 3):
        log.filter(part=part).write_parquet(tmp_path / "logs", partition_by="part")
        new = succeed(*arguments, output, "--only-new", output=output)
        everything = succeed(*arguments, tmp_path / "all", output=tmp_path / "all").assignments
        expected = everything.filter(
            pl.col("session_id").is_in(set(log.filter(part=part)["session_id"]))
        )
        assert_frame_equal(new.assignments, expected)
        assert new.summary["sessions"] == expected.height
    assert "Nothing new" in command(*arguments, output, "--only-new").stderr


@pytest.mark.parametrize("pattern", ["shard-*", "manifest.json"])
@pytest.mark.parametrize("damage", ["cut", "header", "middle", "gone"])
def test_damage_is_found_and_mended(tmp_path, pattern, damage):
    first = run(tmp_path, shop_log())
    (path,) = (tmp_path / "out" / "store").glob(pattern)
    content = bytearray(path.read_bytes())
    if damage == "gone":
        path.unlink()
    else:
        content[{"header": 25, "middle": len(content) // 2, "cut": 0}[damage]] ^= 1
        path.write_bytes(content[: len(content) // 2] if damage == "cut" else content)
    again = succeed("run", tmp_path / "config.yaml", "--force", output=tmp_path / "out")
    assert path.name in again.stderr or (pattern, damage) == ("manifest.json", "gone")
    assert again.model == first.model


def test_damage_without_a_log_and_a_newer_format_are_refused(tmp_path):
    run(tmp_path, shop_log())
    store, config = tmp_path / "out" / "store", tmp_path / "config.yaml"
    (tmp_path / "log.parquet").rename(tmp_path / "away")
    (shard,) = store.glob("shard-*")
    shard.write_bytes(shard.read_bytes()[:-64])
    result = command("fit", config)
    assert (result.exit_code, shard.name in result.stderr) == (2, True)
    (tmp_path / "away").rename(tmp_path / "log.parquet")
    (store / "manifest.json").write_text(json.dumps({"format_version": 99}))
    result = command("prepare", config, "--rebuild")
    assert (result.exit_code, "Upgrade streammix" in result.stderr) == (2, True)
    assert shard.exists()
