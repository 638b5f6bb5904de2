"""An output folder outlives its log, its config and the command that made it."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support import SHOP, command, refusal, run, shop_log, succeed, write_config

TWO = {"model": {"clusters": 2}, "fit": {"starts": 4}}


@pytest.mark.parametrize(("fitted", "scored"), [(6, 3), (None, 2), (3, None), (3, 3)])
def test_score_takes_the_models_states_whatever_the_config_keeps(tmp_path, fitted, scored):
    first = run(tmp_path, shop_log(), states={"top": fitted}, **TWO)
    config = write_config(tmp_path, "log.parquet", states={"top": scored}, **TWO)
    again = succeed("score", config, output=tmp_path / "out")
    assert_frame_equal(again.assignments, first.assignments, abs_tol=1e-5)
    assert fitted != scored or "Reducing" not in again.stderr


def test_numbered_ids_do_not_depend_on_the_path(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a" / "log.txt").write_text("x y\ny x\nx x\n")
    source = {"format": "sequences", "session": None, "state": None, "time": None}
    run(tmp_path / "a", "log.txt", input=source)
    folder = (tmp_path / "a").rename(tmp_path / "b")
    moved = succeed("run", folder / "config.yaml", output=folder / "out")
    assert moved.assignments.to_series().to_list() == [1, 2, 3]
    assert "Nothing new" in command("run", folder / "../b/config.yaml").stderr


def test_a_date_order_goes_with_the_files_that_proved_it(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("session_id,state,timestamp\n1,a,25/03/2024 10:00\n1,b,25/03/2024 10:01\n")
    run(tmp_path, log)
    log.write_text("session_id,state,timestamp\n1,a,04/03/2024 10:00\n1,b,04/05/2024 10:01:00\n")
    assert "input.date_order" in refusal(tmp_path, log)


def test_a_folder_holds_one_kind_of_results(tmp_path):
    first, config = run(tmp_path, shop_log(30)), tmp_path / "config.yaml"
    for name, other in (("score", "predict"), ("predict", "score")):
        assert (
            "holds a fit"
            in command(name, config, "--model", SHOP, "--output", tmp_path / "out").stderr
        )
        assert command(name, config, "--output", tmp_path / name).exit_code == 0
        assert "another folder" in command(other, config, "--output", tmp_path / name).stderr
    assert (tmp_path / "out" / "latest").resolve() == first.folder


def test_other_outputs_inside_the_logs_folder_are_no_logs(tmp_path):
    shop_log(30).write_parquet(tmp_path / "log.parquet")
    run(tmp_path, ".")
    for name in ("scores", "out"):
        flags = ["--output", tmp_path / name] * (name == "scores")
        scored = succeed("score", tmp_path / "config.yaml", *flags, output=tmp_path / name)
        assert scored.summary["files"] == 1


def test_a_report_adds_intervals_and_leaves_nothing_new(tmp_path):
    run(tmp_path, shop_log(), **TWO)
    config, output = tmp_path / "config.yaml", tmp_path / "out"
    succeed("report", config, output=output)
    assert "Nothing new" in command("run", config).stderr
    added = succeed("report", config, "--set", "model.intervals=true", output=output)
    assert pl.read_parquet(added.folder / "intervals.parquet").height
    shop_log(20).write_parquet(tmp_path / "other.parquet")
    other = succeed("score", config, "--set", "input.path=other.parquet", output=output)
    assert other.summary["settings"]["input"]["path"] == [str(tmp_path / "other.parquet")]
    assert succeed("run", config, output=output).summary["sessions"] == 300


def test_names_reach_the_scores_of_new_logs(tmp_path):
    fitted = run(tmp_path, shop_log(30), model={"names": {2: "none"}})
    assert "model.names has a cluster 2" in fitted.stderr
    config, output = (
        write_config(tmp_path, "log.parquet", model={"names": {1: "all"}}),
        tmp_path / "s",
    )
    scored = succeed("score", config, "--output", output, output=output)
    assert set(scored.assignments["cluster_name"]) == {"all"}


def test_only_new_keeps_track_from_a_first_night_with_nothing_new(tmp_path):
    (tmp_path / "logs").mkdir()
    for night, sessions in enumerate((20, 30)):
        shop_log(sessions, seed=night).write_parquet(tmp_path / "logs" / f"{night}.parquet")
        run(tmp_path, "logs")
        arguments = "score", tmp_path / "config.yaml", "--only-new", "--output", tmp_path / "new"
        scored = succeed(*arguments, output=tmp_path / "new")
    assert scored.summary["sessions"] == 30


def test_init_says_that_an_output_is_taken(tmp_path):
    run(tmp_path, shop_log(20))
    arguments = "init", tmp_path / "log.parquet", "--config", tmp_path / "c.yaml", "--force"
    assert "holds results" in command(*arguments).stderr
    assert "holds results" not in command(*arguments, "--set", "output=mine").stderr
    assert succeed("run", tmp_path / "c.yaml", output=tmp_path / "mine").summary["sessions"] == 20


def test_every_command_finds_the_latest_run_without_its_link(tmp_path):
    results = run(tmp_path, shop_log(50))
    (tmp_path / "out" / "latest").unlink()
    config, out = tmp_path / "config.yaml", tmp_path / "out"
    for arguments in (
        ("score", config, "--output", tmp_path / "scores"),
        ("predict", config, "--output", tmp_path / "next"),
        ("simulate", out, "--sessions", 3, "--output", tmp_path / "drawn"),
        ("export", out, "--output", tmp_path / "tables"),
        ("compare", out, results.folder),
    ):
        result = command(*arguments)
        assert result.exit_code == 0, result.stderr
