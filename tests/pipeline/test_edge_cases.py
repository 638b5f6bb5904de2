"""Odd but valid logs give finite, right answers."""

import json

import numpy as np
import polars as pl
import pytest

import naive
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.models.file import model_json, read_model
from support import agreement, design_log, prepared, refusal, run, shop_log, succeed, write_config

SECONDS = {"time_unit": "s"}
LABELLED = {"label": "label"}


def assert_sound(results):
    table = results.assignments
    np.testing.assert_allclose(table.select("^p_\\d+$").sum_horizontal(), 1)
    assert table["log_likelihood"].is_finite().all()
    assert table["jump_anomaly"].is_finite().all()
    for cluster in results.model["clusters"]:
        np.testing.assert_allclose(np.sum(cluster["jumps"], axis=1), 1)
        np.testing.assert_allclose(sum(cluster["initial"]), 1)


def log_of(*sessions):
    rows = [(n, state, 10 * at) for n, path in enumerate(sessions) for at, state in enumerate(path)]
    return pl.DataFrame(rows, ["session_id", "state", "timestamp"], orient="row")


@pytest.mark.parametrize("search", ["auto", "emem"])
@pytest.mark.parametrize("dwell", ["exponential", "lognormal", "gamma"])
@pytest.mark.parametrize(
    "sessions",
    [["abz", "baz", "abaz"], ["a", "b", "a", "c"], ["abab"] * 4, ["abab", "ab", "cdcd", "dc"]],
    ids=["never left", "one visit", "all equal", "unseen in a cluster"],
)
def test_thin_logs(tmp_path, sessions, dwell, search):
    model, fit = {"clusters": "1-3", "dwell": dwell}, {"search": search, "starts": 4}
    assert_sound(run(tmp_path, log_of(*sessions), input=SECONDS, model=model, fit=fit))


def test_one_visit_sessions_inform_the_first_state(tmp_path):
    model = run(tmp_path, log_of("a", "a", "a", "ba"), input=SECONDS).model
    assert model["clusters"][0]["initial"] == pytest.approx([0.75, 0.25])
    assert model["clusters"][0]["dwell"]["rate"] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize("model", [{}, {"kind": "discrete"}, {"exit": True}], ids=str)
def test_one_session_in_one_state(tmp_path, model):
    results = run(tmp_path, log_of("aa"), input=SECONDS, model={"clusters": "auto", **model})
    assert results.log_likelihood == pytest.approx(0, abs=1e-9)
    assert read_model(results.folder / "model.json").states == ("a",)


def test_all_times_tied(tmp_path):
    log = log_of("abc", "cba").with_columns(timestamp=5)
    assert run(tmp_path, log, input=SECONDS).model["clusters"][0]["dwell"]["rate"] == [2, 2, 2]


@pytest.mark.parametrize("labelled", [0, 1])
def test_a_session_of_100_000_visits(tmp_path, labelled):
    long = design_log("2A", 1, visits=(100_000, 100_000), labelled=labelled or 1e-9, seed=3)
    log = pl.concat([design_log("2A", 150, labelled=0.2), long]).sample(
        fraction=1, shuffle=True, seed=0
    )
    results = run(tmp_path, log, input=LABELLED, model={"clusters": 3})
    assert_sound(results)
    assert agreement(results, log) > 0.8
    (session,) = naive.sessions_of(naive.events_of(long)).values()
    row = results.assignments.filter(session_id=long["session_id"][0]).row(0, named=True)
    assert row["log_likelihood"] == pytest.approx(
        naive.cluster_scores(results.model, *session).max()
    )
    assert row["cluster_name"] == str(long["true_cluster"][0])


@pytest.mark.parametrize("search", ["auto", "emem"])
@pytest.mark.parametrize("unlabelled", [0, 1, 190])
def test_any_share_may_be_labelled(tmp_path, unlabelled, search):
    log = design_log("2A", 200, labelled=1 - unlabelled / 200, visits=(20, 30))
    results = run(tmp_path, log, input=LABELLED, model={"clusters": "auto"}, fit={"search": search})
    both = results.assignments.join(log.unique("session_id"), on="session_id")
    known = both.drop_nulls("label")
    assert known.height == 200 - unlabelled
    assert (known["cluster_name"] == known["label"]).all()
    assert (known["probability"] == 1).all()
    assert (both["cluster_name"].cast(int) == both["true_cluster"]).mean() > 0.97
    assert results.summary["candidates"][0]["converged"]


def test_a_wrong_label_is_kept_and_extra_clusters_are_unnamed(tmp_path):
    log = design_log("2A", 300, labelled=0.3).with_columns(pl.col("label").replace("3", None))
    odd = log.filter(true_cluster=2)["session_id"][0]
    log = log.with_columns(label=pl.when(session_id=odd).then(pl.lit("1")).otherwise("label"))
    results = run(tmp_path, log, input=LABELLED, model={"clusters": "2-4"})
    assert {cluster["name"] for cluster in results.model["clusters"]} == {"1", "2", None}
    assert results.assignments.filter(session_id=odd)["cluster_name"].item() == "1"
    assert "2 labels" in refusal(tmp_path, log, input=LABELLED, model={"clusters": "1-3"})


def test_an_empty_cluster_takes_the_pooled_chain(tmp_path):
    with prepared(tmp_path, shop_log()) as (dataset, family):
        start = Ascent(np.stack([dataset.pooled, 0 * dataset.pooled]))
        (found,) = climb(Problem(family, dataset.data), [start], Limits(1e-3, 1))
    model = found.model(family)
    assert model.mixing.weight.tolist() == pytest.approx([1 - 1e-6, 1e-6])
    np.testing.assert_allclose(*model.jumps.p, rtol=1e-6)
    np.testing.assert_allclose(*model.dwell.parameters["rate"], rtol=1e-6)


def test_a_new_state_is_left_out_of_the_score_and_counted(tmp_path):
    fitted = run(tmp_path / "fit", shop_log(), model={"clusters": 3, "exit": True})
    log = shop_log(80, seed=1).with_columns(pl.col("state").replace("search", "finder"))
    config, output = write_config(tmp_path / "new", log), tmp_path / "scores"
    results = succeed("score", config, "--model", fitted.folder, "--output", output, output=output)
    posterior, _ = naive.scored(fitted.model, naive.sessions_of(naive.events_of(log)))
    np.testing.assert_allclose(results.assignments.select("^p_\\d+$"), posterior, atol=1e-5)
    new = log.filter(state="finder")
    assert results.summary["new_states"] == {"finder": new.height}
    assert results.summary["sessions_with_new_states"] == new["session_id"].n_unique()
    assert "'finder'" in results.stderr


def test_2000_states_work_with_a_warning(tmp_path):
    random = np.random.default_rng(0)
    states = random.permutation(np.arange(90_000) % 2000)
    log = pl.DataFrame({"session_id": np.arange(90_000) // 10, "state": states})
    model = {"kind": "discrete", "clusters": "1-2"}
    results = run(tmp_path, log, input={"time": None}, model=model, fit={"starts": 2})
    assert "parameters for 90,000 visits" in results.stderr
    saved = read_model(results.folder / "model.json")
    np.testing.assert_allclose(saved.jumps.matrix(0).sum(axis=1), 1)
    assert json.loads(model_json(saved)) == results.model
    assert results.assignments["log_likelihood"].sum() == pytest.approx(results.log_likelihood)
