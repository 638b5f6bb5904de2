"""Log-likelihoods from ClickClustCont 0.1.7, ClickClust 1.1.6 and independent calculation."""

import pytest

from streammix.config import parse_config
from streammix.pipeline import jobs
from streammix.progress import Progress
from support import run

BY_DWELL = {"session": "session", "time": None, "dwell": "dwell"}
INPUTS = {
    "simdata.csv": BY_DWELL,
    "mmsnbc.csv": BY_DWELL,
    "msnbc323.csv": {"session": "session", "time": None},
    "ga_hits.csv": {
        "session": ["fullVisitorId", "visitId"],
        "state": "contentGroup2",
        "time": "time",
        "time_unit": "ms",
    },
    "receipt.csv": {
        "session": "case:concept:name",
        "state": "concept:name",
        "time": "time:timestamp",
    },
}


def run_public(folder, path, clusters):
    kind = "discrete" if path.name == "msnbc323.csv" else "continuous"
    return run(folder, path, input=INPUTS[path.name], model={"kind": kind, "clusters": clusters})


@pytest.mark.parametrize(
    ("name", "log_likelihood", "counts"),
    [
        ("simdata.csv", -2627.896, None),
        ("mmsnbc.csv", -64185.47, None),
        ("msnbc323.csv", -56825.55, None),
        ("ga_hits.csv", -26759.16, (13233, 2556, 5864, 9)),
        ("receipt.csv", -90856.92, (8577, 1434, 8571, 27)),
    ],
)
def test_one_cluster(tmp_path, public_data, name, log_likelihood, counts):
    results = run_public(tmp_path, public_data / name, 1)
    assert results.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
    summary = results.summary
    found = summary["events"], summary["sessions"], summary["visits"], len(summary["states"])
    assert counts is None or found == counts


def test_simdata_two_clusters(tmp_path, public_data):
    (fit,) = run_public(tmp_path, public_data / "simdata.csv", 2).summary["candidates"]
    assert fit["log_likelihood"] == pytest.approx(-2544.601, abs=0.005)
    assert fit["bic"] == pytest.approx(-5280.891, abs=0.01)
    assert fit["parameters"] == 49


@pytest.mark.parametrize(
    ("name", "best_known"),
    [
        ("mmsnbc.csv", [-62884.56, -61988.31, -61400.16]),
        ("msnbc323.csv", [-55011.97, -54102.89, -53466.94]),
    ],
)
def test_the_search_reaches_the_best_known_fits(tmp_path, public_data, name, best_known):
    candidates = run_public(tmp_path, public_data / name, "2-4").summary["candidates"]
    for fit, best in zip(candidates, best_known, strict=True):
        assert fit["log_likelihood"] > best * (1 + 1e-4)


def test_ga_hits_gains_from_every_cluster(tmp_path, public_data):
    results = run_public(tmp_path, public_data / "ga_hits.csv", "1-6")
    candidates = results.summary["candidates"]
    assert [fit["clusters"] for fit in candidates] == [1, 2, 3, 4, 5, 6]
    assert all(fit["converged"] for fit in candidates)
    assert all(fit["gain_per_session"] > 0 for fit in candidates[1:])
    assert results.assignments["fullVisitorId"].str.starts_with("0").any()


@pytest.mark.parametrize(
    ("order", "exits", "log_likelihood"),
    [
        (2, False, -6838983.68),
        (2, True, -9065824.98),
        (3, False, -6629983.53),
        (3, True, -8829990.54),
    ],
)
def test_higher_orders_on_all_of_msnbc(tmp_path, public_data, order, exits, log_likelihood):
    """The references have no smoothing, and a context here leans a little on its shorter one."""
    config = {
        "input": {"path": public_data / "msnbc990928.zip", "format": "sequences"},
        "model": {"kind": "discrete", "clusters": 1, "order": order, "exit": exits},
        "output": tmp_path,
    }
    (fit,) = jobs.fit(parse_config(config), Progress()).summary.candidates
    assert fit.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
