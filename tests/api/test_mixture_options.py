"""Forecasts, intervals, blocks and drift reach Python, the report and the export."""

from datetime import timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streammix import MarkovMixture
from support import COLUMNS, command, run, shop_log, succeed

pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")


@pytest.mark.parametrize("dwell", ["lognormal", "gamma"])
def test_python_gives_the_forecasts_and_intervals_of_the_commands(tmp_path, dwell):
    log = shop_log()
    model = {"clusters": 2, "dwell": dwell, "exit": True, "intervals": True, "shrinkage": 1}
    results, output = run(tmp_path, log, model=model, fit={"starts": 4}), tmp_path / "next"
    options = ("--output", output, "--steps", 2, "--reach", "cart")
    predicted = succeed("predict", tmp_path / "config.yaml", *options, output=output)
    mixture = MarkovMixture.load(tmp_path / "out")
    forecasts = pl.read_parquet(predicted.folder / "predictions").sort("session_id")
    assert_frame_equal(mixture.forecast(log, steps=2, reach="cart"), forecasts)
    intervals = pl.read_parquet(results.folder / "intervals.parquet")
    assert_frame_equal(mixture.intervals(log), intervals)
    share = intervals.row(0, named=True)
    text = f"({share['lower']:.1%} to {share['upper']:.1%})"
    assert text in (results.folder / "report.html").read_text()
    command("export", tmp_path / "out", "--output", tmp_path, "--only", "intervals", "--verbatim")
    assert pl.read_csv(tmp_path / "intervals.csv").height == intervals.height


def test_blocks_and_drift_are_shown(tmp_path):
    log = pl.DataFrame(
        {"session_id": sorted([*range(30)] * 4), "state": ["<a>", "c", "<b>", "c"] * 30}
    )
    options = {"model": {"kind": "discrete", "blocks": "backward"}, "fit": {"start_from": "latest"}}
    run(tmp_path, log, input={"time": None}, **options)
    page = (
        run(tmp_path, log.head(100), input={"time": None}, **options).folder / "report.html"
    ).read_text()
    assert MarkovMixture.load(tmp_path / "out").blocks_ == [["<a>", "<b>"], ["c"]]
    assert "2 blocks for 3 states" in page
    assert '&lt;a&gt;</bdi>, <bdi title="&lt;b&gt;">' in page
    assert "Since the earlier model" in page


def test_clusters_are_named_without_a_new_fit(tmp_path):
    first = run(tmp_path, shop_log(), model={"clusters": 2}, fit={"starts": 2})
    options = ("--set", "model.names={2: rare}", "--set", "fit.seed=9")
    named = succeed("report", tmp_path / "config.yaml", *options, output=tmp_path / "out")
    assert named.assignments["cluster_name"].equals(
        first.assignments["cluster"].replace_strict({1: None, 2: "rare"})
    )
    assert named.summary["settings"] == first.summary["settings"]


def test_fit_predict_and_a_gap_as_a_timedelta():
    mixture = MarkovMixture(2, **COLUMNS, settings={"sessions.gap": timedelta(minutes=1)})
    log = shop_log(60)
    assert mixture.fit_predict(log).tolist() == (mixture.assign(log)["cluster"] - 1).to_list()
    assert mixture.assign(log)["session_part"].max() > 1
