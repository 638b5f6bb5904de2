"""Weights as a multinomial logit of attributes."""

import numpy as np
import polars as pl
import pytest
from scipy.special import logsumexp

from streammix import MarkovMixture
from streammix.fitting import intervals, ladder
from streammix.store import changes
from support import COLUMNS, command, design_log, refusal, run, succeed, write_config

NAMES = ["age", "device", "member"]
QUICK = {"starts": 6, "tolerance": 1e-6}


def covariate_log(sessions, seed=0):
    """Design 2A in short sessions. Each attribute goes with the cluster, and some are empty."""
    log, random = design_log("2A", sessions, visits=(4, 8), seed=seed), np.random.default_rng(seed)
    people = log.unique("session_id", maintain_order=True)["session_id", "true_cluster"]
    cluster = people["true_cluster"].to_numpy()
    device = np.array(["phone", "desktop", "tv"])[
        (cluster + (random.random(sessions) < 0.5) * random.integers(3, size=sessions)) % 3
    ]
    people = people.with_columns(
        age=pl.Series(random.normal(30 + 5 * cluster, 8)).set(
            pl.Series(random.random(sessions) < 0.1), None
        ),
        device=pl.Series(device).set(pl.Series(random.random(sessions) < 0.1), None),
        member=random.random(sessions) < 0.25 * cluster,
    )
    return log.drop("dwell").join(people.drop("true_cluster"), "session_id", maintain_order="left")


def design_matrix(sessions, model):
    """From the rules that the manual gives for model.json."""
    columns = [np.ones(sessions.height)]
    for covariate in model["covariates"]:
        values = sessions[covariate["name"]]
        if covariate["reference"] is None:
            columns.append(values.cast(float).fill_null(covariate["centre"]))
        columns += [values.eq_missing(level) for level in covariate["levels"]]
        columns += [values.is_null()] * covariate["missing"]
    return np.array(columns, float).T


def log_priors(sessions, model):
    logits = (
        design_matrix(sessions, model) @ np.array([c["coefficients"] for c in model["clusters"]]).T
    )
    return logits - logsumexp(logits, axis=1, keepdims=True)


def log_densities(log, model):
    """[sessions, clusters], in the order of the ids."""
    place, found = model["states"].index, []
    for _, events in log.sort("session_id", "timestamp").group_by(
        "session_id", maintain_order=True
    ):
        states = list(map(place, events["state"]))
        dwells = events["timestamp"].diff().dt.total_microseconds().to_numpy()[1:] / 1e6
        found.append([])
        for cluster in model["clusters"]:
            rates, jumps = (
                np.array(cluster["dwell"]["rate"])[states[:-1]],
                np.array(cluster["jumps"]),
            )
            steps = np.log(jumps[states[:-1], states[1:]] * rates) - rates * dwells
            found[-1].append(np.log(cluster["initial"][states[0]]) + steps.sum())
    return np.array(found)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    log = covariate_log(1500)
    with pytest.MonkeyPatch.context() as patch:  # Several shards, and the last passes on them.
        patch.setattr(changes, "_SMALLEST_CHUNK", 3000)
        patch.setattr(ladder, "_ENTRIES_IN_MEMORY", 10_000)
        model = {"clusters": 3, "covariates": NAMES, "intervals": True}
        return log, run(tmp_path_factory.mktemp("fit"), log, model=model, fit=QUICK)


def test_the_fit_is_a_maximum_of_the_naive_likelihood(fitted):
    log, results = fitted
    sessions, priors = results.assignments, log_priors(results.assignments, results.model)
    joint = priors + log_densities(log, results.model)
    assert sessions["log_likelihood"].to_numpy() == pytest.approx(logsumexp(joint, 1), abs=1e-4)
    assert results.log_likelihood == pytest.approx(logsumexp(joint, 1).sum(), abs=1e-3)
    x = design_matrix(sessions, results.model)
    slopes = (sessions["p_1", "p_2", "p_3"].to_numpy() - np.exp(priors)).T @ x
    assert np.abs(slopes / np.sqrt((x**2).sum(axis=0))).max() < 1e-3
    assert results.model["parameters"] == 3 * (6 + 7 * 5 + 7) + 2 * 7
    assert not any(results.model["clusters"][0]["coefficients"])
    assert (np.diff(results.summary["candidates"][0]["trace"]) > -1e-3).all()
    assert len(list(results.folder.parents[1].glob("store/shard-*"))) == 4


def test_intervals_are_the_logits_own_where_clusters_are_known(tmp_path, monkeypatch):
    log, model = covariate_log(800), {"clusters": 3, "covariates": NAMES}
    for name, cells in (("whole", 4000), ("too large", 10)):
        monkeypatch.setattr(intervals, "MOST_CELLS", cells)
        results = run(tmp_path / name, log, input={"label": "true_cluster"}, model=model, fit=QUICK)
        x = design_matrix(results.assignments, results.model)
        p = np.exp(log_priors(results.assignments, results.model))[:, 1:]
        bend = np.einsum("nk,kj->nkj", p, np.eye(2)) - np.einsum("nk,nj->nkj", p, p)
        information = np.einsum("nkj,na,nb->kajb", bend, x, x).reshape(14, 14)
        odds = results.summary["covariates"]
        assert [each["standard_error"] for each in odds["effects"]] == pytest.approx(
            np.sqrt(np.linalg.inv(information).diagonal()), rel=1e-3
        )
        assert odds["allows_for_chains"] == (name == "whole")


