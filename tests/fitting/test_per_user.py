"""All of a user's sessions in one cluster."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.special import logsumexp

from benchmarks.designs import design
from streammix import MarkovMixture
from streammix.results.simulation import Simulation
from streammix.store import changes, membership
from support import COLUMNS, agreement, refusal, run, succeed, write_config

PER_USER = {"input": {"user": "user_id"}, "fit": {"starts": 6}}


def users_log(users, seed=0):
    """Design 2A, with six sessions of 2 to 4 visits for each user."""
    log = Simulation(design("2A"), 6 * users, (2, 4), days=3000, seed=seed).table().drop("dwell")
    place = pl.col("session_id").rank("dense").over("true_cluster")
    return log.with_columns(user_id=pl.format("{}-{}", "true_cluster", (place - 1) // 6))


def naive_log_likelihood(log, model):
    place, by_user = model["states"].index, {}
    for (session, user), events in log.sort("timestamp").group_by("session_id", "user_id"):
        states = list(map(place, events["state"]))
        dwells = events["timestamp"].diff().dt.total_microseconds().to_numpy()[1:] / 1e6
        totals = by_user.setdefault(
            user or (session,), np.log([c["weight"] for c in model["clusters"]])
        )
        for number, cluster in enumerate(model["clusters"]):
            rates, ends = np.array(cluster["dwell"]["rate"])[states[:-1]], np.array(cluster["exit"])
            jumps = np.array(cluster["jumps"])[states[:-1], states[1:]] * (1 - ends[states[:-1]])
            totals[number] += np.log(cluster["initial"][states[0]] * ends[states[-1]])
            totals[number] += (np.log(jumps * rates) - rates * dwells).sum()
    return sum(map(logsumexp, by_user.values())), len(by_user)


def test_the_likelihood_and_bic_of_a_naive_twin(tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 1000)
    monkeypatch.setattr(membership, "_ENTRIES_A_GROUP", 2000)
    log = users_log(200).with_columns(user_id=pl.when(pl.col("session_id") > "1").then("user_id"))
    model = {"clusters": 3, "per": "user", "exit": True}
    (tmp_path / "logs").mkdir()
    for number, part in enumerate([log.head(-200), log.tail(200)]):  # The second retires some rows.
        part.write_parquet(tmp_path / "logs" / f"{number}.parquet")
        results = run(tmp_path, "logs", model=model, **PER_USER)
    expected, users = naive_log_likelihood(log, results.model)
    fit = results.summary["candidates"][0]
    assert [fit["log_likelihood"], results.summary["log_likelihood"]] == pytest.approx(
        [expected] * 2
    )
    assert fit["bic"] == pytest.approx(2 * expected - fit["parameters"] * np.log(users))
    assert MarkovMixture.load(results.folder).bic(log) == pytest.approx(fit["bic"])
    by_user = results.assignments.drop_nulls("user_id").group_by("user_id")
    assert by_user.agg(pl.col("p_1").n_unique())["p_1"].max() == 1

    new = users_log(30, seed=1)
    options = "--model", results.folder, "--output", tmp_path / "scores"
    config = write_config(tmp_path / "new", new, input={"user": "user_id"})
    scored = succeed("score", config, *options, output=tmp_path / "scores")
    assert scored.summary["log_likelihood"] == pytest.approx(
        naive_log_likelihood(new, results.model)[0]
    )


def test_users_tell_what_short_sessions_cannot(tmp_path):
    log = users_log(1500)
    alone = run(tmp_path / "a", log, model={"clusters": 3}, **PER_USER)
    together = run(tmp_path / "b", log, model={"clusters": 3, "per": "user"}, **PER_USER)
    assert agreement(alone, log) < 0.6
    assert agreement(together, log) > 0.96


def test_a_gap_makes_the_id_the_user(tmp_path):
    log, model = users_log(100), {"clusters": 2, "per": "user"}
    options = {"model": model, "fit": {"starts": 6, "tolerance": 1e-7}}
    by_id = run(tmp_path / "a", log, input={"user": "user_id"}, **options)
    by_gap = run(
        tmp_path / "b", log, input={"session": "user_id"}, sessions={"gap": "30min"}, **options
    )
    assert by_gap.summary["sessions"] == by_id.summary["sessions"]
    assert_frame_equal(
        *(pl.read_parquet(x.folder / "users").sort("user_id") for x in (by_id, by_gap)),
        abs_tol=1e-4,
    )


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
def test_with_everything_else():
    """Each user's covariate and label are on one session only."""
    is_first = pl.col("session_id") == pl.col("session_id").min().over("user_id")
    noise = pl.col("user_id").rank("dense") % 5
    log = users_log(900).with_columns(
        age=pl.when(is_first).then(pl.col("true_cluster") + noise),
        kind=pl.when(is_first & (noise == 0)).then(pl.col("true_cluster")),
        count=2,
    )
    options = {"criterion": "predictive", "dwell": "histogram", "settings": {"model.order": "auto"}}
    people = {"user": "user_id", "per": "user", "covariates": "age", "weight": "count"}
    mixture = MarkovMixture("3-4", starts=6, label="kind", **people, **options, **COLUMNS).fit(log)
    assert sorted(mixture.names_) == ["1", "2", "3"]
    assert mixture.table("covariates")["value"].null_count() == 4  # No user lacks an age.
    users = mixture.users(log)
    assert (users["cluster_name"] == users["user_id"].str.head(1)).mean() > 0.97
    assert mixture.forecast(log).height == log["session_id"].n_unique()


def test_mistakes_are_named(tmp_path):
    log, model = users_log(10), {"per": "user", "clusters": 2}
    assert "needs input.user" in refusal(tmp_path, log, model=model)
    log = log.with_columns(label=pl.col("session_id") < "8")
    said = refusal(tmp_path, log, model=model, input={"user": "user_id", "label": "label"})
    assert "has two labels" in said


def test_a_new_session_is_scored_with_its_users_earlier_ones(tmp_path, monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 500)
    log, logs = users_log(100), tmp_path / "logs"
    is_new = pl.col("session_id") == log["session_id"][0]
    logs.mkdir()
    log.filter(~is_new).write_parquet(logs / "old.parquet")
    run(tmp_path, "logs", model={"clusters": 3, "per": "user"}, **PER_USER)
    log.filter(is_new).write_parquet(logs / "new.parquet")
    new, every = (
        succeed("score", tmp_path / "config.yaml", "--output", folder, *options, output=folder)
        for folder, options in ((tmp_path / "new", ["--only-new"]), (tmp_path / "all", []))
    )
    assert_frame_equal(new.assignments, every.assignments.filter(is_new))
