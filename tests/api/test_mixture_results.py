"""MarkovMixture's numbers, against the likelihood written out, and against the commands."""

import json
import math
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import streammix
from streammix import MarkovMixture
from support import COLUMNS, SHOP, run, shop_log, write_config

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
QUICK = {"starts": 3, "settings": {"fit.search": "emem"}}


@pytest.fixture(scope="module")
def log():
    return shop_log(200)


@pytest.fixture(scope="module")
def lists(log):
    sessions = log.group_by("session_id", maintain_order=True).agg("state", "dwell")
    return sessions["state"].to_list(), sessions["dwell"].to_list()


@pytest.fixture(scope="module")
def fitted(log):
    return MarkovMixture("2-3", exit=True, **COLUMNS, **QUICK).fit(log)


def joint_densities(document, states, dwells):
    path, found = [document["states"].index(state) for state in states], []
    for own in document["clusters"]:
        terms = [own["weight"], own["initial"][path[0]], own["exit"][path[-1]]]
        terms += [own["jumps"][a][b] * (1 - own["exit"][a]) for a, b in pairwise(path)]
        rates = [own["dwell"]["rate"][state] for state in path]
        timing = sum(math.log(r) - r * t for r, t in zip(rates, dwells, strict=False))
        found.append(sum(map(math.log, terms)) + timing)
    return found


@pytest.mark.parametrize("timed", [True, False])
def test_scores_are_the_likelihood_in_the_lists_order(fitted, lists, tmp_path, timed):
    fitted.save(tmp_path / "model.json")
    document, (states, dwells) = json.loads((tmp_path / "model.json").read_text()), lists
    pairs = zip(states, dwells, strict=True)
    joint = np.array([joint_densities(document, s, d if timed else []) for s, d in pairs])
    total, given = np.logaddexp.reduce(joint, axis=1), {"dwells": dwells if timed else None}
    posterior = np.exp(joint - total[:, None])
    assert fitted.score_samples(states, **given) == pytest.approx(total, rel=1e-5)
    assert fitted.predict_proba(states, **given) == pytest.approx(posterior, abs=1e-4)
    assert fitted.predict(states, **given).tolist() == joint.argmax(axis=1).tolist()
    assert fitted.score(states, **given) == pytest.approx(total.mean(), rel=1e-6)
    clusters = joint.shape[1]
    bic = 2 * total.sum() - (clusters * (1 + 8 + 9 * 7 + 9 + 9) - 1) * math.log(200)
    assert fitted.bic(states, **given) == pytest.approx(bic, rel=1e-6)
    icl = bic + 2 * np.log(posterior.max(axis=1)).sum()
    assert fitted.icl(states, **given) == pytest.approx(icl, rel=1e-6)


def test_python_and_the_command_agree(fitted, log, tmp_path):
    fit = {"starts": 3, "search": "emem"}
    results = run(tmp_path, log, model={"clusters": "2-3", "exit": True}, fit=fit)
    fitted.save(tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text()) == results.model
    assert fitted.assign(log).equals(results.assignments)
    assert (fitted.predict(log) + 1).tolist() == results.assignments["cluster"].to_list()
    chosen = fitted.selection_.filter("chosen").row(0, named=True)
    assert chosen["log_likelihood"] == results.log_likelihood
    assert [fitted.bic(log), fitted.icl(log)] == pytest.approx([chosen["bic"], chosen["icl"]])