def test_new_levels_and_gaps_count_as_the_reference(fitted, tmp_path):
    new = covariate_log(200, seed=1).with_columns(
        pl.col("device").replace("tv", "watch"), member=None
    )
    options = "--model", fitted[1].folder, "--output", tmp_path / "scores"
    scored = succeed("score", write_config(tmp_path, new), *options, output=tmp_path / "scores")
    assert "'device'" in scored.stderr
    joint = log_priors(scored.assignments, scored.model) + log_densities(new, scored.model)
    assert scored.assignments["log_likelihood"].to_numpy() == pytest.approx(
        logsumexp(joint, 1), abs=1e-4
    )
    config = write_config(tmp_path / "without", new.drop("age"))
    assert "no column 'age'" in " ".join(command("score", config, *options).stderr.split())


def test_a_later_fit_starts_from_its_coefficients(fitted, tmp_path):
    log = fitted[0].filter(pl.col("age").is_not_null() | (pl.col("device") == "tv"))
    fit = {"start_from": fitted[1].folder / "model.json"}
    later = run(tmp_path, log, model={"clusters": 3, "covariates": NAMES}, fit=fit)
    then = logsumexp(
        log_priors(later.assignments, fitted[1].model) + log_densities(log, fitted[1].model), 1
    )
    found = later.summary["drift"]["log_likelihood_per_session"]["previous_model_now"]
    assert found == pytest.approx(then.mean(), abs=2e-3)


def test_separation_and_useless_covariates_give_finite_results(tmp_path):
    log = design_log("2A", 600).with_columns(
        kind=pl.format("k{}", "true_cluster"),
        same=7,
        twice=pl.format("k{}", "true_cluster"),
        own="session_id",
    )
    model = {"clusters": 3, "covariates": ["kind", "same", "twice", "own"]}
    results = run(tmp_path, log, model=model, fit={"starts": 6})
    effects = results.summary["covariates"]["effects"]
    assert all(each["separates"] for each in effects if each["covariate"])
    assert max(abs(each["coefficient"]) for each in effects) < 30
    said = " ".join(results.summary["warnings"])
    assert all(
        text in said for text in ("'kind' separates", "'same' has no two", "'own' has no two")
    )
    assert "twice" in refusal(tmp_path, log, model={"covariates": ["kind", "kind"]})


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
def test_with_the_predictive_criterion_and_from_python(tmp_path):
    log = covariate_log(3000)
    options = {"criterion": "predictive", "dwell": "histogram", "starts": 6}
    settings = {"model.order": "auto", "model.shrinkage": "auto"}
    mixture = MarkovMixture("1-4", covariates=NAMES, settings=settings, **options, **COLUMNS).fit(
        log
    )
    assert len(mixture.weights_) == 3
    ages = mixture.table("covariates").filter(
        pl.col("covariate") == "age", pl.col("value").is_null()
    )
    steps = ages["coefficient"].abs().to_numpy() / (5 / 8**2)  # Normal ages give a linear logit.
    assert steps == pytest.approx(steps.round(), abs=0.35)
    mixture.save(tmp_path / "model.json")
    loaded = MarkovMixture.load(tmp_path / "model.json", **COLUMNS)
    assert loaded.predict_proba(log) == pytest.approx(mixture.predict_proba(log))
    one = [[log["state"][0]]]
    assert loaded.predict_proba(one) == pytest.approx(
        mixture.assign(one)["p_1", "p_2", "p_3"].to_numpy()
    )


def mvad(public_data, folder, clusters, **fit):
    """The results; the log-likelihood without the floor on probabilities; the coefficients."""
    source = {"format": "wide", "session": "id", "state": None, "time": None}
    model = {"clusters": clusters, "covariates": ["male", "gcse5eq", "Grammar", "funemp"]}
    results = run(folder, public_data / "mvad.csv", input=source, model=model, fit=fit)
    people, model = pl.read_csv(public_data / "mvad.csv"), results.model
    paths = np.vectorize(model["states"].index)(people[:, -72:].to_numpy())
    joint = log_priors(people, model)
    for number, cluster in enumerate(model["clusters"]):
        rows = np.array([*cluster["jumps"], cluster["initial"]])
        rows = np.where(rows > 1e-6, rows, 1e-300)
        rows = np.log(rows / rows.sum(axis=1, keepdims=True))
        joint[:, number] += rows[-1, paths[:, 0]] + rows[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    coefficients = [each["coefficient"] for each in results.summary["covariates"]["effects"]]
    return results, logsumexp(joint, axis=1).sum(), coefficients


def test_mvad_in_three_clusters(public_data, tmp_path):
    results, log_likelihood, coefficients = mvad(public_data, tmp_path, 3)
    assert log_likelihood == pytest.approx(-10344.398, abs=2e-3)
    assert results.model["parameters"] == 115
    known = [-0.347, -0.634, -0.664, -0.232, 1.095, -2.350, -0.311, 2.908, 1.328, -0.357]
    assert coefficients == pytest.approx(known, abs=2e-3)


def test_mvad_in_two_clusters(public_data, tmp_path):
    """The paper's procedure finds the reference, and the default search a higher optimum."""
    results, log_likelihood, _ = mvad(public_data, tmp_path / "search", 2)
    assert log_likelihood > -10519.3
    assert results.model["parameters"] == 75
    _, log_likelihood, coefficients = mvad(
        public_data, tmp_path, 2, search="emem", starts=4, tolerance=1e-6
    )
    assert log_likelihood == pytest.approx(-10519.760, abs=2e-3)
    assert coefficients == pytest.approx([-0.982, -0.197, 2.409, 0.973, -1.037], abs=3e-3)
