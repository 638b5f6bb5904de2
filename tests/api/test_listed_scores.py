"""Listed sessions are scored in memory, with the values that the commands give."""

import pickle
import tempfile

import numpy as np
import polars as pl
import pytest

from streammix import LogError, MarkovMixture, StreammixWarning
from support import COLUMNS, run, shop_log

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")

BY_DWELL = {"time": None, "dwell": "dwell"}
SETTINGS = [
    {"model": {"exit": True}},
    {"model": {"kind": "discrete"}, "states": {"top": 4, "fold_case": True}},
    {"model": {"dwell": "gamma"}, "sessions": {"min_visits": 3, "max_visits": 6}},
    {"sessions": {"last_visit": "drop", "missing_state": "skip_session"}},
    {"model": {"dwell": "lognormal"}, "sessions": {"missing_state": "skip_event"}},
]


def as_lists(log):
    sessions = log.group_by("session_id").agg("state", "dwell").sort("session_id")
    return sessions["session_id"], sessions["state"].to_list(), sessions["dwell"].to_list()


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_they_are_the_commands_and_touch_no_disk(tmp_path, monkeypatch, settings):
    log = shop_log(150).with_columns(
        state=pl.when(pl.int_range(pl.len()) % 97 > 0).then("state"), dwell=pl.col("dwell").round()
    )
    settings = settings | {"model": settings.get("model", {}) | {"clusters": 2}}
    results = run(tmp_path, log, input=BY_DWELL, fit={"starts": 4}, **settings)
    ids, states, dwells = as_lists(log)
    expected = ids.to_frame().join(results.assignments, "session_id", "left", maintain_order="left")
    mixture = MarkovMixture.load(results.folder / "model.json")
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    together = mixture.predict_proba(states, dwells=dwells)
    np.testing.assert_allclose(together, expected["p_1", "p_2"].to_numpy(), atol=1e-12)
    np.testing.assert_array_equal(
        mixture.predict(states, dwells=dwells), expected["cluster"].fill_null(0) - 1
    )
    fresh = pickle.loads(pickle.dumps(mixture))
    for at in np.flatnonzero(expected["cluster"].is_not_null())[:40].tolist():
        (alone,) = fresh.score_samples([states[at]], dwells=[dwells[at]])
        assert alone == pytest.approx(expected["log_likelihood"][at], rel=1e-12)


def test_new_jumps_and_states_are_scored_as_assign_scores_them():
    mixture = MarkovMixture(2, starts=4).fit([list("abab"), list("acac")] * 9)
    sessions = [list("bc"), list("abzb"), [], list("zy"), list("cba")]
    with pytest.warns(StreammixWarning, match="never seen 'y', 'z'.* 2 sessions"):
        together = mixture.score_samples(sessions)
    np.testing.assert_allclose(together, mixture.assign(sessions)["log_likelihood"].to_numpy())
    np.testing.assert_allclose(mixture.score_samples(sessions[4:]), together[4:])
    with pytest.raises(LogError, match="No session is left"):
        mixture.predict([[]])


def test_fit_predict_reads_its_input_once():
    sessions = [list("abab"), list("acac"), list("abab")] * 5
    found = MarkovMixture(2, starts=4).fit_predict(iter(sessions))
    assert found.tolist() == [0, 1, 0] * 5


def test_a_saved_model_knows_its_shrinkage(tmp_path):
    log = shop_log(80)
    fitted = MarkovMixture(2, starts=4, settings={"model.shrinkage": 20}, **COLUMNS).fit(log)
    fitted.save(tmp_path / "model.json")
    loaded = MarkovMixture.load(tmp_path / "model.json", **COLUMNS)
    assert loaded.get_params()["settings"]["model"]["shrinkage"] == 20
    errors = [each.intervals(log)["standard_error"].to_numpy() for each in (fitted, loaded)]
    np.testing.assert_allclose(*errors, rtol=1e-6)
    assert loaded.bic(log) == pytest.approx(fitted.selection_["bic"].item())
