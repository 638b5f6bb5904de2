import json

import polars as pl
import pytest

from support import command, design_log, run, write_config

NIGHTLY = {"start_from": "latest", "starts": 6}


def cluster_of_truth(results, log):
    both = results.assignments.join(log.unique("session_id"), on="session_id")
    return dict(both.group_by("true_cluster").agg(pl.col("cluster").mode().first()).rows())


@pytest.mark.parametrize("clusters", ["auto", "3-4"])
def test_numbers_and_names_survive_a_change_of_sizes_and_a_new_state(tmp_path, clusters):
    before = design_log("2A", 1500, [0.5, 0.3, 0.2])
    model = {"clusters": 3, "names": {1: "steady", 3: "odd"}}
    first = run(tmp_path, before, model=model, fit=NIGHTLY)
    after = design_log("2A", 1500, [0.2, 0.3, 0.5], seed=1)
    after = after.with_columns(
        state=pl.when(pl.row_index() % 99 == 0).then(pl.lit("new")).otherwise("state")
    )
    second = run(tmp_path, after, model={"clusters": clusters}, fit=NIGHTLY)
    assert cluster_of_truth(second, after) == cluster_of_truth(first, before) == {1: 1, 2: 2, 3: 3}
    assert [cluster["name"] for cluster in second.model["clusters"]] == ["steady", None, "odd"]
    drift = second.summary["drift"]
    assert [each["share"] for each in drift["clusters"]] == pytest.approx([-0.3, 0, 0.3], abs=0.05)
    assert drift["new_states"] == ["new"]


def test_an_added_cluster_takes_the_next_number(tmp_path):
    before, after = design_log("2A", 600, [0.4, 0.6, 0]), design_log("2A", 900, [0.2, 0.2, 0.6])
    run(tmp_path, before, model={"clusters": 2}, fit=NIGHTLY)
    second = run(tmp_path, after, model={"clusters": 3}, fit=NIGHTLY)
    assert cluster_of_truth(second, after) == {2: 1, 1: 2, 3: 3}
    assert second.summary["drift"]["share"] == pytest.approx(0.6, abs=0.05)


def test_drift_is_measured_and_can_fail_the_job(tmp_path):
    log, source = design_log("2A", 400), {"time": None, "dwell": "dwell"}
    limits = {"max_dwell_change": 0.5, "max_share_change": "1%", "max_jumps_change": 0.01}
    options = {"input": source, "fit": NIGHTLY, "drift": limits}
    run(tmp_path, log, **options)
    config = write_config(tmp_path, log.with_columns(pl.col("dwell") * 2), **options)
    for _ in ("the run", "a retry"):
        result = command("run", config)
        assert result.exit_code == 3
        assert "dwell by 0.693" in result.stderr
        assert command("report", config).exit_code == 0
    assert "dwell by 0.693" in (tmp_path / "out/latest/report.html").read_text()
    drift = json.loads((tmp_path / "out/latest/summary.json").read_text())["drift"]
    assert (drift["share"], drift["jumps"]) == pytest.approx((0, 0), abs=1e-9)
    assert drift["log_likelihood"] == pytest.approx(-log.height / 400)  # Each r t has doubled.


def test_drift_in_jumps_is_total_variation(tmp_path):
    options = {"input": {"time": None}, "model": {"kind": "discrete"}, "fit": NIGHTLY}
    for targets in ("bbbc", "bccd"):
        rows = [(n, state) for n, target in enumerate(targets) for state in ("a", target)]
        results = run(
            tmp_path, pl.DataFrame(rows, ["session_id", "state"], orient="row"), **options
        )
    assert results.summary["drift"]["jumps"] == pytest.approx(0.5, abs=1e-5)


def test_new_labels_take_the_clusters_that_fit_them(tmp_path):
    log = design_log("2A", 900, [0.5, 0.3, 0.2], labelled=0.03)
    run(tmp_path, log, model={"clusters": 3}, fit=NIGHTLY)
    labelled = run(tmp_path, log, input={"label": "label"}, model={"clusters": 3}, fit=NIGHTLY)
    both = labelled.assignments.join(log.unique("session_id"), on="session_id")
    assert (both["cluster_name"] == both["true_cluster"].cast(pl.String)).mean() > 0.95
