import math

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import naive
from streammix import MarkovMixture
from streammix.models.dwells.exponential import Exponential
from streammix.models.dwells.gamma import Gamma
from streammix.models.dwells.lognormal import LogNormal
from streammix.models.dwells.truncated_exponential import TruncatedExponential
from streammix.models.dwells.truncation import Truncated
from streammix.results.simulation import Simulation
from support import agreement, model_of, random_jumps, run

FINE = 1e-9
CASES = [
    (Exponential(FINE), {"rate": 0.3}),
    (TruncatedExponential(FINE, 1, 9), {"rate": 0.3}),
    (TruncatedExponential(FINE, 0, 2), {"rate": 0.3}),
    (TruncatedExponential(FINE, 0, 1e4), {"rate": 2.0}),
    (TruncatedExponential(FINE, 2), {"rate": 0.3}),
    (LogNormal(FINE), {"mu": -1.5, "sigma": 1.2}),
    (Gamma(FINE), {"shape": 0.2, "rate": 3.0}),
    (Gamma(FINE), {"shape": 40.0, "rate": 0.1}),
]
BY_DWELL = {"time": None, "dwell": "dwell"}


def twin(family, parameters):
    longest = None if math.isinf(family.longest) else family.longest
    model = {"dwell": {"family": family.name, "min": family.shortest, "max": longest}}
    cluster = {"dwell": {name: [value] for name, value in parameters.items()}}
    return naive.dwell_distribution(model, cluster, 0)


def estimate(family, dwells):
    means = {each: np.full((1, 1), each.of(dwells).mean()) for each in family.measures}
    found = family.estimate(means, means)
    return {name: values.item() for name, values in found.items()}


@pytest.mark.parametrize(("family", "parameters"), CASES, ids=str)
def test_the_distribution_is_scipys(family, parameters):
    truth, shares = twin(family, parameters), np.linspace(0.01, 0.99, 9)
    own, dwells = {name: np.full(9, value) for name, value in parameters.items()}, truth.ppf(shares)
    terms, pace = family.coefficients(own), family.pace(own)
    np.testing.assert_allclose(terms.constant + terms.at(dwells), truth.logpdf(dwells), rtol=1e-9)
    np.testing.assert_allclose(family.cdf(own, dwells), shares)
    np.testing.assert_allclose(family.quantile(own, shares), dwells)
    np.testing.assert_allclose(family.mean(own), truth.mean())
    paces = pace.terms.constant + pace.terms.at(
        truth.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000)
    )
    np.testing.assert_allclose(paces.mean(axis=0), pace.mean, rtol=2e-3, atol=1e-6)
    np.testing.assert_allclose(paces.var(axis=0), pace.variance, rtol=1e-2)


@pytest.mark.parametrize(("family", "parameters"), CASES, ids=str)
def test_the_m_step_is_an_optimisers(family, parameters):
    dwells = twin(family, parameters).rvs(500, random_state=0)

    def at(point):
        pairs = zip(parameters, point, strict=True)
        return {name: value if name == "mu" else math.exp(value) for name, value in pairs}

    best = optimize.minimize(
        lambda point: -twin(family, at(point)).logpdf(dwells).sum(),
        [value if name == "mu" else math.log(value) for name, value in parameters.items()],
        method="Nelder-Mead",
        options={"xatol": 1e-7},
    )
    assert estimate(family, dwells) == pytest.approx(at(best.x), rel=1e-5)


@pytest.mark.parametrize("family", [LogNormal(1.0), Gamma(1.0)], ids=str)
@pytest.mark.parametrize("dwells", [[0.5] * 9, [1.0] * 9, [0.5] * 6 + [1.0], [2.0], [60.0] * 3])
def test_tied_dwells_get_the_best_fit_that_is_no_finer_than_the_clock(family, dwells):
    dwells, finest = np.array(dwells), 12**-0.5
    centre, spread = np.meshgrid(np.geomspace(0.2, 80, 900), np.geomspace(0.1, 3, 300))
    allowed = centre * spread >= finest
    found = estimate(family, dwells)
    if family.name == "lognormal":
        grid = stats.lognorm(spread[allowed], scale=centre[allowed])
        width = found["sigma"] * math.exp(found["mu"])
    else:
        grid = stats.gamma(spread[allowed] ** -2, scale=(centre * spread**2)[allowed])
        width = twin(family, found).std()
    best = sum(grid.logpdf(dwell) for dwell in dwells).max()
    assert width >= finest * (1 - 1e-9)
    assert best - 1e-9 <= twin(family, found).logpdf(dwells).sum() < best + 0.1


