"""One file, and its name in the settings, make a dwell family that works everywhere."""

import numpy as np
import polars as pl
import pytest
from inverse_gaussian import InverseGaussian, distribution
from scipy import special

import naive
from streammix import MarkovMixture
from streammix.config.model import DWELL_NAMES
from streammix.results.simulation import Simulation
from support import agreement, model_of, random_jumps, run

TRUTH = [
    {"centre": [20.0] * 3, "sharpness": [30.0] * 3},
    {"centre": [3.0] * 3, "sharpness": [2.0] * 3},
]


@pytest.fixture(autouse=True)
def named_in_the_settings():
    DWELL_NAMES.append(InverseGaussian.name)
    yield
    DWELL_NAMES.remove(InverseGaussian.name)


def test_it_simulates_fits_scores_saves_and_reports(tmp_path):
    jumps = random_jumps(np.random.default_rng(0), 3)
    clusters = [
        {"weight": weight, "initial": [1 / 3] * 3, "jumps": jumps, "dwell": dwell}
        for weight, dwell in zip((0.6, 0.4), TRUTH, strict=True)
    ]
    log = Simulation(model_of(clusters, list("abc")), 600).table()
    model = {"dwell": "inverse_gaussian", "clusters": "1-3", "intervals": True}
    results = run(tmp_path, log, model=model, fit={"starts": 6})
    assert results.summary["chosen"] == 2
    assert agreement(results, log) > 0.95
    saved = results.model
    for found, truth in zip(saved["clusters"], TRUTH, strict=True):
        for name, values in truth.items():
            np.testing.assert_allclose(found["dwell"][name], values, rtol=0.2)

    sessions = naive.sessions_of(naive.events_of(log))
    paths = [sessions[key][0] for key in sorted(sessions)[:5]]
    expected = [log_likelihood(saved, path) for path in paths]
    np.testing.assert_allclose(results.assignments["log_likelihood"][:5], expected, rtol=1e-6)
    loaded = MarkovMixture.load(results.folder / "model.json")
    np.testing.assert_allclose(loaded.score_samples(paths), expected, rtol=1e-6)
    assert 0.6 < results.assignments["dwell_anomaly"].mean() < 1

    intervals = pl.read_parquet(results.folder / "intervals.parquet")
    assert intervals.filter(parameter="sharpness")["standard_error"].count() == 6
    page = (results.folder / "report.html").read_text()
    assert "with inverse gaussian dwells" in page
    assert "Some dwells fit poorly" not in page


def log_likelihood(model, path):
    chains = [{k: v for k, v in each.items() if k != "dwell"} for each in model["clusters"]]
    scores = naive.cluster_scores(model | {"clusters": chains}, path)
    for number, cluster in enumerate(model["clusters"]):
        for state, dwell in path[:-1]:
            own = {name: each["abc".index(state)] for name, each in cluster["dwell"].items()}
            scores[number] += distribution(**own).logpdf(dwell)
    return special.logsumexp(scores)
