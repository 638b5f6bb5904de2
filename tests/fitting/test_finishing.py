"""A store too large for memory is read a handful of times, and fitted as well as if it were not."""

import pytest

from streammix.engines import passes
from streammix.fitting import finishing, ladder
from streammix.store.row_blocks import ShardBlock
from support import design_log, run

CASES = {
    "the paper's": ({"clusters": "1-5"}, 20),
    "recommended": ({"clusters": "auto", "criterion": "predictive"}, 40),
    "held out": ({"clusters": "2-4", "criterion": "heldout", "dwell": "gamma", "exit": True}, 40),
}


@pytest.fixture(scope="module")
def log():
    return design_log("2A", 12_000, visits=(2, 10))


@pytest.fixture
def small_memory(monkeypatch):
    monkeypatch.setattr(ladder, "_ENTRIES_IN_MEMORY", 45_000)


@pytest.mark.parametrize("case", CASES)
def test_few_reads_reach_the_same_optimum(tmp_path, log, case, request, monkeypatch):
    model, most = CASES[case]
    whole = run(tmp_path / "whole", log, model=model, fit={"starts": 10})
    request.getfixturevalue("small_memory")
    monkeypatch.setattr("streammix.fitting.halves._ENTRIES_A_HALF", 24_000)
    sampled = run(tmp_path / "sampled", log, model=model, fit={"starts": 10})
    assert sampled.summary["chosen"] == whole.summary["chosen"] == 3
    assert sampled.summary["store_reads"] <= most
    assert sampled.log_likelihood == pytest.approx(sampled.assignments["log_likelihood"].sum())
    if case != "recommended":  # Smaller halves choose another shrinkage.
        assert sampled.log_likelihood == pytest.approx(whole.log_likelihood, abs=0.01)
        first = (each.summary["candidates"][0]["log_likelihood"] for each in (sampled, whole))
        assert next(first) == pytest.approx(next(first), abs=1)


def test_every_pass_over_a_shard_is_counted(tmp_path, log, small_memory, monkeypatch):
    passed, run_block = [], passes._run_block

    def counting(task, block):
        passed.append(isinstance(block, ShardBlock))
        return run_block(task, block)

    monkeypatch.setattr(passes, "_run_block", counting)
    summary = run(tmp_path, log, model={"clusters": 3}, fit={"starts": 6}).summary
    assert 5 < summary["store_reads"] < sum(passed) + 6
    assert sum(passed) <= summary["store_reads"] + 2  # Scoring and the report make some too.


def test_a_step_that_the_sample_misjudges_is_taken_back(tmp_path, log, small_memory, monkeypatch):
    settings = {"model": {"clusters": 3}, "fit": {"starts": 6}}
    wanted, take = run(tmp_path / "well", log, **settings), finishing.Entrant.take

    def misled(entrant, *read):
        take(entrant, *read)
        if len(entrant.ascent.trace) == 1 and entrant.iterations:
            entrant.source = entrant.source[::-1] + entrant.source

    monkeypatch.setattr(finishing.Entrant, "take", misled)
    found = run(tmp_path / "misled", log, **settings)
    trace = found.summary["candidates"][0]["trace"]
    assert trace == sorted(trace)
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood, abs=0.01)
