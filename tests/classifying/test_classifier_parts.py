"""The classifier's pieces, against scikit-learn, SciPy and counting by hand."""

from collections import Counter
from itertools import chain, groupby, pairwise

import numpy as np
import polars as pl
import pytest
from scipy import optimize, sparse, special
from sklearn import metrics
from sklearn.linear_model import LogisticRegression

from streammix.classifying.blend import Blend
from streammix.classifying.examples import as_data
from streammix.classifying.features import Encoder, facts_of, feature_names
from streammix.classifying.next_labels import most_useful
from streammix.classifying.quality import auc_standard_error, aucs, judge
from streammix.classifying.regression import fit_regression, minimise
from streammix.classifying.scores import log_odds, log_softmax
from streammix.engines.threads import Threads
from streammix.models.covariates import Covariates
from streammix.store.long_contexts import at_order
from streammix.store.rows import make_rows, unsplit
from support import prepared


def test_the_regression_is_scikit_learns():
    random = np.random.default_rng(0)
    values = sparse.random_array((400, 30), density=0.3, rng=random, dtype=np.float32).tocsr()
    labels = (values @ random.normal(0, 2, (30, 3)) + random.gumbel(size=(400, 3))).argmax(axis=1)
    weights = random.uniform(0.5, 2, 400).astype(np.float32)
    columns = (values.indices + 1).astype(np.uint16)
    rows = make_rows(values.indptr.astype(np.int64), columns, values.data, weights)
    dense = np.column_stack([np.ones(400), values.toarray()])
    by_label, ridge = (np.eye(3)[labels].T * weights) @ dense, np.array([0] + [2.0] * 30)
    with Threads(1) as engine:
        data = as_data(rows, 31, engine)
        found = fit_regression(data, by_label, weights @ dense**2, ridge, np.zeros((3, 31)))
    twin = LogisticRegression(C=0.5, tol=1e-9, max_iter=999).fit(dense[:, 1:], labels, weights)
    expected = twin.predict_proba(dense[:, 1:])
    assert special.softmax(dense @ found.T, axis=1) == pytest.approx(expected, abs=0.01)


def test_the_search_crosses_a_slope_that_grows_steeper():
    def objective(point):
        return optimize.rosen(point), optimize.rosen_der(point)

    found = minimise(objective, np.array([-1.2, 1.0]), np.full(2, 1e-4), tolerance=1e-12)
    assert found == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("order", [1, 3])
def test_features_are_the_counts_of_each_session(tmp_path, order):
    random = np.random.default_rng(order)
    paths = [random.choice(list("abcd"), random.integers(1, 12)).tolist() for _ in range(60)]
    log = pl.DataFrame({"session_id": range(60), "state": paths}).explode("state")
    sections = {"input": {"time": None, "dwell": "dwell"}, "model": {"order": order}}
    with prepared(tmp_path, log.with_columns(dwell=2.0), **sections) as (dataset, _):
        dataset, none = at_order(dataset, order), Covariates(())
        (block,), units = dataset.blocks, {"TIME": 4.0}
        facts = facts_of(block.shard, block.live(), none, dataset.attributes)
        parts = (
            Encoder.on(dataset.layout, units)
            .mapped(block.column_map)
            .parts(unsplit(block.rows()), facts)
        )
        names = list(chain(*feature_names(dataset.layout, units, none)))
        owners = block.keys(block.live()).to_series().cast(int)
    for owner, row in zip(owners, sparse.hstack(parts).toarray(), strict=True):
        events = paths[owner]
        visits = [state for state, _ in groupby(events)]
        counts = Counter([("first", visits[0]), ("last", visits[-1])])
        counts.update([("state", state) for state in visits])
        counts.update([("jump", *pair) for pair in pairwise(visits)])
        counts.update({("dwell", "TIME", s): events.count(s) / 2 for s in set(events)})
        counts["dwell", "TIME"] = len(events) / 2
        expected = {name: np.log1p(count) for name, count in counts.items()}
        for least in (2, 3, 5, 9):
            expected |= {("visits", str(least)): 1} if len(visits) >= least else {}
            expected |= (
                {("repeats", str(least - 1)): 1} if len(events) - len(visits) >= least - 1 else {}
            )
        assert {n: v for n, v in zip(names, row, strict=True) if v} == pytest.approx(expected)


def test_the_figures_are_scikit_learns():
    random = np.random.default_rng(1)
    labels, weights = random.integers(4, size=500), random.uniform(0.1, 3, 500)
    own = log_softmax(np.eye(4)[labels] + random.integers(3, size=(500, 4)))
    found, given = judge(own, labels, weights), {"sample_weight": weights}
    assert found.accuracy == pytest.approx(metrics.accuracy_score(labels, own.argmax(1), **given))
    assert found.log_loss == pytest.approx(metrics.log_loss(labels, np.exp(own), **given))
    expected = [metrics.roc_auc_score(labels == k, own[:, k], **given) for k in range(4)]
    assert aucs(own, labels, weights) == pytest.approx(expected)
    assert sum(each.sessions for each in found.calibration) == 500


def test_the_standard_error_of_chance_is_mann_and_whitneys():
    expected = np.sqrt((30 + 70 + 1) / (12 * 30 * 70))
    assert auc_standard_error(np.full(2, 0.5), np.array([30, 70])) == pytest.approx(expected)


def test_odds_stay_apart_where_probabilities_round_to_one():
    scores = np.array([[900.0, 0, -5], [800, 0, 0], [1, 1, 1]])
    rest = [special.logsumexp(np.delete(scores, k, 1), axis=1) for k in range(3)]
    assert log_odds(scores) == pytest.approx(scores - np.column_stack(rest))


def test_a_blend_finds_the_member_that_is_right_and_its_scale():
    random = np.random.default_rng(2)
    true, noise, wild = (
        each - each.mean(1, keepdims=True) for each in random.normal(size=(3, 5000, 3))
    )
    labels = (true + random.gumbel(size=true.shape)).argmax(axis=1)
    names, ones = ["route", "shape", "chains"], np.ones(5000)
    blend = Blend.fit(names, np.array([4 * true, noise, wild]), log_softmax(wild), labels, ones)
    assert blend.weights == pytest.approx([0.25, 0, 0], abs=0.05)
    assert blend.chain_weight < 1e-6


def test_chains_that_are_nearly_right_are_taken_and_calibrated():
    random = np.random.default_rng(3)
    true, noise = 3 * random.normal(size=(2, 3000, 4))
    labels = (true + random.gumbel(size=true.shape)).argmax(axis=1)
    chains, ones = log_softmax(1.15 * true), np.ones(3000)
    blend = Blend.fit(["route", "chains"], np.array([noise, np.tanh(true)]), chains, labels, ones)
    assert blend.chain_weight == pytest.approx(1 / 1.15, abs=0.05)
    assert blend.influence == pytest.approx([0, 1])


def test_the_sessions_to_label_are_uncertain_new_and_unlike_each_other():
    labelled = sparse.csr_array(np.eye(4)[[0] * 50])
    kinds = np.repeat([0, 1, 2, 3], 20)
    doubts = np.where(kinds == 3, 1e-4, 0.5)
    chosen = most_useful(labelled, sparse.csr_array(np.eye(4)[kinds]), doubts, 4)
    assert sorted(kinds[chosen]) == [1, 1, 2, 2]
    assert len(set(chosen)) == 4
