import errno
import os
import subprocess
import sys

import polars as pl
import pytest

from benchmarks.kills import STAGES, kill_runs
from streammix.fitting.checkpoints import Checkpoints
from streammix.results.folder import OutputFolder
from support import command, run, shop_log, succeed, write_config


def test_a_kill_in_every_stage(tmp_path):
    stopped = kill_runs(tmp_path, len(STAGES))  # It asserts on the output after each.
    assert stopped.total() >= 3


def test_read_files_and_finished_fits_are_resumed(tmp_path, monkeypatch):
    log = shop_log().with_columns(part=pl.row_index() % 3)
    log.write_parquet(tmp_path / "logs", partition_by="part")
    options = {"model": {"clusters": "1-3"}, "fit": {"starts": 4}, "resources": {"threads": 1}}
    undisturbed = run(tmp_path / "undisturbed", tmp_path / "logs", **options)
    config, save = write_config(tmp_path, "logs", **options), Checkpoints.save
    (tmp_path / "logs" / "z.parquet").write_bytes(b"not Parquet")
    assert "z.parquet" in command("run", config).stderr
    (tmp_path / "logs" / "z.parquet").unlink()

    def interrupted(self, name, *fit):
        if name.endswith("-3"):
            raise KeyboardInterrupt
        return save(self, name, *fit)

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoints, "save", interrupted)
        stopped = command("run", config)
    assert (stopped.exit_code, "Reading" in stopped.stderr) == (130, False)
    resumed = succeed("run", config, output=tmp_path / "out")
    assert "2 fits from a checkpoint" in resumed.stderr
    assert resumed.model == undisturbed.model
    assert resumed.summary["candidates"] == undisturbed.summary["candidates"]


def test_a_full_disk_at_every_flush(tmp_path, monkeypatch):
    first, flush = run(tmp_path, shop_log(30)), os.fsync
    config, failures = write_config(tmp_path, shop_log(40), keep_runs=1), 0
    for allowed in range(100):
        left = iter(range(allowed))

        def filling(descriptor, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            flush(descriptor)

        monkeypatch.setattr(os, "fsync", filling)
        result = command("run", config)
        first.folder = (tmp_path / "out" / "latest").resolve()
        assert first.assignments.height == first.summary["sessions"] in (30, 40)
        if result.exit_code == 0:
            break
        failures += 1
        assert (result.exit_code, "Free some space" in result.stderr) == (1, True)
    assert failures > 8
    assert first.summary["sessions"] == 40
    assert not list((tmp_path / "out").rglob("*.partial"))
    assert list((tmp_path / "out" / "runs").iterdir()) == [first.folder]


@pytest.mark.parametrize("largest_file", [2_000, 200_000])
def test_a_write_that_is_cut_short(tmp_path, largest_file):
    first = run(tmp_path, shop_log(30), model={"clusters": 30}, fit={"search": "emem", "starts": 1})
    config = write_config(
        tmp_path,
        shop_log(1200, visits=(1, 1)),
        model={"clusters": 30, "names": {1: "x" * 300_000}},
        fit={"search": "emem", "starts": 1},
    )
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({largest_file},) * 2)"
    code = f"{limit}; from streammix.cli import main; main()"
    result = subprocess.run(
        [sys.executable, "-c", code, "run", config], capture_output=True, text=True
    )
    assert (result.returncode, "Free some space" in result.stderr) == (1, True), result.stderr
    assert (tmp_path / "out" / "latest").resolve() == first.folder
    assert succeed("run", config, output=tmp_path / "out").summary["sessions"] == 1200


def test_a_second_run_is_refused(tmp_path):
    config = write_config(tmp_path, shop_log(10))
    with OutputFolder(tmp_path / "out").locked():
        result = command("run", config)
    assert (result.exit_code, "Another streammix" in result.stderr) == (1, True)
    assert command("run", config).exit_code == 0


def test_only_its_own_files_are_deleted(tmp_path):
    first, output = run(tmp_path, shop_log(10), keep_runs=1), tmp_path / "out"
    theirs = [first.folder / "notes.txt", output / "store/shard-mine.bin", output / "runs/old/x"]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    run(tmp_path, shop_log(11), keep_runs=1)
    assert all(path.read_text() == "mine" for path in theirs)
    assert list(first.folder.iterdir()) == theirs[:1]
