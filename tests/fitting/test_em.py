import math
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import naive
from streammix.engines.passes import expect
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.stopping import aitken_converged
from streammix.models.groups import Groups
from streammix.models.probabilities import FLOOR, floored
from support import agreement, design_log, prepared, run, shop_log

MODELS = [
    {},
    {"kind": "discrete"},
    {"exit": True, "shrinkage": 3},
    {"dwell": "lognormal", "exit": True},
    {"dwell": "gamma", "shrinkage": 0.5},
    {"dwell": "truncated_exponential", "min_dwell": 1, "max_dwell": 60},
    {"dwell": "histogram"},
]


@pytest.mark.parametrize("accelerate", [False, True])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_no_step_lowers_the_objective(tmp_path, model, accelerate):
    # Few sessions and whole seconds, so that every floor and guard comes into play.
    log = shop_log(60, labelled=0.05).with_columns(pl.col("timestamp").dt.truncate("1s"))
    with prepared(tmp_path, log, model=model, input={"label": "label"}) as (dataset, family):
        weights, bounds = np.zeros((48, dataset.layout.size)), np.arange(0, 49, 6)
        sums = expect(dataset.data, weights, bounds, salts=np.arange(48)).sums
        starts = [Ascent(each) for each in np.split(sums, 8)]
        runs = climb(Problem(family, dataset.data), starts, Limits(1e-7, 80, accelerate))
    for each in runs:
        assert each.trace[-1] > each.trace[0] + 10
        assert np.diff(each.trace).min() > -1e-7


def test_a_fit_is_a_fixed_point_of_naive_em(tmp_path):
    log = design_log("2A", 150, labelled=0.2)
    options = {"input": {"label": "label"}, "model": {"clusters": 3}, "fit": {"tolerance": 1e-9}}
    results, sessions = run(tmp_path, log, **options), naive.sessions_of(naive.events_of(log))
    model, labels = results.model, dict(log["session_id", "label"].rows())
    names, number = [each["name"] for each in model["clusters"]], model["states"].index
    first, jumps, time = np.zeros((3, 7)), np.zeros((3, 7, 7)), np.zeros((3, 7))
    total = certainty = 0
    for (key, _), (visits, _) in sessions.items():
        odds = np.exp(naive.cluster_scores(model, visits))
        odds *= [labels[key] in (None, name) for name in names]
        share = odds / odds.sum()
        total, certainty = total + math.log(odds.sum()), certainty + math.log(share.max())
        first[:, number(visits[0][0])] += share
        for (source, dwell), (target, _) in pairwise(visits):
            jumps[:, number(source), number(target)] += share
            time[:, number(source)] += share * dwell
    for index, cluster in enumerate(model["clusters"]):
        left = jumps[index].sum(axis=1)
        assert cluster["weight"] == pytest.approx(first[index].sum() / 150, abs=1e-5)
        np.testing.assert_allclose(cluster["initial"], first[index] / first[index].sum(), atol=1e-5)
        np.testing.assert_allclose(cluster["jumps"], jumps[index] / left[:, None], atol=1e-5)
        np.testing.assert_allclose(cluster["dwell"]["rate"], left / time[index], rtol=1e-4)
    (fit,) = results.summary["candidates"]
    free = 2 + 3 * 6 + 3 * 7 * 5 + 3 * 7
    assert fit["log_likelihood"] == pytest.approx(total)
    assert fit["bic"] == pytest.approx(2 * total - free * math.log(150))
    assert fit["aic"] == pytest.approx(2 * total - 2 * free)
    assert fit["icl"] - fit["bic"] == pytest.approx(2 * certainty, abs=1e-4)


@given(
    st.lists(st.sampled_from([0, 1e-9, 1.00001e-6, 3e-6, 0.2, 1.0]), min_size=1),
    st.integers(0, 3000),
)
def test_the_floor_is_the_constrained_maximum(counts, unseen):
    counts = np.array([*counts, 0.5])
    found = floored(counts, Groups(np.array([counts.size])), counts.size + unseen)

    def excess(scale):
        return np.maximum(FLOOR, counts / scale).sum() + unseen * FLOOR - 1

    scale = optimize.brentq(excess, 0.1, 1000, xtol=1e-14)
    np.testing.assert_allclose(found, np.maximum(FLOOR, counts / scale), rtol=1e-9)


@pytest.mark.parametrize(
    ("recent", "converged"),
    [
        ([-100, -99.999, -99.9989], True),
        ([-100, -99.9999, -99.9997], False),  # Speeding up.
        ([-100, -99.9999, -99.999801], False),  # Small steps, but a long way to go.
        ([np.nan, -100, -100], True),
        ([np.nan, np.nan, -100], False),
    ],
)
def test_aitkens_rule(recent, converged):
    assert aitken_converged(np.array([recent]), 1e-3).tolist() == [converged]


@pytest.mark.parametrize("search", ["auto", "emem"])
@pytest.mark.parametrize("cap", [1, 3])
def test_the_cap_is_not_convergence(tmp_path, search, cap):
    fit = {"search": search, "max_iterations": cap, "starts": 4}
    results = run(tmp_path, shop_log(200), model={"clusters": 4}, fit=fit)
    (candidate,) = results.summary["candidates"]
    assert (candidate["converged"], candidate["iterations"]) == (False, cap)
    assert "did not converge" in results.stderr


@pytest.mark.parametrize("search", ["auto", "emem"])
@pytest.mark.parametrize("criterion", ["bic", "icl", "heldout"])
def test_three_clusters_are_found(tmp_path, search, criterion):
    log = design_log("2B", 600)
    options = {"model": {"clusters": "auto", "criterion": criterion}, "fit": {"search": search}}
    results = run(tmp_path, log, **options)
    assert results.summary["chosen"] == 3
    assert agreement(results, log) > 0.85
    weights = [cluster["weight"] for cluster in results.model["clusters"]]
    assert weights == sorted(weights, reverse=True)
    assert results.log_likelihood == pytest.approx(results.assignments["log_likelihood"].sum())


@pytest.mark.parametrize(
    ("model", "each"),
    [
        ({}, 8 + 9 * 7 + 9),
        ({"kind": "discrete"}, 8 + 9 * 8),
        ({"exit": True}, 8 + 9 * 8 + 9),
        ({"dwell": "lognormal"}, 8 + 9 * 7 + 18),
        ({"dwell": "gamma", "exit": True}, 8 + 9 * 8 + 18),
        ({"dwell": "truncated_exponential", "max_dwell": "10min"}, 8 + 9 * 7 + 9),
    ],
)
def test_parameter_counts(tmp_path, model, each):
    summary = run(tmp_path, shop_log(), model=model | {"clusters": 2}, fit={"starts": 1}).summary
    assert summary["candidates"][0]["parameters"] == 1 + 2 * each
