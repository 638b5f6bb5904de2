"""MarkovClassifier: scikit-learn's contract, and how good it is."""

import pickle
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from benchmarks.labelled_tasks import TUNED_ON, Task
from benchmarks.labels import calibration_error
from streammix import ConfigError, LogError, MarkovClassifier, MarkovMixture, ModelError
from support import COLUMNS, design_log

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")


@pytest.fixture(scope="module")
def log():
    return design_log("1A", 300)


@pytest.fixture(scope="module")
def task(log):
    seconds = pl.col("timestamp").dt.epoch("us") / 1e6
    return Task.of(log.select("state", session="session_id", label="true_cluster", seconds=seconds))


def fitted(task, known, labels=None):
    labels = np.where(known, task.truth if labels is None else labels, None)
    return MarkovClassifier(starts=2).fit(task.paths, labels, dwells=task.dwells)


@pytest.mark.parametrize("classes", [(10, 9), (True, False), ("b ", "a"), (2.0, 0.5)], ids=str)
def test_labels_come_back_as_they_were_given(task, classes):
    labels = np.array(classes)[(task.truth == "2") * 1]
    model = MarkovClassifier(starts=2).fit(task.paths, labels)
    assert (model.classes_.tolist(), model.classes_.dtype) == (sorted(classes), labels.dtype)
    assert model.score(task.paths, labels) == (model.predict(task.paths) == labels).mean() > 0.9


def test_scikit_learn_can_drive_it(task):
    model = MarkovClassifier(starts=2)
    assert is_classifier(model)
    assert clone(model).get_params() == model.get_params()
    pipeline = make_pipeline(FunctionTransformer(lambda paths: [p[:10] for p in paths]), model)
    assert cross_val_score(pipeline, task.paths, task.truth, cv=2, scoring="roc_auc").min() > 0.9


@pytest.mark.parametrize("estimator", [MarkovClassifier, MarkovMixture])
def test_an_unfitted_estimator_raises_scikit_learns_error_too(estimator):
    with pytest.raises(NotFittedError) as caught:
        estimator().predict([["a"]])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, ModelError)
    assert isinstance(copy, NotFittedError)
    assert not hasattr(estimator(), "classes_")


def test_it_needs_no_scikit_learn():
    program = """
import sys; sys.modules["sklearn"] = None
from streammix import MarkovClassifier
model = MarkovClassifier(starts=1)
assert not hasattr(model, "classes_")
print(model.fit([["a", "b"], ["c", "b"], ["a"]] * 9, [0, 1, -1] * 9).predict([["c"], ["a", "b"]]))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[1 0]\n", done.stderr


def test_lists_tables_and_saved_models_agree(log, task, tmp_path):
    log = log.with_columns(known=pl.when(pl.col("session_id") < "4").then("true_cluster"))
    model = MarkovClassifier(**COLUMNS, label="known", starts=2).fit(log)
    expected = model.predict_proba(log)
    model.save(tmp_path / "model.json")
    for each in (model, pickle.loads(pickle.dumps(model)), model.load(tmp_path / "model.json")):
        assert each.predict_proba(task.paths, dwells=task.dwells) == pytest.approx(
            expected, abs=1e-5
        )
    known = log.unique("session_id").sort("session_id")["known"].is_not_null().to_numpy()
    assert model.score(log) == (model.predict(log) == task.truth)[known].mean()
    assert model.table("labels")["sessions"].sum() == model.evaluation_["sessions"] == known.sum()
    assert "calibration" in model.figures(log)


def test_a_session_scores_the_same_alone_and_among_strangers(task):
    model = MarkovClassifier(starts=2).fit(task.paths, task.truth)
    odd = [["state1", "new", "state2"], [], ["state3", "state3"], ["newer"], task.paths[0]]
    together = model.predict_proba(odd)
    assert np.vstack([model.predict_proba([each]) for each in odd]) == pytest.approx(together)
    assert together[1] == pytest.approx([(task.truth == each).mean() for each in "12"])


def test_one_example_of_each_label_is_enough_to_run(task):
    known = np.isin(np.arange(300), np.unique(task.truth, return_index=True)[1])
    with pytest.warns(UserWarning, match="Too few examples"):
        model = fitted(task, known)
    assert model.score(task.paths, task.truth, dwells=task.dwells) > 0.6


def test_refusals(task, tmp_path):
    with pytest.raises(ConfigError, match="Give the labels"):
        MarkovClassifier().fit(task.paths)
    with pytest.raises(LogError, match="so does -1"):
        MarkovClassifier().fit(task.paths, [-1, 1] * 150)
    with pytest.raises(LogError, match="are one when they are written as text"):
        MarkovClassifier().fit(task.paths, [1, "1", 2] * 100)
    MarkovMixture(1).fit(task.paths).save(tmp_path / "model.json")
    with pytest.raises(ModelError, match="has no classifier"):
        MarkovClassifier.load(tmp_path / "model.json")


def test_where_the_chains_are_true_it_is_as_good_as_they_are():
    task = TUNED_ON["Design 2A without dwells"]()
    model = fitted(task, known := task.known(0.02, 0))
    chains = model.mixture_.predict_proba(task.paths)[:, np.argsort(model.mixture_.names_)]
    found = task.auc(model.predict_proba(task.paths), known)
    assert found > task.auc(chains, known) - 0.01 > task.auc(task.regression(known), known)


def test_where_they_are_not_it_is_as_good_as_a_regression_and_calibrated():
    """The kinds of visitor have nothing to do with the label, which goes by one page."""
    paths, random = TUNED_ON["Design 2A without dwells"]().paths, np.random.default_rng(0)
    truth = random.random(len(paths)) < [0.8 if path[0] < "state4" else 0.25 for path in paths]
    task = Task(paths, None, truth.astype(str))
    model = fitted(task, known := task.known(0.15, 0))
    found = model.predict_proba(paths)
    assert task.auc(found, known) > task.auc(task.regression(known), known) - 0.01
    assert calibration_error(found[~known], (model.predict(paths) == task.truth)[~known]) < 0.05
    claimed = model.evaluation_
    assert claimed["classifier"]["auc"] == pytest.approx(task.auc(found, known), abs=0.06)
    assert claimed["mixture"]["log_loss"] > claimed["classifier"]["log_loss"]


def test_shuffled_labels_report_chance_even_where_sessions_can_be_learned_by_heart():
    random = np.random.default_rng(0)
    paths = [random.choice(200, 3)[random.integers(3, size=30)].tolist() for _ in range(400)]
    labels = random.integers(2, size=400)
    model = MarkovClassifier(starts=2).fit(paths, labels)
    for name in ("classifier", "mixture"):
        assert model.evaluation_[name]["auc"] == pytest.approx(0.5, abs=0.08)
    assert model.evaluation_["classifier"]["log_loss"] == pytest.approx(np.log(2), abs=0.02)
    assert not any(each["signs"] for each in model.evaluation_["labels"])
