"""Dwells of any shape."""

import numpy as np
import polars as pl
import pytest

from streammix import MarkovMixture
from streammix.models.dwells.histogram import Histogram
from streammix.models.file import read_model
from support import design_log, run

BY_DWELL = {"time": None, "dwell": "dwell"}


def log_of(dwells):
    count = len(dwells)
    return pl.DataFrame({"session_id": range(count), "state": ["a"] * count, "dwell": dwells})


def test_shares_are_counts_in_fixed_bins_with_zero_apart(tmp_path):
    dwells = [0.0, 0, 1, 2, 3, 4, 6, 7, 14, 86400]
    model = run(tmp_path, log_of(dwells), input=BY_DWELL, model={"dwell": "histogram"}).model
    assert (model["format_version"], model["dwell"]["bins"]) == (2, [0, 1, 2, 3, 15])
    (shares,) = model["clusters"][0]["dwell"]["share"]
    assert shares == pytest.approx([0.2, 0.1, 0.2, 0.2, 0.2, 0.1])


def test_it_follows_an_awkward_distribution_and_draws_from_it(tmp_path):
    random = np.random.default_rng(0)
    dwells = np.concatenate([random.lognormal(0, 1, 12_000), random.lognormal(7, 0.8, 8000)])
    results = run(tmp_path, log_of(dwells), input=BY_DWELL, model={"dwell": "histogram"})
    dwell, shares = read_model(results.folder).dwell, np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    quantiles = dwell.family.quantile(dwell.at(0, 0), shares)
    np.testing.assert_allclose(quantiles, np.quantile(dwells, shares), rtol=0.08)
    np.testing.assert_allclose(dwell.family.cdf(dwell.at(0, 0), quantiles), shares)
    assert dwell.mean().item() == pytest.approx(dwells.mean(), rel=0.06)
    drawn = MarkovMixture.load(results.folder).sample(20_000)["dwell"].to_numpy()
    found, wanted = (np.bincount(Histogram.bin_of(each), minlength=82) for each in (drawn, dwells))
    assert (np.abs(found - wanted) <= 4 * np.sqrt(wanted)).all()
    assert results.assignments["dwell_anomaly"].pow(2).mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("factor", [1e-6, 1e3])
def test_the_unit_of_time_changes_nothing(tmp_path, factor):
    log, model = design_log("2A", 200), {"dwell": "histogram", "clusters": 3, "shrinkage": 5}
    one, other = (
        run(tmp_path / str(by), log.with_columns(pl.col("dwell") * by), input=BY_DWELL, model=model)
        for by in (1, factor)
    )
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=0.01)
    assert one.assignments["cluster"].equals(other.assignments["cluster"])


def test_a_share_has_the_binomial_error(tmp_path):
    model = {"dwell": "histogram", "intervals": True}
    results = run(tmp_path, log_of([1.0] * 30 + [10.0] * 70), input=BY_DWELL, model=model)
    table = pl.read_parquet(results.folder / "intervals.parquet")
    error = table.filter(parameter="share near 10 s")["standard_error"].item()
    assert error == pytest.approx(np.sqrt(0.3 * 0.7 / 100), rel=1e-4)


def test_a_slow_cluster_is_taken_to_be_slow_where_it_has_never_been(tmp_path):
    random = np.random.default_rng(0)
    log = pl.DataFrame({"session_id": range(3000), "state": list("aab") * 1000})
    log = log.with_columns(label=pl.Series(["slow", "rest", "rest"] * 1000))
    log = log.with_columns(dwell=random.lognormal(2 + (log["label"] == "slow").to_numpy(), 1))
    model = {"dwell": "histogram", "clusters": 2, "shrinkage": 10}
    results = run(tmp_path, log, input=BY_DWELL | {"label": "label"}, model=model)
    medians = MarkovMixture.load(results.folder).table("states").filter(state="b")
    by_name = dict(medians["cluster_name", "median_dwell"].rows())
    assert by_name["slow"] > 1.3 * by_name["rest"]
