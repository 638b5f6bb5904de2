"""What a night must survive: damage, lost files, other spellings, and segments that vanish."""

import errno
import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import streammix
from streammix.logs.formats import sources
from streammix.results.folder import OutputFolder
from streammix.results.simulation import Simulation
from streammix.store import dataset
from support import command, model_of, refusal, run, shop_log, succeed, write_config

FOLLOWING = {"fit": {"start_from": "latest", "starts": 4}}


def spoil(path, how):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.unlink()
    if how != "gone":
        path.write_bytes(content if how == "flipped" else content[:10])


@pytest.mark.parametrize("how", ["cut", "flipped", "gone"])
def test_a_damaged_run_is_made_again(tmp_path, how):
    first = run(tmp_path, shop_log(20), **FOLLOWING)
    expected, config, output = first.assignments, tmp_path / "config.yaml", tmp_path / "out"
    for name in [".files.json", *json.loads((first.folder / ".files.json").read_bytes())]:
        damaged = (output / "latest").resolve()
        spoil(damaged / name, how)
        again = succeed("run", config, output=output)
        assert again.folder != damaged, name
        assert_frame_equal(again.assignments, expected)
    assert "Nothing new" in command("run", config).stderr


def test_damage_gets_no_new_checksum_from_another_command(tmp_path):
    first, config = run(tmp_path, shop_log(20)), tmp_path / "config.yaml"
    spoil(first.folder / "candidates/1.json", "cut")
    assert "left out" in succeed("report", config, output=tmp_path / "out").stderr
    assert (succeed("run", config, output=tmp_path / "out").folder / "candidates/1.json").exists()


@pytest.mark.parametrize("lost", [["latest"], ["latest.json"], ["latest", "latest.json"]], ids=str)
def test_the_link_and_the_pointer_mend_themselves(tmp_path, lost):
    first, output = run(tmp_path, shop_log(20)), tmp_path / "out"
    for name in lost:
        (output / name).unlink()
    again = succeed("run", tmp_path / "config.yaml", output=output)
    assert ("Nothing new" in again.stderr, again.folder) == (True, first.folder)
    assert json.loads((output / "latest.json").read_bytes())["run"] == first.folder.name


def test_a_run_that_was_never_pointed_to_displaces_no_other(tmp_path, monkeypatch):
    first, config = run(tmp_path, shop_log(20)), write_config(tmp_path, shop_log(30), keep_runs=2)
    with monkeypatch.context() as patch:
        patch.setattr(OutputFolder, "_point_to", lambda *_: os.write(-1, b""))
        assert command("run", config).exit_code == 1
    assert succeed("run", config, output=tmp_path / "out").summary["sessions"] == 30
    assert first.assignments.height == 20


@pytest.mark.parametrize("links", ["cannot be replaced", "are forbidden"])
def test_a_second_run_and_a_repair_under_windows_rules(tmp_path, monkeypatch, links):
    run(tmp_path, shop_log(3000))
    replace, unlink = Path.replace, Path.unlink

    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    def no_replacing(self, target):
        return (refuse if Path(target).is_dir() else replace)(self, target)

    def no_deleting(self, missing_ok=False):
        is_mapped = self.suffix == ".bin" and str(self) in Path("/proc/self/maps").read_text()
        return (refuse if is_mapped else unlink)(self, missing_ok)

    monkeypatch.setattr(Path, "replace", no_replacing)
    monkeypatch.setattr(Path, "unlink", no_deleting)
    if links == "are forbidden":
        monkeypatch.setattr(Path, "symlink_to", refuse)
    (shard,) = (tmp_path / "out/store").glob("shard-*")
    spoil(shard, "flipped")
    second = streammix.run(tmp_path / "config.yaml", {"model.names": {1: "all"}}, force=True)
    assert json.loads((tmp_path / "out/latest.json").read_bytes())["run"] == second.folder.name
    link = tmp_path / "out/latest"
    assert link.resolve() == second.folder if links != "are forbidden" else not link.exists()
    assert not shard.exists()


def test_a_rebuilt_store_is_something_new(tmp_path):
    log = tmp_path / "log.csv"
    for states in ("ab", "xy"):
        log.write_text(
            "session_id,state,timestamp\n1,{},1700000000\n1,{},1700000009\n".format(*states)
        )
        os.utime(log, ns=(1, 1))
        assert command("prepare", write_config(tmp_path, log), "--rebuild").exit_code == 0
        assert run(tmp_path, log).summary["states"] == list(states)


