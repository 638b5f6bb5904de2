"""model.classify, through the commands."""

import json

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from streammix import MarkovClassifier, ModelError
from streammix.classifying import examples, predictor
from streammix.config import parse_config
from streammix.models.file import model_json, parse_model
from support import command, design_log, refusal, run, shop_log, succeed

ID = pl.col("session_id").rank("dense")
TRUTH = pl.col("true_cluster").cast(pl.String)
PREDICTED = "^(predicted|probability)_.*$"


def classify(folder, log, **sections):
    sections["input"] = {"label": "known"} | sections.get("input", {})
    sections["model"] = {"classify": True, "clusters": "auto"} | sections.get("model", {})
    return run(folder, log, **{"fit": {"starts": 2}} | sections)


def labelled(log, every=5):
    return log.with_columns(known=pl.when(ID % every == 0).then(TRUTH))


def coin(log, by, seed=0):
    """A fair coin for each value of `by`."""
    return pl.lit(pl.Series(np.random.default_rng(seed).random(log.height + 1) < 0.5)).gather(by)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"criterion": "predictive"},
        {"dwell": "auto", "exit": True},
        {"kind": "discrete", "order": 2, "clusters": 6},
        {"covariates": "odd"},
        {"per": "user", "dwell": "lognormal"},
    ],
    ids=str,
)
def test_a_saved_classifier_predicts_new_logs_as_it_did_its_own(tmp_path, model):
    log = labelled(shop_log(700)).with_columns(
        odd=ID % 2 == 1, user=pl.format("{}/{}", TRUTH, ID // 9)
    )
    fitted = classify(tmp_path, log, model=model, input={"user": "user"})
    both = fitted.assignments.join(log.unique("session_id"), on="session_id")
    assert (both["predicted_label"] == both["true_cluster"].cast(pl.String)).mean() > 0.7
    assert both.select(pl.sum_horizontal("^probability_.*$")).to_numpy() == pytest.approx(1)
    assert fitted.model["format_version"] == 2
    saved = (fitted.folder / "model.json").read_bytes()
    assert (
        json.loads(model_json(parse_model(saved, "")))["classifier"] == fitted.model["classifier"]
    )

    # Few sessions have few of the states and jumps, and these have no labels.
    log.filter(ID < 12).drop("known").write_parquet(tmp_path / "new.parquet")
    arguments = "--set", f"input.path={tmp_path}/new.parquet", "--output", tmp_path / "scores"
    scored = succeed("score", tmp_path / "config.yaml", *arguments, output=tmp_path / "scores")
    found, expected = (each.assignments.select(PREDICTED) for each in (scored, fitted))
    assert found[:, 0].to_list() == expected[:11, 0].to_list()
    assert found[:, 1:].to_numpy() == pytest.approx(expected[:11, 1:].to_numpy(), abs=1e-5)


def test_the_clusters_are_as_without_it_and_its_account_is_kept(tmp_path):
    log = labelled(design_log("1A", 500))
    plain, fitted = (
        classify(tmp_path / "a", log, model={"classify": False}),
        classify(tmp_path, log),
    )
    assert "classifier" not in plain.model
    assert "classification" not in plain.summary
    assert fitted.assignments.drop(pl.col(PREDICTED)).equals(plain.assignments)
    assert "constant guess" in fitted.stdout
    again = succeed("report", tmp_path / "config.yaml", output=tmp_path / "out")
    assert again.summary["classification"] == fitted.summary["classification"]
    assert "What to label next" in (again.folder / "report.html").read_text()
    assert command("export", tmp_path / "out", "--output", tmp_path / "csv").exit_code == 0
    assert pl.read_csv(tmp_path / "csv/confusion.csv")["sessions"].sum() == 100
    wanted = pl.read_csv(tmp_path / "csv/label_next.csv", infer_schema=False)["session_id"]
    assert wanted.n_unique() == 50
    assert set(wanted) <= set(log.filter(pl.col("known").is_null())["session_id"])


def test_threads_files_and_chunks_change_nothing(tmp_path, monkeypatch):
    log = labelled(shop_log(600))
    first = classify(tmp_path / "a", log, resources={"threads": 1})
    monkeypatch.setattr(predictor, "_CELLS_AT_ONCE", 500)
    log.with_columns(part=ID % 3).write_parquet(tmp_path / "logs", partition_by="part")
    second = classify(tmp_path / "b", tmp_path / "logs", resources={"threads": 2})
    one, other = (
        each.assignments.select("^probability_.*$").to_numpy() for each in (first, second)
    )
    assert one == pytest.approx(other, abs=1e-6)


def test_folds_keep_a_users_sessions_together(tmp_path):
    """Each user has a page of their own and a random label, which sessions alone would reveal."""
    log = shop_log(800).with_columns(user=ID % 100)
    own_page = pl.when(pl.col("session_id").is_first_distinct()).then(pl.format("home{}", "user"))
    log = log.with_columns(state=own_page.otherwise("state"), known=coin(log, pl.col("user")))
    by_session = classify(tmp_path / "a", log).summary["classification"]
    by_user = classify(tmp_path / "b", log, input={"user": "user"})
    found = by_user.summary["classification"]
    assert by_session["classifier"]["auc"] > 0.9
    assert (found["split_by"], found["classifier"]["auc"] < 0.6) == ("user", True)
    assert "not clearly better than a guess" in by_user.stderr


def test_attributes_are_evidence_unless_they_are_left_out(tmp_path):
    log = design_log("1A", 900)
    log = log.with_columns(truth=coin(log, ID))
    log = log.with_columns(
        known=pl.when(ID % 3 == 0).then("truth"),
        device=pl.when(pl.col("truth") ^ (ID % 7 == 0))
        .then(pl.lit("phone"))
        .otherwise(pl.lit("pc")),
    )
    source = {"attributes": {"device": "first", "copy": {"column": "known"}}}
    fitted = classify(tmp_path, log, input=source)
    found = fitted.summary["classification"]
    assert found["attributes"] == ["device"]
    assert found["classifier"]["accuracy"] == pytest.approx(6 / 7, abs=0.03)
    assert any(sign["of"][0] == "device" for each in found["labels"] for sign in each["signs"])
    without = classify(tmp_path / "b", log, input=source, model={"evidence": []})
    assert without.summary["classification"]["classifier"]["auc"] < 0.6
    assert (
        "give the label away" in classify(tmp_path / "c", log, input={"attributes": "truth"}).stderr
    )

    # A bare model knows its attributes, and does without those that a log lacks.
    columns = {"session": "session_id", "state": "state", "time": "timestamp"}
    loaded = MarkovClassifier.load(fitted.folder / "model.json", **columns)
    expected = fitted.assignments.select("^probability_.*$").to_numpy()
    assert loaded.predict_proba(log) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="uses 'device', which these sessions lack"):
        assert loaded.predict_proba(log.drop("device")).mean() == pytest.approx(0.5)


