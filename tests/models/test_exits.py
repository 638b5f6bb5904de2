"""No rule for sessions biases the exits."""

import numpy as np
import polars as pl
import pytest

from streammix import MarkovMixture
from support import run

SECONDS = {"time_unit": "s"}


@pytest.fixture(scope="module")
def cut_log():
    """Every visit is the last with probability 0.3, and the log ends after four hours."""
    random = np.random.default_rng(0)
    session = np.repeat(np.arange(20_000), random.geometric(0.3, 20_000))
    log = pl.DataFrame({"session_id": session, "step": random.exponential(20, session.size)})
    log = log.with_columns(
        state=pl.Series(random.integers(1, 4, session.size).cumsum() % 4),
        timestamp=pl.col("step").cum_sum().over("session_id")
        + random.uniform(0, 14_400, 20_000)[session],
    )
    return log.filter(pl.col("timestamp") < 14_400)


@pytest.mark.parametrize(
    "rules",
    [
        {"min_visits": 3},
        {"max_visits": 2},
        {"timeout": "1h"},
        {"gap": "1h", "min_visits": 2, "max_visits": 4},
    ],
    ids=str,
)
def test_the_estimate_is_the_truth(tmp_path, cut_log, rules):
    results = run(
        tmp_path, cut_log, input=SECONDS, sessions=rules, model={"exit": True, "intervals": True}
    )
    exits = pl.read_parquet(results.folder / "intervals.parquet").filter(parameter="exit")
    errors = (exits["estimate"] - 0.3) / exits["standard_error"]
    assert errors.abs().max() < 3.3
    assert exits["estimate"].mean() == pytest.approx(0.3, abs=0.009)


def test_dropping_sessions_for_a_missing_state_is_warned_of(tmp_path):
    log = pl.DataFrame({"session_id": [1, 1, 2, 2], "state": ["a", "b", "a", None], "timestamp": 1})
    rules = {"missing_state": "skip_session"}
    results = run(tmp_path, log, input=SECONDS, sessions=rules, model={"exit": True})
    assert "skip_session drops long sessions more often" in results.stderr


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
def test_unknown_states_score_worse_than_known_ones():
    mixture = MarkovMixture(1).fit([list("abc"), list("acb")])
    known, partly, unknown = mixture.score_samples([list("abc"), list("axc"), list("xyz")])
    assert known > partly > unknown == pytest.approx(3 * np.log(1e-6))
