"""How the Python interface gets on with other libraries, and with mistakes."""

import os
import pickle
import subprocess
import sys
import tempfile

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import streammix
from streammix import ConfigError, LogError, MarkovMixture, ModelError
from support import COLUMNS, ROOT, shop_log

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
SESSIONS = [list("abababab"), list("aabbaabb"), list("abababab"), list("aaaabbbb")] * 10
TABLE = shop_log(5)


@pytest.fixture(scope="module")
def fitted():
    return MarkovMixture(2, starts=2).fit(SESSIONS)


def test_clone_and_pickle(fitted):
    copy = clone(fitted)
    assert copy.get_params() == fitted.get_params()
    assert repr(copy) == "MarkovMixture(clusters=2, starts=2)"
    assert not hasattr(copy, "weights_")
    restored = pickle.loads(pickle.dumps(fitted))
    assert (restored.predict_proba(SESSIONS) == fitted.predict_proba(SESSIONS)).all()


def test_grid_search_finds_the_two_kinds():
    grid = {"clusters": np.arange(1, 3), "seed": np.arange(1)}
    search = GridSearchCV(MarkovMixture(starts=2), grid, cv=2, error_score="raise").fit(SESSIONS)
    assert search.best_params_["clusters"] == 2
    first, second, third, fourth = search.predict(SESSIONS[:4])
    assert first == third != second == fourth


def test_importing_is_light_and_changes_nothing():
    script = """
import logging, os, signal, sys, warnings
def state():
    handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
    return dict(os.environ), list(logging.root.handlers), handlers, sys.excepthook
before, filters = state(), list(warnings.filters)
import streammix
assert not {"numpy", "polars", "numba", "pydantic"} & set(sys.modules)
assert (state(), warnings.filters) == (before, filters)
import numba, polars
before = state()
sys.modules["sklearn"] = sys.modules["pandas"] = None
assert all(getattr(streammix, name) for name in dir(streammix))
assert streammix.MarkovMixture(1).fit([["a", "b"]] * 9).predict([["a"]]).tolist() == [0]
assert state() == before
"""
    paths = os.pathsep.join([str(ROOT), str(ROOT / "kernels")])
    subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": paths}, check=True
    )


def test_every_error_is_public():
    kinds = {name for name, value in vars(streammix.errors).items() if isinstance(value, type)}
    assert kinds <= set(streammix.__all__)


def test_nothing_is_left_behind_or_changed(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    settings = {"fit": {"search": "emem"}}
    MarkovMixture(1, settings=settings).fit(SESSIONS).predict(SESSIONS)
    assert (list(tmp_path.iterdir()), settings) == ([], {"fit": {"search": "emem"}})


def test_warnings_point_at_the_caller(fitted):
    with pytest.warns(streammix.StreammixWarning, match="never seen") as caught:
        fitted.predict([["a", "new"]])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "log", "options", "error", "message"),
    [
        ({}, [], {}, LogError, "empty"),
        ({}, [[], []], {}, LogError, "empty"),
        ({}, None, {}, LogError, "NoneType"),
        ({}, {"state": ["a"]}, {}, LogError, "dict"),
        ({}, ["a", "b"], {}, LogError, "one session"),
        ({}, [["a"], "ab"], {}, LogError, r"X\[1\]"),
        ({}, [1, 2], {}, LogError, r"X\[0\]"),
        ({}, [["a", ("b", 1)]], {}, LogError, "pair"),
        ({}, [[("a", "soon")]], {}, LogError, "no number"),
        ({}, [[("a", np.timedelta64(1, "ms"))]], {}, LogError, "seconds"),
        ({}, [["a"], ["b"]], {"dwells": [[1], [-1]]}, LogError, "at 1 has a dwell of -1"),
        ({}, [["a"]], {"dwells": [[1, 2]]}, LogError, "one for each state"),
        ({}, [["a"]], {"dwells": []}, LogError, "one for each session"),
        ({}, [["a"]], {"y": ["x", "y"]}, LogError, "one for each session"),
        ({}, TABLE, {}, ConfigError, "columns"),
        (COLUMNS, TABLE, {"y": [1] * 5}, ConfigError, "`label`"),
        (COLUMNS | {"state": "stat"}, TABLE, {}, LogError, "Did you mean 'state'"),
        (COLUMNS | {"dwell": "seconds"}, TABLE, {}, ConfigError, "dwell_column"),
        (
            COLUMNS,
            TABLE.lazy().with_columns(pl.col("state").cast(int)),
            {},
            LogError,
            "Cannot read",
        ),
        (COLUMNS, "nowhere.parquet", {}, LogError, "nowhere"),
        ({"kind": "continuous"}, SESSIONS, {}, ConfigError, "needs dwells"),
        ({"clusters": 0}, SESSIONS, {}, ConfigError, "clusters"),
        ({"clusters": 41}, SESSIONS, {}, ConfigError, "40 sessions"),
        ({"settings": "gap=1"}, SESSIONS, {}, ConfigError, "dict"),
        ({"settings": {"fit.seed": 1}}, SESSIONS, {}, ConfigError, "argument `seed`"),
        ({"settings": {"output": "out"}}, SESSIONS, {}, ConfigError, "streammix.run"),
        ({"settings": {"sessions.gapp": 1}}, SESSIONS, {}, ConfigError, "sessions.gap\\?"),
        ({"settings": {"input.ordr": "a"}}, SESSIONS, {}, ConfigError, "input.order"),
    ],
)
def test_a_fit_refuses_with_the_cause(arguments, log, options, error, message):
    with pytest.raises(error, match=message):
        MarkovMixture(**arguments).fit(log, **options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: MarkovMixture().predict(SESSIONS), ModelError, "not fitted"),
        (lambda _: MarkovMixture().set_params(n_clusters=2), ConfigError, "mean clusters"),
        (lambda _: MarkovMixture.load("nowhere.json"), ModelError, "Cannot read"),
        (lambda _: MarkovMixture.load(ROOT / "tests"), ModelError, "no run"),
        (lambda _: streammix.run("nowhere.yaml"), ConfigError, "Cannot read"),
        (lambda _: streammix.run(TABLE), ConfigError, "MarkovMixture"),
        (lambda fitted: fitted.generator(0), ModelError, "exponential"),
        (lambda fitted: fitted.jump_matrix(2), ConfigError, "from 0 to 1"),
        (lambda fitted: fitted.table("jump"), ConfigError, "'jumps'"),
        (lambda fitted: fitted.sample(1.5), ConfigError, "whole"),
        (lambda fitted: fitted.sample(3, visits="4-25"), ConfigError, "whole"),
        (lambda fitted: fitted.sample(0), ConfigError, "at least one"),
        (lambda fitted: fitted.save(f"{__file__}/model.json"), streammix.OutputError, "write"),
    ],
)
def test_other_refusals(fitted, call, error, message):
    with pytest.raises(error, match=message):
        call(fitted)
