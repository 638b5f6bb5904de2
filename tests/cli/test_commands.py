import json
import sys

import jsonschema
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.metrics import adjusted_rand_score

from streammix.cli import display
from streammix.config import load_config
from support import SHOP, agreement, command, design_log, run, shop_log, succeed, write_config

QUICK = {"starts": 6}


def test_the_stages_alone_give_the_results_of_run(tmp_path):
    log, options = shop_log(), {"model": {"clusters": "2-3"}, "fit": QUICK}
    whole, config = run(tmp_path / "whole", log, **options), write_config(tmp_path, log, **options)
    assert "300 sessions" in command("prepare", config).stdout
    (tmp_path / "log.parquet").unlink()  # From here on the store is enough.
    assert succeed("fit", config, output=tmp_path / "out").model == whole.model
    succeed("score", config, output=tmp_path / "out")
    staged = succeed("report", config, output=tmp_path / "out")
    assert_frame_equal(staged.assignments, whole.assignments)
    assert staged.summary["candidates"] == whole.summary["candidates"]
    assert (staged.folder / "report.html").exists()
    assert set(whole.summary["seconds"]) == {"prepare", "fit", "score", "report"}
    pointer = json.loads((tmp_path / "out" / "latest.json").read_text())
    assert tmp_path / "out" / pointer["path"] == staged.folder


def test_another_count_is_taken_without_fitting(tmp_path):
    first = run(tmp_path, design_log("2A", 300), model={"clusters": "1-3"}, fit=QUICK)
    assert "largest tried" in first.stderr
    two = succeed("score", tmp_path / "config.yaml", "--clusters", 2, output=tmp_path / "out")
    assert "Fitting" not in two.stderr
    assert (first.summary["chosen"], two.summary["chosen"]) == (3, 2)
    assert two.assignments["log_likelihood"].sum() == pytest.approx(two.log_likelihood)
    assert "tried 1, 2, 3" in command("score", tmp_path / "config.yaml", "--clusters", 4).stderr


def test_new_logs_are_scored_under_the_models_rules(tmp_path):
    rules = {"sessions": {"min_visits": 3, "last_visit": "drop"}, "states": {"top": 4}}
    log, model = shop_log(), {"kind": "discrete", "clusters": 2}
    fitted = run(tmp_path / "fit", log, model=model, fit=QUICK, **rules)
    some = log.filter(pl.col("true_cluster") >= 3).select(
        "session_id", "state"
    )  # Other top states.
    config, output = write_config(tmp_path / "new", some, input={"time": None}), tmp_path / "new/s"
    options = ("--model", fitted.folder / "model.json", "--output", output)
    scored = succeed("score", config, *options, output=output).assignments
    expected = fitted.assignments.drop("session_start", "session_end", "duration")
    assert_frame_equal(scored, expected.join(some, on="session_id", how="semi").sort("session_id"))


def test_a_simulated_log_gives_its_model_back(tmp_path):
    options = ("--sessions", 20_000, "--output", tmp_path / "logs", "--days", 3)
    assert command("simulate", SHOP, *options).exit_code == 0
    assert "not empty" in command("simulate", SHOP, *options).stderr
    assert len(list((tmp_path / "logs").glob("date=*"))) >= 3
    results = run(tmp_path, "logs", model={"clusters": "4-6", "exit": True})
    truth = json.loads(SHOP.read_text())["clusters"]
    weights = [
        [each["weight"] for each in clusters] for clusters in (results.model["clusters"], truth)
    ]
    np.testing.assert_allclose(*weights, atol=0.01)
    assert agreement(results, pl.read_parquet(tmp_path / "logs")) > 0.8


def test_compare_with_known_labels_and_with_another_run(tmp_path):
    log = design_log("2A", 300)
    three, two = (run(tmp_path / f"{n}", log, model={"clusters": n}, fit=QUICK) for n in (3, 2))
    log.tail(-30).write_csv(tmp_path / "known.csv")
    found = json.loads(
        command(
            "compare", f"{tmp_path}/known.csv:true_cluster", tmp_path / "3/out", "--json"
        ).stdout
    )
    assert found["ari"] == pytest.approx(agreement(three, log.tail(-30)))
    assert found["only_second"] == 300 - log.tail(-30)["session_id"].n_unique()
    ari = adjusted_rand_score(three.assignments["cluster"], two.assignments["cluster"])
    assert f"{ari:.4f}, over 300 sessions" in command("compare", three.folder, two.folder).stdout
    assert "several values" in command("compare", f"{tmp_path}/known.csv:state", two.folder).stderr
    assert ":COLUMN" in command("compare", tmp_path / "known.csv", two.folder).stderr
    two.assignments.select("session_id", kind="cluster")[:, ::-1].write_csv(tmp_path / "same.csv")
    assert "1.0000, over 300" in command("compare", tmp_path / "same.csv", two.folder).stdout


def test_new_logs_need_no_labels_and_odd_ones_get_a_warning(tmp_path):
    log, source = design_log("2A", 100, labelled=0.3), {"label": "label"}
    fitted = run(tmp_path, log, input=source, model={"clusters": "auto"}, fit=QUICK)
    config, output = write_config(tmp_path, log.drop("label"), input=source), tmp_path / "new"
    scored = succeed("score", config, "--output", output, output=output)
    assert (scored.summary["labelled"], scored.model) == ({}, fitted.model)
    odd = log.with_columns(pl.col("state").replace("state1", "STATE2"), label=pl.lit(""))
    warnings = "".join(run(tmp_path, odd, input=source).summary["warnings"])
    assert "states.fold_case" in warnings
    assert "No session has a label in 'label'" in warnings


def test_json_log_lines(tmp_path):
    config = write_config(tmp_path, shop_log(20))
    lines = command("run", config, "--log-format", "json").stderr.splitlines()
    assert {"prepare", "fit", "score"} <= {json.loads(line).get("stage") for line in lines}
    failure = command("run", config, "--log-format", "json", "--set", "fit.sead=1")
    assert json.loads(failure.stderr)["exit_status"] == failure.exit_code == 2


def test_bars_only_on_a_terminal(monkeypatch, capsys):
    assert type(display.make_display("auto")) is display.Display
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    bars = display.make_display("auto")
    bars.begin("Reading files", 2)
    bars.advance()
    bars.warn("[bold]careful")
    bars.close()
    shown = capsys.readouterr().err
    assert all(text in shown for text in ("1/2", "[bold]careful"))


def test_the_schema_takes_what_people_write_and_what_results_record(tmp_path):
    schema, config = json.loads(command("schema").stdout), write_config(tmp_path, "logs")
    settings = json.loads(config.read_text()) | {"sessions": {"gap": "30min"}}
    settings |= {"model": {"clusters": "2-8"}, "resources": {"memory": "1GB"}}
    jsonschema.validate(settings, schema)
    jsonschema.validate(load_config(config).shown(), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(settings | {"modle": {}}, schema)