def test_the_output_may_be_the_log_s_own_folder(tmp_path):
    shop_log(20).write_parquet(tmp_path / "a.parquet")
    config = write_config(tmp_path, ".", output=".")
    (tmp_path / "runs").mkdir()
    assert "`output`" in command("run", config).stderr
    (tmp_path / "runs").rmdir()
    for flags in ([], ["--force"]):
        assert succeed("run", config, *flags, output=tmp_path).summary["files"] == 1


def test_a_file_that_is_replaced_while_it_is_read(tmp_path, monkeypatch):
    config, real = write_config(tmp_path, shop_log(30)), sources.binary_format
    shop_log(40).write_parquet(tmp_path / "next")

    def replacing(path, *arguments):
        if (tmp_path / "next").exists() and "Reading files" in stages:
            (tmp_path / "next").replace(path)
        return real(path, *arguments)

    stages = []
    monkeypatch.setattr(sources, "binary_format", replacing)
    monkeypatch.setattr("streammix.cli.display.Display.begin", lambda _, x, n: stages.append(x))
    result = command("run", config)
    assert (result.exit_code, "changed while it was read" in result.stderr) == (1, True)
    assert succeed("run", config, output=tmp_path / "out").summary["sessions"] == 40


def cycling(step, sessions, exit=None):
    jumps = np.roll(np.eye(5), step, axis=1) * 0.8 + 0.05 * (1 - np.eye(5))
    cluster = {"weight": 1, "initial": [0.2] * 5, "jumps": jumps, "dwell": {"rate": [0.1] * 5}}
    model = model_of([cluster | ({"exit": [exit] * 5} if exit else {})], list("abcde"))
    options = {} if exit else {"visits": (15, 15)}
    log = Simulation(model, sessions, seed=step, **options).table()
    return log.with_columns(session_id=pl.format("{}-{}", step, "session_id"), step=step)


def test_names_stay_with_their_segments(tmp_path):
    def named(steps, names):
        log = pl.concat(cycling(step, 200 - 50 * step) for step in steps)
        model = {"clusters": len(steps), "names": names}
        found = run(tmp_path, log, model=model, **FOLLOWING)
        config = tmp_path / "config.yaml"
        again = succeed("score", config, "--output", tmp_path / "s", output=tmp_path / "s")
        assert again.assignments["cluster_name"].equals(found.assignments["cluster_name"])
        both = found.assignments.join(log.unique("session_id"), on="session_id")
        return dict(both.select("step", "cluster_name").unique().rows()), found.stderr

    names = {1: "buyers", 2: "bots", 3: "readers"}
    assert named([1, 2, 3], names)[0] == names
    for first_night in (True, False):
        found, messages = named([1, 3], names)
        assert found == {1: "buyers", 3: "readers"}
        assert "'bots'" in messages or not first_night
    assert named([1, 2, 3], names)[0] == {1: "buyers", 2: None, 3: "readers"}
    assert named([1, 2, 3], {1: "buyers", 2: "fans", 3: "bots"})[0] == names | {3: "fans"}


def test_drift_sees_exits(tmp_path):
    for exit in (0.1, 0.5):
        found = run(tmp_path, cycling(1, 4000, exit), model={"exit": True}, **FOLLOWING)
    assert found.summary["drift"]["jumps"] == pytest.approx(0.4, abs=0.02)


