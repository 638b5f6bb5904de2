"""A whole-number weight equals that many copies."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from streammix.fitting import ladder
from streammix.store.folds import copies_below
from support import design_log, refusal, run


def weighted_and_copied(sessions):
    log = design_log("2A", sessions).drop("dwell")
    counts = np.random.default_rng(0).integers(0, 6, sessions) ** 2
    log = log.with_columns(count=counts[log["session_id"].rle_id().to_numpy()])
    copies = log.with_columns(copy=pl.int_ranges("count")).explode("copy").drop_nulls("copy")
    return log, copies.with_columns(session_id=pl.format("{}-{}", "session_id", "copy"))


@pytest.mark.parametrize("sampled", [False, True])
def test_the_fit_and_its_intervals(tmp_path, monkeypatch, sampled):
    if sampled:
        monkeypatch.setattr(ladder, "_FEWEST_SESSIONS", 100)
        monkeypatch.setattr(ladder, "_FEWEST_ENTRIES", 1000)
    log, copies = weighted_and_copied(1000 if sampled else 300)
    options = {"model": {"clusters": "1-3", "intervals": True}}
    options["fit"] = {"starts": 8, "tolerance": 1e-6}
    weighted = run(tmp_path / "weighted", log, input={"weight": "count"}, **options)
    copied = run(tmp_path / "copied", copies, **options)
    for one, other in zip(
        *(each.summary["candidates"] for each in (weighted, copied)), strict=True
    ):
        for key in ("log_likelihood", "bic", "icl"):
            assert one[key] == pytest.approx(other[key], rel=1e-6)
    assert weighted.summary["log_likelihood"] == pytest.approx(copied.summary["log_likelihood"])
    assert weighted.summary["total_weight"] == copied.summary["sessions"]
    assert weighted.assignments.height == log["session_id"].n_unique()
    assert np.allclose(weighted.assignments["p_1", "p_2", "p_3"].sum_horizontal(), 1)
    one, other = (pl.read_parquet(each.folder / "intervals.parquet") for each in (weighted, copied))
    for column in ("estimate", "standard_error"):
        np.testing.assert_allclose(one[column], other[column], rtol=0.01, atol=1e-5)


@pytest.mark.parametrize(
    ("weight", "says"),
    [
        (pl.lit(-1), "has the weight -1"),
        (pl.lit("many"), "'many' in 'count' is no number"),
        (pl.lit(None, pl.Int32), "has no weight"),
        (pl.int_range(pl.len()), "has the weights"),
        (pl.lit(0), "Every session's weight is zero"),
    ],
)
def test_bad_weights_are_refused(tmp_path, weight, says):
    log = design_log("2A", 5).with_columns(count=weight)
    assert says in " ".join(refusal(tmp_path, log, input={"weight": "count"}).split())


@pytest.mark.parametrize("copies", [1, 5, 1000])
def test_copies_are_held_out_as_sessions_are(copies):
    hashes = np.random.default_rng(0).integers(2**64, size=20_000, dtype=np.uint64)
    below = copies_below(hashes, np.full(hashes.size, float(copies)), 3, 0.2)
    cuts, truth = np.arange(copies + 1), stats.binom(copies, 0.2)
    assert np.abs((below[:, None] <= cuts).mean(axis=0) - truth.cdf(cuts)).max() < 0.015


@pytest.mark.parametrize("criterion", ["heldout", "predictive"])
def test_a_few_aggregated_paths_are_enough(tmp_path, criterion):
    """Held out whole, each path would be unlike all that were fitted."""
    paths = {"abab": 500, "abba": 400, "aab": 300, "acac": 500, "acca": 400, "aac": 300}
    rows = [(path, state, count) for path, count in paths.items() for state in path]
    log = pl.DataFrame(rows, ["session_id", "state", "count"], orient="row")
    model = {"kind": "discrete", "clusters": "1-2", "criterion": criterion}
    results = run(tmp_path, log, input={"time": None, "weight": "count"}, model=model)
    fit = results.summary["candidates"][1]
    assert fit["heldout"]["log_likelihood"] == pytest.approx(fit["log_likelihood"] / 2400, rel=0.03)
