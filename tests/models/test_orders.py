"""Chains that remember the last two or three visits."""

import json
import math
from collections import Counter
from itertools import product

import numpy as np
import polars as pl
import pytest

import naive
from streammix import MarkovMixture, ModelError
from streammix.models.file import model_json, parse_model, read_model
from streammix.store import long_contexts
from support import run, shop_log, succeed

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")


def paths_of(log):
    sessions = naive.sessions_of(naive.events_of(log))
    return [[state for state, _ in sessions[key][0]] for key in sorted(sessions)]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    log, folder = shop_log(400), tmp_path_factory.mktemp("order")
    model = {"clusters": 2, "order": 3, "exit": True, "shrinkage": 2, "dwell": "histogram"}
    return log, run(folder, log, model=model, fit={"starts": 4})


@pytest.mark.parametrize("order", [2, 3])
def test_without_shrinkage_the_likelihood_is_the_counts(tmp_path, order):
    log, counts = shop_log(3000), Counter()
    for path in paths_of(log):
        steps = [None] * order + path + ["end"]
        counts.update(zip(*(steps[back:] for back in range(order + 1)), strict=False))
    totals = Counter()
    for step, count in counts.items():
        totals[step[:-1]] += count
    most = sum(count * math.log(count / totals[step[:-1]]) for step, count in counts.items())
    model = {"kind": "discrete", "order": order, "exit": True}
    found = run(tmp_path, log, model=model).log_likelihood
    assert most * (1 + 2e-4) < found <= most


def test_a_context_backs_off_by_the_shrinkage():
    sessions = [list("abc")] * 3 + [list("dba")] * 9
    mixture = MarkovMixture(1, order=2, shrinkage=4).fit(sessions)
    seen, unseen = np.exp(mixture.score_samples([list("abc"), list("aba")])) / (3 / 12)
    assert seen == pytest.approx((3 + 4 * 3 / 12) / (3 + 4), rel=1e-4)
    assert unseen == pytest.approx((0 + 4 * 9 / 12) / (3 + 4), rel=1e-4)
    assert mixture.jump_matrix(0).row(1)[1:] == pytest.approx([0.75, 0, 0.25, 0], abs=1e-5)


def test_a_saved_model_scores_a_new_log_as_its_twin_does(fitted, tmp_path):
    _, results = fitted
    log = shop_log(150, seed=9)
    log = log.with_columns(
        state=pl.when(pl.int_range(pl.len()) % 41 > 0).then("state").otherwise(pl.lit("new"))
    )
    log.write_parquet(tmp_path / "new.parquet")
    config, path = results.folder.parents[2] / "config.yaml", f"input.path={tmp_path}/new.parquet"
    scored = succeed(
        "score", config, "--set", path, "--output", tmp_path / "out", output=tmp_path / "out"
    )
    sessions = naive.sessions_of(naive.events_of(log))
    posterior, density = naive.scored(results.model, sessions)
    np.testing.assert_allclose(scored.assignments["log_likelihood"], density, rtol=1e-6)
    listed = [sessions[key][0] for key in sorted(sessions)]
    found = MarkovMixture.load(results.folder).predict_proba(listed)
    np.testing.assert_allclose(found, posterior, atol=1e-6)


def test_forecasts_follow_every_path(fitted):
    log, results = fitted
    model, states = results.model, range(len(results.model["states"]))
    path = next(each for each in paths_of(log) if len(each) > 3)[:3]
    history = [None, *map(model["states"].index, path)]
    odds = np.exp(naive.cluster_scores(model, [(state, None) for state in path], False))
    ahead = np.zeros(len(states))
    for cluster, share in zip(model["clusters"], odds / odds.sum(), strict=True):
        for one, other in product(states, states):
            row, ends = naive.next_states(model, cluster, history)
            then, ends_then = naive.next_states(model, cluster, [*history, one])
            ahead[other] += share * (1 - ends) * row[one] * (1 - ends_then) * then[other]
    found = MarkovMixture.load(results.folder).forecast([path], steps=2).row(0, named=True)
    assert found["next_state"] == model["states"][ahead.argmax()]
    assert (found["next_probability"], found["exit_probability"]) == pytest.approx(
        (ahead.max(), 1 - ahead.sum())
    )


def test_simulation_keeps_the_memory_and_reaches_as_forecast():
    sessions = [list("sabx")] * 30 + [list("sab")] * 10 + [list("scb")] * 40
    mixture = MarkovMixture(1, order=2, exit=True).fit(sessions)
    drawn = Counter(map("".join, mixture.sample(4000).group_by("session_id").agg("state")["state"]))
    assert drawn["sabx"] / 4000 == pytest.approx(3 / 8, abs=0.03)
    assert drawn["scbx"] < 10
    reach = mixture.forecast([["s"], list("sa"), list("sc")], reach="x")["reach_probability"]
    assert reach.to_list() == pytest.approx([3 / 8, 3 / 4, 0], abs=2e-3)


def test_anomalies_of_its_own_sessions_have_unit_variance(fitted):
    mixture = MarkovMixture.load(fitted[1].folder)
    scores = mixture.assign(mixture.sample(4000))
    assert scores["jump_anomaly"].pow(2).mean() == pytest.approx(1, abs=0.2)


def test_the_file_holds_it_whole_and_is_checked(fitted):
    content = (fitted[1].folder / "model.json").read_bytes()
    assert model_json(parse_model(content, "it")) == content
    for spoil in (
        lambda model: model["contexts"][0].update(after=[99, 0]),
        lambda model: model["contexts"].pop(0),
        lambda model: model["clusters"][0]["context_jumps"][0].append(0.5),
        lambda model: model["clusters"][0]["context_exit"].pop(),
        lambda model: model["dwell"]["bins"].pop(),
    ):
        spoil(model := json.loads(content))
        with pytest.raises(ModelError, match="not a valid model"):
            parse_model(json.dumps(model).encode(), "it")


def test_with_too_many_contexts_the_rarest_back_off(tmp_path, monkeypatch):
    monkeypatch.setattr(long_contexts, "_MOST_PAIRS", 150)
    log = shop_log(300)
    results = run(tmp_path, log, model={"order": 3, "clusters": 2}, fit={"starts": 4})
    assert 10 < read_model(results.folder).layout.contexts.longer.size < 40
    _, density = naive.scored(results.model, naive.sessions_of(naive.events_of(log)))
    assert results.log_likelihood == pytest.approx(density.sum())