def test_a_model_too_large_for_the_memory_is_refused(tmp_path):
    random = np.random.default_rng(0)
    log = pl.DataFrame(
        {"session_id": np.arange(60_000) // 10, "state": random.integers(0, 900, 60_000)}
    )
    sections = {"input": {"time": None}, "model": {"kind": "discrete", "clusters": 200}}
    message = refusal(tmp_path, log, resources={"memory": "1GB"}, **sections)
    assert ("resources.memory" in message, "Fitting" in message) == (True, False)


def test_scoring_in_pieces_changes_no_score(tmp_path, monkeypatch):
    whole = run(tmp_path / "whole", shop_log(200), model={"clusters": 2}, fit={"starts": 2})
    monkeypatch.setattr(dataset, "_CELLS_A_PIECE", 90)
    config, output = tmp_path / "whole/config.yaml", tmp_path / "pieces"
    pieces = succeed("score", config, "--output", output, output=output)
    assert len(list((pieces.folder / "assignments").iterdir())) == 5
    assert_frame_equal(pieces.assignments, whole.assignments, abs_tol=1e-6)


def test_a_small_table_needs_no_temporary_folder(tmp_path, monkeypatch):
    log, columns = shop_log(50), {"session": "session_id", "state": "state", "time": "timestamp"}
    on_disk = streammix.MarkovMixture(2, **columns).fit(log.lazy()).predict(log.lazy())
    monkeypatch.setattr(tempfile, "TemporaryDirectory", None)
    monkeypatch.chdir(tmp_path)
    assert (streammix.MarkovMixture(2, **columns).fit(log).predict(log) == on_disk).all()
    assert not list(tmp_path.iterdir())


class TestOnlyNew:
    @pytest.fixture(autouse=True)
    def _fitted(self, tmp_path):
        self.folder, self.output = tmp_path / "a", tmp_path / "nightly"
        (self.folder / "logs").mkdir(parents=True)
        self.write(1, u=0, v=0)
        run(self.folder, "logs", sessions={"gap": "30min"})

    def write(self, file, **days):
        """For each id, two events on its day."""
        lines = [
            f"{id},{state},{1_700_000_000 + 86400 * day + 60 * at}\n"
            for id, day in days.items()
            for at, state in enumerate("ab")
        ]
        (self.folder / f"logs/{file}.csv").write_text(
            "session_id,state,timestamp\n" + "".join(lines)
        )

    def scored(self, folder=None):
        config = (folder or self.folder) / "config.yaml"
        found = succeed("score", config, "--only-new", "--output", self.output, output=self.output)
        if "Nothing new" in found.stderr:
            return []
        return [f"{id}{part}" for id, part, *_ in found.assignments.rows()]

    def test_each_new_or_changed_session_once(self):
        self.write(2, u=1, w=1)
        assert (self.scored(), self.scored()) == (["u2", "w1"], [])
        self.write(2, u=1, w=1)
        assert self.scored() == []
        self.write(2, u=1, w=2, x=1)
        self.write(3, u=1.01)
        assert self.scored() == ["u2", "w1", "x1"]
        (self.folder / "logs/3.csv").unlink()
        assert (self.scored(), self.scored()) == (["u2"], [])

    def test_whatever_the_spelling_of_the_path(self, tmp_path):
        (link := tmp_path / "current").symlink_to("a")
        assert self.scored(link) == []
        self.write(2, w=1)
        assert (self.scored(), self.scored(link)) == (["w1"], [])
        assert self.scored(self.folder.rename(tmp_path / "moved")) == []

    @pytest.mark.parametrize(
        ("pattern", "expected"),
        [
            ("latest/inputs.json", ["x1"]),
            ("latest/.scored.json", ["x1"]),
            ("store/scored-*", ["x1"]),
            ("store/*", ["x1"]),
            ("latest/assignments/*", ["w1", "x1"]),
        ],
    )
    def test_nothing_is_missed_after_a_loss(self, pattern, expected):
        self.write(2, w=1)
        assert self.scored() == ["w1"]
        self.write(3, x=2)
        run(self.folder, "logs", sessions={"gap": "30min"})  # So the model's run has seen it.
        for path in self.output.glob(pattern):
            path.unlink()
        assert (self.scored(), self.scored()) == (expected, [])

    def test_damaged_scores_are_not_called_whole(self):
        self.write(2, w=1)
        assert self.scored() == ["w1"]
        spoil(next(self.output.glob("latest/assignments/*")), "flipped")
        assert (self.scored(), self.scored()) == (["w1"], [])
        shutil.rmtree(self.output / "store")
        assert self.scored() == []

    def test_a_user_s_earlier_sessions_still_decide_the_cluster(self, tmp_path):
        log = shop_log(200).with_columns(user=pl.col("session_id").hash(0) % 20)
        late = pl.col("session_id").is_in(log["session_id"].unique().sort().head(5).implode())
        (tmp_path / "logs").mkdir()
        log.filter(~late).write_parquet(tmp_path / "logs/1.parquet")
        options = {"input": {"user": "user"}, "model": {"clusters": 2, "per": "user"}}
        run(tmp_path, "logs", fit={"starts": 2}, **options)
        log.filter(late).write_parquet(tmp_path / "logs/2.parquet")
        score = "score", tmp_path / "config.yaml", "--output"
        new = succeed(*score, self.output, "--only-new", output=self.output).assignments
        everything = succeed(*score, tmp_path / "all", output=tmp_path / "all").assignments
        assert_frame_equal(new, everything.filter(late), abs_tol=1e-6)