def test_every_form_of_table_gives_the_same(fitted, log, tmp_path):
    log.write_parquet(tmp_path / "log.parquet")
    frame = log.to_pandas().assign(mixed=[1, "a"] * (len(log) // 2) + [None] * (len(log) % 2))
    expected = fitted.score_samples(log)
    for form in (
        log.reverse().lazy(),
        log.to_arrow(),
        frame,
        frame.astype({"state": "category"}).set_index("session_id"),
        tmp_path / "log.parquet",
        [str(tmp_path / "log.parquet")],
    ):
        assert fitted.score_samples(form) == pytest.approx(expected)


def test_every_form_of_list_gives_the_same(fitted, lists):
    states, dwells = lists
    expected = fitted.score_samples(states, dwells=dwells)
    pairs = [list(zip(*session, strict=True)) for session in zip(*lists, strict=True)]
    assert fitted.score_samples(pairs) == pytest.approx(expected)
    for form in (pd.Series, pl.Series, lambda each: pa.chunked_array([each]), iter):
        assert fitted.score_samples(form(states), dwells=form(dwells)) == pytest.approx(expected)
    short, unknown = [own[:-1] for own in dwells], [[*own[:-1], None] for own in dwells]
    assert fitted.score(states, dwells=short) == fitted.score(states, dwells=unknown)


def test_a_session_that_is_set_aside_keeps_its_place():
    sessions = [["a", "b"], ["a"], [], ["b", "a", "a"], ["b"]]
    mixture = MarkovMixture(1, settings={"sessions": {"min_visits": 2}}).fit(sessions)
    assert mixture.predict(sessions).tolist() == [0, -1, -1, 0, -1]
    assert np.isnan(mixture.predict_proba(sessions)[:, 0]).tolist() == [0, 1, 1, 0, 1]
    expected = [math.log(1 / 4), math.nan, math.nan, math.log(1 / 4), math.nan]
    assert mixture.score_samples(sessions) == pytest.approx(expected, abs=1e-4, nan_ok=True)
    assert mixture.assign(sessions)["session"].to_list() == [0, 1, 2, 3, 4]


def test_tables_are_sorted_by_id_and_part():
    rows = [(10, 0, "a"), (9, 500, "b"), (9, 0, "a"), (9, 1, "b"), (10, 2, "b")]
    table = pl.DataFrame(rows, ["id", "time", "state"], orient="row")
    settings = {"sessions.gap": "60s", "input.time_unit": "s"}
    mixture = MarkovMixture(1, session="id", state="state", time="time", settings=settings)
    found = mixture.fit(table).assign(table)
    assert [row[:2] for row in found.rows()] == [(9, 1), (9, 2), (10, 1)]
    assert mixture.predict([["a", "b"]]).tolist() == [0]


def test_wide_tables_and_files_of_sequences(tmp_path):
    sessions = [["a", "b", "b"], ["b", "a", "NA"], ["a", "a", "b"]]
    expected = MarkovMixture(1).fit(sessions).table("jumps")
    wide = MarkovMixture(1, settings={"input.format": "wide"})
    assert_frame_equal(wide.fit(pd.DataFrame(sessions)).table("jumps"), expected)
    (tmp_path / "log.txt").write_text("\n".join(map(" ".join, sessions)) + "\n")
    lines = MarkovMixture(1, settings={"input.format": "sequences"}).fit([tmp_path / "log.txt"])
    assert_frame_equal(lines.table("jumps"), expected)
    assert lines.score_samples(tmp_path / "log.txt") == pytest.approx(lines.score_samples(sessions))


def test_labels_from_a_file_count_for_a_table(log, tmp_path):
    log.select("session_id", kind="true_cluster").unique().write_parquet(tmp_path / "kinds.parquet")
    settings = {"input.label_file": tmp_path / "kinds.parquet", "fit.search": "emem"}
    mixture = MarkovMixture(label="kind", starts=2, **COLUMNS, settings=settings).fit(log)
    assert (mixture.assign(log)["probability"] == 1).all()


def test_labels_name_and_fix_clusters(log):
    sessions = [[1, 2, 1, 2]] * 6 + [[3, 4, 3, 4]] * 10
    labels = ["low", None, -1, math.nan, None, None, "high", *[None] * 9]
    mixture = MarkovMixture(**QUICK).fit(np.array(sessions), labels)
    assert (mixture.names_, mixture.states_) == (["high", "low"], ["1", "2", "3", "4"])
    assert mixture.weights_ == pytest.approx([10 / 16, 6 / 16], abs=0.01)
    assert mixture.predict([[1.0, 2.0], [3, 4]]).tolist() == [1, 0]
    assert mixture.assign([[1, 2]], ["high"])["cluster_name"].to_list() == ["high"]
    labelled = MarkovMixture(label="true_cluster", **COLUMNS, **QUICK).fit(log)
    assert (labelled.assign(log)["probability"] == 1).all()
    assert (labelled.assign(log.drop("true_cluster"))["probability"] < 1).any()


def test_matrices_carry_the_states_names():
    sessions = [[("a", 2), ("from_state", 1), ("a", 4), ("*", 5)], [("a", 6)]]
    mixture = MarkovMixture(1, exit=True).fit(sessions)
    jumps, generator = mixture.jump_matrix(0), mixture.generator(0)
    assert jumps.columns == generator.columns == ["from_state_", "*", "a", "from_state"]
    assert jumps.row(1) == pytest.approx(("a", 0.5, 0, 0.5), abs=1e-5)
    assert generator.row(1) == pytest.approx(("a", 1 / 12, -3 / 12, 1 / 12), abs=1e-5)


def test_many_states_give_only_the_jumps_that_occur(tmp_path):
    sessions = [[f"s{at}", f"s{(at + 1) % 300}"] for at in range(300)]
    mixture = MarkovMixture(1).fit(sessions)
    mixture.save(tmp_path / "model.json")
    jumps = mixture.table("jumps")
    assert sorted(map(list, jumps.select("from_state", "to_state").rows())) == sorted(sessions)
    assert MarkovMixture.load(tmp_path / "model.json").table("jumps").equals(jumps)


def test_blocks_lower_the_count_of_parameters():
    sessions = np.random.default_rng(0).integers(0, 4, (100, 8))
    mixture = MarkovMixture(1, settings={"model.blocks": "backward"}).fit(sessions)
    assert mixture.selection_["parameters"].item() < 3 + 4 * 3
    assert mixture.bic(sessions) == pytest.approx(mixture.selection_["bic"].item())


def test_run_tells_of_drift(log, tmp_path):
    config = write_config(
        tmp_path, log, fit={"start_from": "latest"}, drift={"max_dwell_change": 0.1}
    )
    assert streammix.run(config).model.score(log) < 0
    slow = pl.col("timestamp").dt.epoch("ms") - 1_700_000_000_000
    log.with_columns(timestamp=slow * 2).write_parquet(tmp_path / "log.parquet")
    with pytest.raises(streammix.DriftError, match=r"dwell by 0\.69"):
        streammix.run(config, {"input.time_unit": "ms"})


def test_load_and_sample():
    mixture, document = MarkovMixture.load(SHOP, **COLUMNS), json.loads(SHOP.read_text())
    assert (mixture.clusters, mixture.exit) == (len(document["clusters"]), True)
    drawn = mixture.sample(3000, seed=1)
    assert drawn.equals(mixture.sample(3000, seed=1))
    truth = drawn.unique("session_id").sort("session_id")["true_cluster"].to_numpy() - 1
    weights = [cluster["weight"] for cluster in document["clusters"]]
    assert np.bincount(truth) / 3000 == pytest.approx(weights, abs=0.03)
    assert (mixture.predict(drawn) == truth).mean() > 0.9
    assert mixture.sample(50, visits=2).group_by("session_id").len()["len"].max() == 2
    assert mixture.selection_.is_empty()


def test_figures_and_the_report(fitted, log, lists, tmp_path):
    figures = fitted.figures(log)
    assert {"visits", "jumps-1", "criteria", "dwell-fit"} <= set(figures)
    assert "Mean dwell" in figures["dwell"]._repr_svg_()
    figures["flow-1"].save(tmp_path / "flow.PNG")
    assert (tmp_path / "flow.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(streammix.ConfigError, match=r"\.svg or \.png"):
        figures["flow-1"].save(tmp_path / "flow.pdf")
    MarkovMixture.load(SHOP).report(lists[0], dwells=lists[1], path=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "5 clusters in 200 sessions" in page
    assert "streammix-" not in page.partition("</main>")[0]  # The temporary folder.


def test_run(log, tmp_path):
    config = write_config(tmp_path, log, fit={"starts": 3}, sessions={"min_visits": 2})
    result = streammix.run(config, {"model.clusters": 2, "fit": {"search": "emem"}})
    assert result.folder == (tmp_path / "out" / "latest").resolve()
    assert (result.summary["chosen"], result.summary["settings"]["fit"]["starts"]) == (2, 3)
    assert_frame_equal(result.assignments.collect().sort("session_id"), result.model.assign(log))
    assert result.figures()["dwell"] == result.model.figures(log)["dwell"]
    again = MarkovMixture(**result.model.get_params()).fit(log)
    assert again.table("states").equals(result.model.table("states"))
    assert streammix.run(result.summary["settings"]).folder == result.folder
    assert streammix.run(result.summary["settings"], force=True).folder != result.folder
