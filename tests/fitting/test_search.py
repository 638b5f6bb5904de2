import numpy as np
import pytest

import naive
from streammix.config import FitSettings
from streammix.fitting import heldout
from streammix.fitting.candidates import Candidate
from streammix.fitting.em import Ascent
from streammix.fitting.search import Search
from streammix.models.layout import ROWS
from streammix.store.rows import unsplit
from support import design_log, prepared, run


def test_a_cluster_too_rare_for_the_samples_is_found(tmp_path):
    log = design_log("2A", 40_000, weights=[0.5, 0.499, 0.001], visits=(25, 100))
    results = run(tmp_path, log, model={"clusters": "2-4"})
    rare = set(log.filter(true_cluster=3)["session_id"])
    assert results.summary["chosen"] == 3
    assert set(results.assignments.filter(cluster=3)["session_id"]) == rare
    assert "Cluster 3 is tiny" in results.stderr
    assert results.log_likelihood == pytest.approx(results.assignments["log_likelihood"].sum())


def test_held_out_scores_are_paired_and_from_other_sessions(tmp_path):
    with prepared(tmp_path, design_log("2A", 500)) as (dataset, family):
        training, testing = heldout.split(dataset, seed=0)
        assert training.sessions + testing.sessions == 500
        assert 75 < testing.sessions < 125
        np.testing.assert_allclose(training.pooled + testing.pooled, dataset.pooled)
        runs = [
            Ascent(dataset.pooled[None]),
            Search(dataset, family, FitSettings(starts=4)).best(3, None)[0],
        ]
        one, three = heldout.compare([Candidate(family, each, 500, 1) for each in runs], testing)
        (block,) = testing.blocks
        rows, matrix = unsplit(block.rows()), np.zeros((500, dataset.layout.size))
        matrix[np.repeat(range(500), np.diff(rows.offsets)), block.column_map[rows.columns]] = (
            rows.values
        )
        matrix[:, ROWS] = 1
    weights = [each.model(family).weights(family.layout) for each in runs]
    densities = np.array(
        [
            [naive.expect(row[None], own, np.ones(1), [])[0] for row in matrix[block.live()]]
            for own in weights
        ]
    )
    gaps = densities[1] - densities[0]
    assert tuple(three.as_dict().values()) == pytest.approx((densities[1].mean(), 0, 0))
    assert tuple(one.as_dict().values()) == pytest.approx(
        (densities[0].mean(), gaps.mean(), gaps.std(ddof=1) / gaps.size**0.5)
    )


def test_a_least_gain_per_visit_stops_at_fewer_clusters(tmp_path):
    model = {"clusters": "1-3", "criterion": "heldout", "min_gain": 0.2}
    summary = run(tmp_path, design_log("2A", 2000), model=model, fit={"starts": 6}).summary
    one, two, three = summary["candidates"]
    assert summary["chosen"] == 2
    assert three["gain_per_session"] == pytest.approx(
        (three["log_likelihood"] - two["log_likelihood"]) / 2000
    )
    assert (
        one["heldout"]["shortfall"] > 0.2 * summary["visits"] / 2000 > two["heldout"]["shortfall"]
    )


def test_surplus_counts_do_not_keep_a_store_far_larger_than_its_sample_being_read(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("streammix.fitting.ladder._ENTRIES_IN_MEMORY", 30_000)
    summary = run(tmp_path, design_log("2A", 100_000), model={"clusters": "1-5"}).summary
    assert summary["chosen"] == 3
    assert summary["store_reads"] <= 45