def test_a_sample_keeps_a_rare_label_and_its_share(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "_MOST_ENTRIES", 10_000)
    log = design_log("1A", 5000, weights=[0.01, 0.99]).with_columns(known=TRUTH)
    fitted = classify(tmp_path, log, model={"kind": "discrete"})
    found, both = fitted.summary["classification"], fitted.assignments
    rare = (
        both.join(log.unique("session_id"), on="session_id", maintain_order="left")["known"] == "1"
    )
    assert found["sessions"] < 1500
    assert (found["labels"][0]["sessions"], found["label_next"]) == (rare.sum(), [])
    assert both["probability_1"].mean() == pytest.approx(rare.mean(), rel=0.25)
    assert roc_auc_score(rare, both["probability_1"]) > 0.97


def test_weights_count(tmp_path):
    log = design_log("1A", 600)
    log = log.with_columns(known=coin(log, ID).cast(int)).with_columns(n=1 + 3 * pl.col("known"))
    found = classify(tmp_path, log, input={"weight": "n"}).assignments
    assert found["probability_1"].mean() == pytest.approx(0.8, abs=0.04)


def test_signs_are_what_was_planted(tmp_path):
    log = design_log("1A", 900, weights=[1.0, 0.0])
    log = log.with_columns(known=coin(log, ID).cast(int))
    is_marked, state = pl.col("known") == 1, pl.col("state")
    follows = (state.shift().over("session_id") == "state1") & (state == "state2")
    log = log.with_columns(
        state=pl.when(is_marked & follows).then(pl.lit("offer")).otherwise(state),
        dwell=pl.col("dwell") * pl.when(is_marked & (state == "state5")).then(4).otherwise(1),
    )
    found = classify(tmp_path, log, input={"time": None, "dwell": "dwell"}).summary
    signs = found["classification"]["labels"][1]["signs"]
    assert (signs[0]["kind"], signs[0]["of"], signs[0]["others"]) == (
        "jump",
        ["state1", "offer"],
        0,
    )
    (dwell,) = (each for each in signs if each["kind"] == "dwell")
    assert (dwell["of"], dwell["value"], dwell["others"]) == (
        ["state5"],
        pytest.approx(40, rel=0.15),
        pytest.approx(10, rel=0.15),
    )


def test_odd_labels_and_column_names_stay_as_they_are(tmp_path):
    names = {"1": "<script>alert(1)</script>", "2": "^a.*$"}
    log = labelled(design_log("1A", 200)).with_columns(pl.col("known").replace(names))
    log = log.with_columns(pl.when(ID == 1).then(pl.lit("=once")).otherwise("known").alias("known"))
    fitted = classify(
        tmp_path,
        log.rename({"session_id": "predicted_label"}),
        input={"session": "predicted_label"},
    )
    table = pl.read_parquet(fitted.folder / "assignments")
    assert table.columns[-5:-3] == ["predicted_label_", "predicted_probability"]
    assert set(table["predicted_label_"]) >= set(names.values())
    assert "Too few examples to judge the label '=once'" in fitted.stderr
    assert "<script>alert" not in (fitted.folder / "report.html").read_text()


def test_refusals(tmp_path):
    log, model = shop_log(50).with_columns(known=pl.lit("buyer")), {"classify": True}
    assert "name their column in input.label" in refusal(tmp_path, log, model=model)
    source = {"label": "known"}
    assert "only the label 'buyer'" in refusal(tmp_path, log, model=model, input=source)
    assert "list only input.attributes" in refusal(
        tmp_path, log, model=model | {"evidence": "device"}, input=source
    )


def test_a_damaged_classifier_is_refused(tmp_path):
    document = classify(tmp_path, labelled(design_log("1A", 100))).model
    saved = document["classifier"]
    for key in ("labels", "bias", "weights", "features", "shares"):
        damaged = document | {"classifier": saved | {key: saved[key][1:]}}
        with pytest.raises(ModelError, match="not a valid model"):
            parse_model(json.dumps(damaged).encode(), "model.json")


def test_an_attribute_with_the_labels_name_or_column_is_no_evidence():
    attributes = {"bought": {"column": "kind", "equals": "buy"}, "copy": {"column": "bought"}}
    source = {"path": "log", "session": "id", "state": "page", "time": "at", "label": "bought"}
    config = parse_config({"input": source | {"attributes": attributes | {"device": "first"}}})
    assert config.evidence == ["device"]
