import numpy as np
import polars as pl
import pytest
from scipy import special, stats

import naive
from streammix.fitting import intervals
from streammix.results.simulation import Simulation
from support import model_of, random_jumps, run


def table_of(results):
    return pl.read_parquet(results.folder / "intervals.parquet")


def test_errors_are_those_of_the_likelihoods_curvature(tmp_path):
    """Two overlapping clusters on three states, against a numerical Hessian."""
    random = np.random.default_rng(0)
    clusters = [
        {
            "weight": 0.5,
            "initial": [0.3, 0.3, 0.4],
            "jumps": random_jumps(random, 3, 4),
            "exit": [0.15] * 3,
            "dwell": {"mu": [mu] * 3, "sigma": [1.0] * 3},
        }
        for mu in (0.0, 1.0)
    ]
    log = Simulation(model_of(clusters, list("abc")), 400).table()
    model = {"clusters": 2, "dwell": "lognormal", "exit": True, "intervals": True}
    results = run(tmp_path, log, model=model, fit={"tolerance": 1e-9})
    sessions = [visits for visits, _ in naive.sessions_of(naive.events_of(log)).values()]
    owner = np.repeat(np.arange(400), [len(visits) for visits in sessions])
    state = np.array(["abc".index(state) for visits in sessions for state, _ in visits])
    dwell = np.array([dwell or np.nan for visits in sessions for _, dwell in visits])
    starts, last, after = np.diff(owner, prepend=-1) > 0, np.isnan(dwell), np.roll(state, -1)

    def log_likelihood(point):
        scores = []
        for weight, own in zip((point[0], 1 - point[0]), point[1:].reshape(2, 14), strict=True):
            initial, (onward, leave, mu, sigma) = (
                [*own[:2], 1 - own[:2].sum()],
                own[2:].reshape(4, 3),
            )
            jump = np.where(after == (state + 1) % 3, onward[state], 1 - onward[state])
            stay = stats.lognorm.logpdf(dwell, sigma[state], scale=np.exp(mu[state]))
            terms = np.where(last, np.log(leave[state]), np.log(jump * (1 - leave[state])) + stay)
            scores.append(
                np.log(weight) + np.bincount(owner, terms + starts * np.log(initial)[state])
            )
        return special.logsumexp(scores, axis=0).sum()

    own = [("initial", name, None) for name in "ab"] + [
        ("jump", *pair) for pair in ("ab", "bc", "ca")
    ]
    own += [(parameter, name, None) for parameter in ("exit", "mu", "sigma") for name in "abc"]
    keys = [(1, "weight", None, None)] + [(cluster, *key) for cluster in (1, 2) for key in own]
    rows = {row[:4]: row[4:] for row in table_of(results).rows()}
    point, errors, lower, upper = np.array([rows[key] for key in keys]).T
    steps, hessian = 1e-4 * np.eye(point.size), np.zeros((point.size, point.size))
    for i, j in zip(*np.triu_indices(point.size), strict=True):
        corners = [(a * b, a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)]
        hessian[i, j] = hessian[j, i] = (
            sum(s * log_likelihood(point + d) for s, d in corners) / 4e-8
        )
    np.testing.assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=2e-3)
    np.testing.assert_allclose(upper - lower, 2 * 1.96 * errors, rtol=0.05)
    assert errors[0] > 1.3 * np.sqrt(0.25 / 400)  # More than if clusters were known.


def test_one_cluster_has_the_textbook_errors_and_none_at_a_bound(tmp_path):
    paths = ["ab"] * 30 + ["ac"] * 10 + ["ba"] * 10
    rows = [(n, state, 2.0) for n, path in enumerate(paths) for state in path]
    log = pl.DataFrame(rows, ["session_id", "state", "dwell"], orient="row")
    results = run(tmp_path, log, input={"time": None, "dwell": "dwell"}, model={"intervals": True})
    errors = {row[1:4]: row[5] for row in table_of(results).rows()}
    assert errors["jump", "a", "b"] == pytest.approx(np.sqrt(0.75 * 0.25 / 40))
    assert errors["rate", "a", None] == pytest.approx(0.5 / np.sqrt(50), rel=1e-5)
    assert errors["initial", "c", None] is errors["jump", "b", "a"] is None


def test_a_model_beyond_the_limit_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(intervals, "MOST_CELLS", 5)
    log = pl.DataFrame({"session_id": 1, "state": list("abc"), "timestamp": [1, 2, 3]})
    results = run(tmp_path, log, input={"time_unit": "s"}, model={"intervals": True})
    assert "No intervals" in results.stderr
    assert not (results.folder / "intervals.parquet").exists()


@pytest.mark.parametrize("shrinkage", [0, 50])
def test_shrinkage_adds_no_sessions_to_the_weights(tmp_path, shrinkage):
    rows = [(n, state, "xyz"[n % 3]) for n in range(150) for state in ("ab", "bc", "ca")[n % 3]]
    log = pl.DataFrame(rows, ["session_id", "state", "label"], orient="row")
    model = {"kind": "discrete", "clusters": 3, "intervals": True, "shrinkage": shrinkage}
    table = table_of(run(tmp_path, log, input={"time": None, "label": "label"}, model=model))
    errors = table.filter(parameter="weight")["standard_error"].to_list()
    assert errors == pytest.approx([np.sqrt(1 / 3 * 2 / 3 / 150)] * 3)
