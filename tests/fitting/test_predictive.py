"""Only clusters that are real are reported, and those that are real are found."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import jaccard_score

from benchmarks import kinds, one_kind
from streammix import MarkovMixture
from streammix.fitting import growth, halves, validation
from streammix.results.simulation import Simulation
from streammix.results.summary import read_summary
from streammix.results.trust import judge
from support import COLUMNS, agreement, design_log, model_of, random_jumps, run, shop_log, succeed

PREDICTIVE = {"criterion": "predictive", "clusters": "auto"}
QUICK = {"starts": 12}


@pytest.fixture(scope="module")
def remembering():
    """One kind of visitor, who often goes back, and whose dwells have two humps."""
    random, rows = np.random.default_rng(0), []
    jumps = random_jumps(random, 5)
    for session in range(2500):
        before, state = None, random.integers(5)
        for _ in range(random.integers(2, 14)):
            rows.append((session, "abcde"[state], random.lognormal(random.choice([0, 4]), 1)))
            back = before is not None and random.random() < 0.6
            before, state = state, before if back else random.choice(5, p=jumps[state])
    return one_kind.as_log(pl.DataFrame(rows, ["session", "state", "dwell"], orient="row"), random)


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    log = design_log("2A", 1500)
    return log, run(tmp_path_factory.mktemp("three"), log, model=PREDICTIVE, fit=QUICK)


def test_memory_and_awkward_dwells_are_one_kind(tmp_path, remembering):
    results = run(tmp_path, remembering, model=PREDICTIVE, fit=QUICK)
    summary, page = results.summary, (results.folder / "report.html").read_text()
    assert (summary["chosen"], results.model["order"]) == (1, 2)
    assert [each["clusters"] for each in summary["candidates"]] == [1, 2, 3]
    for text in (" ".join(results.stdout.split()), page):
        assert "One kind of visitor explains this log" in text
        assert "model.exit: true" in text
    assert "What sessions remember" in page
    assert "times as often" in page
    assert summary["warnings"] == []


def test_better_smoothing_alone_earns_no_cluster(tmp_path, remembering, monkeypatch):
    seen, earns = [], growth.Growth.earns
    monkeypatch.setattr(growth.Growth, "earns", lambda *x: seen.append(x) or earns(*x))
    run(tmp_path, remembering, model=PREDICTIVE | {"clusters": 2}, fit=QUICK)
    own, two, one = seen[0]
    forgetful = one.shrunk(replace(one.shrinkage, memory=2000.0, pooled_memory=2000.0))
    assert own.log_likelihood(two) > own.log_likelihood(forgetful) + 300
    assert not earns(own, two, forgetful)


def test_the_papers_model_splits_it_and_says_what_to_set(tmp_path, remembering):
    results = run(tmp_path, remembering, model={"clusters": "1-3"}, fit=QUICK)
    assert results.summary["chosen"] == 3
    assert "model.dwell: histogram" in results.stderr
    assert "have not been tested" in results.summary["trust"]


def test_three_kinds_are_found_without_memory_and_are_stable(three):
    log, results = three
    summary = results.summary
    assert (summary["chosen"], summary["candidates"][2]["order"]) == (3, 1)
    assert agreement(results, log) > 0.9
    assert [each["validation"]["earned"] for each in summary["candidates"]] == [1, 1, 1, 0, 0]
    assert all(each["stability"] > 0.9 for each in summary["clusters"])
    page = (results.folder / "report.html").read_text()
    assert "All are stable" in page
    assert 'class="notice sound"' in page
    assert results.log_likelihood == pytest.approx(results.assignments["log_likelihood"].sum())
    assert summary["warnings"] == []


@pytest.mark.parametrize(
    ("weights", "stability", "earned", "words"),
    [
        ([0.9, 0.05, 0.05], [0.9, 0.4, 0.1], True, "No segment here is reliable"),
        ([0.6, 0.2, 0.2], [0.9, 0.8, 0.1], True, "clusters 1 and 2 can be acted on"),
        ([0.6, 0.2, 0.2], [0.9, 0.8, 0.1], False, "clusters 1 and 2 came back in both"),
    ],
)
def test_neither_the_rest_nor_an_unearned_split_is_to_act_on(
    three, weights, stability, earned, words
):
    summary = read_summary(three[1].folder)
    summary.candidates[2].stability, summary.candidates[2].validation.earned = stability, earned
    for cluster, weight in zip(summary.clusters, weights, strict=True):
        cluster.weight = weight
    judge(summary)
    assert words in summary.trust
    assert ("can be acted on" in summary.trust) == ("acted" in words)


def test_a_label_with_one_example_anchors_its_cluster_in_both_halves(tmp_path, monkeypatch):
    log, drawn, draw = design_log("2A", 300), [], halves.Halves.draw
    firsts = log.unique("true_cluster", keep="first")["session_id"].implode()
    log = log.with_columns(label=pl.when(pl.col("session_id").is_in(firsts)).then("true_cluster"))
    monkeypatch.setattr(halves.Halves, "draw", lambda *x: drawn.append(draw(*x)) or drawn[0])
    run(tmp_path, log, input={"label": "label"}, model=PREDICTIVE, fit=QUICK)
    assert [list(each.labelled.values()) for each in drawn[0].samples] == [[1, 1, 1]] * 2
    assert drawn[0].sessions == 300


@pytest.mark.parametrize(
    ("error", "words"), [(0.1, "explains"), (0.6, "may explain"), (1, "explains")]
)
def test_a_gain_that_only_lacks_proof_is_mentioned(three, error, words):
    summary = read_summary(three[1].folder)
    gain = {"gain_over_one_kind": 1.0, "standard_error": error, "earned": False}
    summary.chosen, summary.candidates = 1, summary.candidates[:2]
    summary.candidates[1].validation = summary.candidates[1].validation.model_copy(update=gain)
    judge(summary)
    assert summary.trust.startswith(f"One kind of visitor {words} this log")


def test_another_count_is_said_not_to_earn_its_place(three):
    folder = three[1].folder.parents[2]
    store = set((folder / "out" / "store").iterdir())
    summary = succeed(
        "score", folder / "config.yaml", "--clusters", 5, output=folder / "out"
    ).summary
    assert "do not predict held-out sessions materially better than 3 clusters" in summary["trust"]
    assert min(each["stability"] for each in summary["clusters"]) < 0.6
    assert set((folder / "out" / "store").iterdir()) == store


def test_jumps_that_never_occur_cost_nothing(tmp_path):
    log = Simulation(kinds.few_links(), 1000, (15, 15)).table()
    papers = run(tmp_path / "bic", log, model={"clusters": "1-2"}, fit=QUICK)
    assert papers.summary["chosen"] == 1
    assert "never occur" in papers.stderr
    results = run(tmp_path / "ours", log, model=PREDICTIVE, fit=QUICK)
    assert results.summary["chosen"] == 2
    for cluster in results.summary["clusters"]:
        assert cluster["difference"]["route"] > 0.9
        assert sum(cluster["difference"].values()) == pytest.approx(1)
    assert results.model["shrinkage"]["pace"] > 30 * results.model["shrinkage"]["route"]


@pytest.mark.parametrize("part", ["entry", "pace", "exit"])
def test_a_difference_is_put_down_to_its_source(tmp_path, part):
    same = {"weight": 0.5, "initial": [0.25] * 4, "jumps": (1 - np.eye(4)) / 3, "exit": [0.2] * 4}
    same["dwell"] = {"rate": [0.1] * 4}
    other = {
        "entry": {"initial": [1, 0, 0, 0]},
        "pace": {"dwell": {"rate": [1] * 4}},
        "exit": {"exit": [0.7] * 4},
    }
    log = Simulation(model_of([same, same | other[part]], list("abcd")), 2000, labelled=1).table()
    results = run(tmp_path, log, input={"label": "label"}, model={"clusters": 2, "exit": True})
    assert all(each["difference"][part] > 0.9 for each in results.summary["clusters"])


def test_a_small_distinct_cluster_is_material(tmp_path):
    log = design_log("2A", 12_000, weights=[0.5, 0.497, 0.003], visits=(15, 40))
    results = run(tmp_path, log, model=PREDICTIVE, fit=QUICK)
    assert results.summary["chosen"] == 3
    rare, found = (
        set(each["session_id"])
        for each in (log.filter(true_cluster=3), results.assignments.filter(cluster=3))
    )
    assert len(rare ^ found) <= 3


def test_a_real_but_slight_difference_is_not(tmp_path, monkeypatch):
    same = {"weight": 0.5, "initial": [0.5] * 2, "jumps": 1 - np.eye(2)}
    clusters = [same | {"dwell": {"rate": [rate] * 2}} for rate in (1, 1.4)]
    log = Simulation(model_of(clusters, list("ab")), 30_000, (10, 10)).table()
    model = PREDICTIVE | {"max_clusters": 2}
    assert run(tmp_path / "as it is", log, model=model, fit=QUICK).summary["chosen"] == 1
    monkeypatch.setattr(growth, "GAIN_A_MEMBER", 0)
    results = run(tmp_path / "any gain", log, model=model | {"min_gain": 0}, fit=QUICK)
    assert results.summary["chosen"] == 2
    assert "raise model.max_clusters" in results.stderr


def test_stability_is_the_jaccard_index_of_fits_to_separate_ids(tmp_path, monkeypatch):
    seen, stability = [], validation.Validation.stability
    monkeypatch.setattr(
        validation.Validation, "stability", lambda *given: seen.append(given) or stability(*given)
    )
    model = {"clusters": 2, "stability": True}
    log = design_log("1A", 300, visits=(2, 5))
    summary = run(tmp_path, log, model=model, sessions={"gap": "15s"}, fit=QUICK).summary
    ((checked, final),) = seen
    one, other = (set(each.drawn.hashes()) for each in checked.growth.halves.samples)
    assert (len(one | other), len(one & other)) == (summary["sessions"], 0)
    weights, own = checked.growth.halves.row_weights, checked._clusters(final)
    fits = [checked._clusters(each) for each in checked.trials[2].models]
    fits = [each if (each == own).mean() > 0.5 else 1 - each for each in fits]
    expected = jaccard_score(*fits, average=None, sample_weight=weights)
    assert [each["stability"] for each in summary["clusters"]] == pytest.approx(expected)


def test_a_large_log_is_judged_by_samples_and_fitted_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(halves, "_ENTRIES_A_HALF", 8000)
    log = design_log("2A", 3000, labelled=0.02)
    results = run(tmp_path, log, input={"label": "label"}, model=PREDICTIVE, fit=QUICK)
    (fit,) = results.summary["candidates"]
    assert 400 < fit["validation"]["sessions"] < 1000
    assert {each["name"] for each in results.summary["clusters"]} == {"1", "2", "3"}
    assert agreement(results, log) > 0.9


def test_a_second_night_keeps_clusters_and_equals_a_rebuild(tmp_path):
    log, model = shop_log(1500, days=3), PREDICTIVE | {"exit": True, "order": 2, "clusters": 3}
    early = pl.col("timestamp") < log["timestamp"].quantile(0.9)
    settings = {"model": model, "sessions": {"timeout": "6h"}, "fit": QUICK}
    (tmp_path / "logs").mkdir()
    log.filter(early).write_parquet(tmp_path / "logs" / "1.parquet")
    first = run(tmp_path, "logs", **settings)
    log.filter(~early).write_parquet(tmp_path / "logs" / "2.parquet")
    settings["fit"] = QUICK | {"start_from": first.folder / "model.json"}
    second, rebuilt = run(tmp_path, "logs", **settings), run(tmp_path / "again", log, **settings)
    assert 0 < second.summary["drift"]["jumps"] < 0.1
    assert second.log_likelihood == pytest.approx(rebuilt.log_likelihood, rel=1e-7)


@pytest.mark.parametrize("criterion", ["bic", "heldout"])
def test_other_criteria_can_have_the_order_and_shrinkage_chosen(tmp_path, criterion):
    model = {"criterion": criterion, "order": "auto", "shrinkage": "auto", "clusters": "2-4"}
    results = run(tmp_path, design_log("2A", 600), model=model, fit=QUICK)
    assert (results.summary["chosen"], results.model["dwell"]["family"]) == (3, "exponential")
    assert "contexts" not in results.model


@pytest.mark.parametrize("sessions", [1, 3, 8])
def test_a_tiny_log_has_one_kind(tmp_path, sessions):
    assert run(tmp_path, shop_log(sessions), model=PREDICTIVE).summary["chosen"] == 1


def test_python_gets_it_with_one_argument(three, tmp_path):
    log, results = three
    mixture = MarkovMixture(recommended=True, starts=12, **COLUMNS).fit(log)
    assert mixture.stability_ == pytest.approx(
        [each["stability"] for each in results.summary["clusters"]]
    )
    assert mixture.trust_ == results.summary["trust"]
    assert mixture.table("clusters")["stability"].to_list() == mixture.stability_
    assert mixture.selection_["earned"].to_list() == [True, True, True, False, False]
    mixture.save(tmp_path / "model.json")
    loaded = MarkovMixture.load(tmp_path / "model.json", **COLUMNS)
    assert loaded.score(log) * 1500 == pytest.approx(results.log_likelihood)


def test_ties_without_an_order_are_warned_of_and_can_be_joined(tmp_path):
    random = np.random.default_rng(0)
    rows = [
        (session, state, time)
        for session in range(200)
        for state, time in [
            ("home", 0),
            *((each, 9) for each in random.permutation(list("abc"))),
            ("end", 20),
        ]
    ]
    log, source = pl.DataFrame(rows, list(COLUMNS.values()), orient="row"), {"time_unit": "s"}
    assert "sessions.simultaneous: join" in run(tmp_path, log, input=source).stderr
    joined = run(tmp_path, log, input=source, sessions={"simultaneous": "join"})
    assert (joined.summary["states"], joined.summary["visits"]) == (
        ["a + b + c", "end", "home"],
        600,
    )
    assert "same time" not in joined.stderr


def test_moves_are_not_counted_as_starts_that_agree(tmp_path):
    fits = run(tmp_path, shop_log(150), model={"clusters": "2-6"}).summary["candidates"]
    assert {each["starts"] for each in fits} == {50}
    assert min(each["starts_at_best"] for each in fits) == 0