@pytest.mark.parametrize(
    ("family", "dwells"),
    [
        ("exponential", [{"rate": 0.1}, {"rate": 0.8}]),
        ("truncated_exponential", [{"rate": 0.1}, {"rate": 0.4}]),
        ("lognormal", [{"mu": 1.0, "sigma": 1.2}, {"mu": 3.0, "sigma": 0.7}]),
        ("gamma", [{"shape": 0.6, "rate": 0.1}, {"shape": 3.0, "rate": 0.2}]),
    ],
)
def test_auto_finds_the_family_and_its_parameters(tmp_path, family, dwells):
    random, bounded = np.random.default_rng(1), family == "truncated_exponential"
    clusters = [
        {
            "weight": weight,
            "initial": [0.25] * 4,
            "jumps": random_jumps(random, 4),
            "exit": [0.05, 0.1, 0.1, 0.15],
            "dwell": {name: [value] * 4 for name, value in dwell.items()},
        }
        for weight, dwell in zip((0.6, 0.4), dwells, strict=True)
    ]
    about = {"family": family} | ({"min": 1, "max": 15} if bounded else {})
    log = Simulation(model_of(clusters, list("abcd"), dwell=about), 6000).table()
    model = {"dwell": "auto", "clusters": "1-3", "exit": True}
    model |= {"min_dwell": 1, "max_dwell": 15} if bounded else {}
    results = run(tmp_path, log, input=BY_DWELL, model=model, fit={"starts": 6})
    assert (results.model["dwell"]["family"], results.summary["chosen"]) == (family, 2)
    assert agreement(results, log) > 0.5
    for found, truth in zip(results.model["clusters"], clusters, strict=True):
        np.testing.assert_allclose(found["jumps"], truth["jumps"], atol=0.04)
        np.testing.assert_allclose(found["exit"], truth["exit"], atol=0.025)
        for name, values in truth["dwell"].items():
            np.testing.assert_allclose(found["dwell"][name], values, rtol=0.15)


@pytest.mark.parametrize("whole", [LogNormal(FINE, 1, 40), Gamma(FINE, 0, 30)], ids=str)
def test_a_truncated_m_step_is_an_optimisers(whole):
    dwells = stats.lognorm(1.1, scale=15).rvs(900, random_state=0)
    dwells, family = (
        dwells[(dwells > whole.shortest) & (dwells < whole.longest)],
        Truncated.of(whole),
    )

    def loss(parameters):
        own = twin(whole, parameters)
        inside = own.cdf(whole.longest) - own.cdf(whole.shortest)
        return np.log(inside) - own.logpdf(dwells).mean()

    found = estimate(family, dwells)
    best = optimize.minimize(
        lambda point: loss(dict(zip(found, np.exp(point), strict=True))),
        np.log(list(estimate(whole, dwells).values())),
        method="Nelder-Mead",
    )
    assert loss(found) < best.fun + 1e-7 < loss(estimate(whole, dwells)) - 0.01
    own = {name: np.array([value]) for name, value in found.items()}
    assert family.mean(own) == pytest.approx(dwells.mean(), rel=0.02)


def test_bounds_do_not_change_which_family_wins(tmp_path):
    random = np.random.default_rng(0)
    log = pl.DataFrame({"session_id": np.arange(8000) // 4, "state": list("ab") * 4000})
    log = log.with_columns(dwell=random.lognormal(3, 1.2, 8000))
    results = run(tmp_path, log, input=BY_DWELL, model={"dwell": "auto", "max_dwell": 60})
    found = results.model["clusters"][0]["dwell"]
    assert found == {
        "mu": pytest.approx([3] * 2, abs=0.1),
        "sigma": pytest.approx([1.2] * 2, abs=0.07),
    }
    visits = log.group_by("session_id").agg(pl.struct("state", "dwell")).sort("session_id")
    first = [tuple(each.values()) for each in visits["state"][0]]
    scored = results.assignments["log_likelihood"][0]
    assert scored == pytest.approx(naive.cluster_scores(results.model, first)[0], rel=1e-5)
    assert MarkovMixture.load(results.folder).score_samples([first]) == pytest.approx([scored])


def test_dwells_outside_the_bounds_are_unknown_and_counted(tmp_path):
    log = pl.DataFrame({"session_id": 1, "state": list("ababa"), "dwell": [0.0, 3, 99, 5, 4]})
    model = {"dwell": "truncated_exponential", "min_dwell": 1, "max_dwell": 50}
    results = run(tmp_path, log, input=BY_DWELL, model=model)
    assert (results.summary["dwells"]["outside_bounds"], results.summary["visits"]) == (2, 5)
    assert results.model["clusters"][0]["dwell"]["rate"] == pytest.approx([1 / 3] * 2, rel=1e-4)


def test_shrinkage_adds_pooled_observations(tmp_path):
    rows = [(1, state, 2.0, "x") for state in "abab"] + [(2, state, 8.0, "y") for state in "acac"]
    log = pl.DataFrame(rows, ["session_id", "state", "dwell", "label"], orient="row")
    source, model = BY_DWELL | {"label": "label"}, {"clusters": 2, "shrinkage": 2}
    x = run(tmp_path, log, input=source, model=model).model["clusters"][0]
    assert x["jumps"][0] == pytest.approx([0, (2 + 1) / 4, (0 + 1) / 4])
    assert x["dwell"]["rate"][0] == pytest.approx((2 + 2) / (4 + 2 * 5))
