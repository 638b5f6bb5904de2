"""From events to scores, against the naive twin."""

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import naive
from support import refusal, run, shop_log

QUICK = {"starts": 3, "search": "emem", "max_iterations": 8}


def assert_equals_twin(results, sessions):
    posterior, density = naive.scored(results.model, sessions)
    table = results.assignments
    assert table["session_id"].to_list() == [key for key, _ in sorted(sessions)]
    np.testing.assert_allclose(table.select("^p_\\d+$").to_numpy(), posterior, atol=2e-4)
    np.testing.assert_allclose(table["log_likelihood"], density, rtol=1e-5, atol=2e-4)
    assert results.log_likelihood == pytest.approx(density.sum(), rel=1e-5, abs=1e-3)
    assert results.summary["visits"] == sum(len(visits) for visits, _ in sessions.values())


@settings(max_examples=90)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(
        ["exponential", "lognormal", "gamma", "truncated", "histogram", "keep", "merge"]
    ),
    gap=st.sampled_from([None, 6.0]),
    last=st.sampled_from(["keep", "drop", "exit", "exit"]),
    min_visits=st.integers(1, 3),
    max_visits=st.sampled_from([None, 3, 5]),
    order=st.sampled_from([1, 1, 2, 3]),
    ties=st.sampled_from(["keep", "keep", "join", "first", "last"]),
)
def test_any_rules_on_any_log(
    tmp_path_factory, seed, kind, gap, last, min_visits, max_visits, order, ties
):
    random = np.random.default_rng(seed)
    log = pl.DataFrame(
        {
            "session_id": random.integers(0, 12, 70),
            "state": random.choice(list("abcd"), 70),
            "timestamp": random.integers(0, 40, 70),  # Many are tied.
        }
    )
    sessions = naive.sessions_of(
        log.rows(), kind != "keep", gap, last == "drop", min_visits, max_visits, ties
    )
    assume(len(sessions) >= 2)
    rules = {"gap": gap, "min_visits": min_visits, "max_visits": max_visits, "simultaneous": ties}
    rules["last_visit"] = "drop" if last == "drop" else "keep"
    model = {"clusters": 2, "exit": last == "exit", "order": order, "shrinkage": seed % 2}
    if kind in ("keep", "merge"):
        model["kind"], rules["repeats"] = "discrete", kind
    elif kind == "truncated":
        model |= {"dwell": "truncated_exponential", "min_dwell": 0.9, "max_dwell": 9}
    else:
        model["dwell"] = kind
    folder = tmp_path_factory.mktemp("rules")
    results = run(folder, log, input={"time_unit": "s"}, sessions=rules, model=model, fit=QUICK)
    assert_equals_twin(results, sessions)
    assert results.summary["events"] + sum(results.summary["set_aside"].values()) == log.height


def test_timestamps_in_any_order(tmp_path):
    log = shop_log(200).sample(fraction=1, shuffle=True, seed=1)
    results = run(tmp_path, log, model={"clusters": 3})
    assert_equals_twin(results, naive.sessions_of(naive.events_of(log)))


def small(**columns):
    return pl.DataFrame({"session_id": 1} | columns)


def rates(results):
    return dict(
        zip(results.model["states"], results.model["clusters"][0]["dwell"]["rate"], strict=True)
    )


def test_a_dwell_column_knows_the_last_dwell_and_not_an_empty_one(tmp_path):
    log = small(state=list("aababcb"), dwell=[1.0, 2.0, 4.0, 5.0, None, 8.0, 6.0])
    results = run(tmp_path, log, input={"time": None, "dwell": "dwell", "time_unit": "min"})
    assert rates(results) == pytest.approx({"a": 2 / 480, "b": 2 / 600, "c": 1 / 480})


def test_a_censored_dwell_adds_time_but_no_departure(tmp_path):
    log = small(state=list("aba"), dwell=[2.0, 3.0, 8.0], open=[False, False, True])
    source = {"time": None, "dwell": "dwell", "censored": "open"}
    results = run(tmp_path, log, input=source, model={"exit": True})
    assert rates(results) == pytest.approx({"a": 1 / 10, "b": 1 / 3})
    assert results.model["clusters"][0]["exit"] == pytest.approx([1e-6, 1e-6])


@pytest.mark.parametrize(
    ("times", "setting", "half"),
    [([0, 0, 20, 50], None, 5), ([0, 0, 0.75, 1.25], None, 0.125), ([0, 0, 20, 50], "1s", 0.5)],
)
def test_a_zero_dwell_is_half_the_resolution(tmp_path, times, setting, half):
    log = small(state=list("abcd"), timestamp=pl.Series(times, strict=False))
    results = run(tmp_path, log, input={"time_unit": "s", "resolution": setting})
    assert rates(results)["a"] == pytest.approx(1 / half)
    assert results.summary["dwells"]["zero"] == 1


def test_ties_go_by_the_order_column_and_then_by_the_rows(tmp_path):
    log = small(state=list("dbca"), timestamp=[5, 5, 5, 1], hit=[3, 2, 2, 9])
    model = run(tmp_path, log, input={"time_unit": "s", "order": "hit"}).model
    assert np.argmax(model["clusters"][0]["jumps"], axis=1).tolist()[:3] == [1, 2, 3]


def test_file_order_runs_through_the_files_by_number(tmp_path):
    for number, state in ((10, "c"), (2, "b"), (1, "a")):
        small(state=[state]).write_parquet(tmp_path / f"part-{number}.parquet")
    model = run(tmp_path, "part-*", input={"time": None}, model={"kind": "discrete"}).model
    assert np.argmax(model["clusters"][0]["jumps"], axis=1).tolist()[:2] == [1, 2]


def test_states_of_discarded_sessions_are_not_states(tmp_path):
    log = pl.DataFrame({"session_id": [1, 1, 2], "state": list("abz"), "timestamp": [0, 1, 2]})
    summary = run(tmp_path, log, input={"time_unit": "s"}, sessions={"min_visits": 2}).summary
    assert (summary["states"], summary["set_aside"]) == (["a", "b"], {"min_visits": 1})


def test_rules_that_leave_nothing(tmp_path):
    assert "min_visits is 500" in refusal(tmp_path, shop_log(5), sessions={"min_visits": 500})


@pytest.mark.parametrize("step", [1, 60])
def test_a_few_finely_timed_events_do_not_change_the_clock(tmp_path, step):
    random = np.random.default_rng(0)
    times = 1000 * step * random.integers(0, 9, 900).cumsum() + (np.arange(900) % 50 == 0) * 123
    log = pl.DataFrame(
        {"session_id": np.arange(900) // 9, "state": list("abc") * 300, "timestamp": times}
    )
    assert run(tmp_path, log, input={"time_unit": "ms"}).summary["dwells"]["resolution"] == step
