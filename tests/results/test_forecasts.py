import json

import numpy as np
import polars as pl
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

import naive
from support import SHOP, command, shop_log, succeed, write_config

POSITION = pl.int_range(pl.len()).over("session_id")


def apply(folder, name, log, *options, model=SHOP):
    config, output = write_config(folder, log), folder / "applied"
    results = succeed(name, config, "--model", model, "--output", output, *options, output=output)
    if name == "score":
        return results.assignments
    return pl.read_parquet(results.folder / "predictions").sort("session_id")


@pytest.mark.parametrize("steps", [1, 3])
def test_forecasts_match_what_simulated_sessions_go_on_to_do(tmp_path, steps):
    log = shop_log(60_000).filter(pl.len().over("session_id") >= 3)
    options = ("--steps", steps, "--top", 9, "--reach", "checkout")
    table = apply(tmp_path, "predict", log.filter(POSITION < 3), *options)
    future = (
        log.filter(POSITION >= 2)
        .group_by("session_id")
        .agg(
            then=pl.col("state").slice(steps, 1).first(),
            reached=(pl.col("state") == "checkout").any(),
            dwell=pl.col("dwell").first(),
        )
    )
    table = table.join(future, on="session_id")
    for forecast, outcome in [
        ("next_probability", table["then"].eq_missing(table["next_state"])),
        ("next_probability_2", table["then"].eq_missing(table["next_state_2"])),
        ("exit_probability", table["then"].is_null()),
        ("reach_probability", table["reached"]),
        ("expected_dwell", table["dwell"]),
    ]:
        errors = (outcome.cast(float) - table[forecast]).to_numpy()
        for group in np.array_split(errors[table[forecast].arg_sort()], 8):
            assert abs(group.mean()) <= 4 * stats.sem(group), forecast
    total = table.select("^next_probability.*$", "exit_probability").sum_horizontal()
    np.testing.assert_allclose(total, 1)


def test_a_session_in_progress_has_no_exit_and_a_new_state_no_forecast(tmp_path):
    log = shop_log(40).with_columns(pl.col("state").replace("product", "item"))
    table = apply(tmp_path, "predict", log)
    sessions = naive.sessions_of(naive.events_of(log))
    going = {key: (visits, False) for key, (visits, _) in sessions.items()}
    posterior, _ = naive.scored(json.loads(SHOP.read_text()), going)
    np.testing.assert_allclose(table.select("^p_\\d+$"), posterior, atol=1e-5)
    assert table["last_state"].to_list() == [going[key][0][-1][0] for key in sorted(going)]
    assert table["next_state"].is_null().equals(table["last_state"] == "item")


def test_only_open_sessions_are_forecast_where_a_timeout_tells(tmp_path):
    model, log = json.loads(SHOP.read_text()), shop_log(200)
    model["rules"]["sessions"] |= {"timeout": 7200, "min_visits": 5}
    (tmp_path / "m.json").write_text(json.dumps(model))
    recent = log.filter(pl.col("timestamp") > pl.col("timestamp").max() - pl.duration(hours=2))
    table = apply(tmp_path, "predict", log, model=tmp_path / "m.json")
    assert table["session_id"].equals(recent["session_id"].unique().sort())


def test_no_open_session_gives_an_empty_table(tmp_path):
    model = json.loads(SHOP.read_text())
    model["rules"]["sessions"] |= {"timeout": 60, "missing_state": "skip_session"}
    (tmp_path / "m.json").write_text(json.dumps(model))
    log = shop_log(20)
    last = log.tail(1).with_columns(pl.col("timestamp").dt.offset_by("9d"), state=pl.lit(""))
    assert apply(tmp_path, "predict", pl.concat([log, last]), model=tmp_path / "m.json").is_empty()


def test_a_mistyped_state_to_reach(tmp_path):
    options = ("--model", SHOP, "--output", tmp_path / "x", "--reach", "chekout")
    result = command("predict", write_config(tmp_path, shop_log(5)), *options)
    assert result.exit_code == 2
    assert "'checkout'?" in result.stderr


def test_bots_stand_out_and_ordinary_scores_do_not_follow_length(tmp_path):
    model = json.loads(SHOP.read_text())
    model["clusters"][0]["weight"] += model["clusters"].pop()["weight"]  # The scrapers are bots.
    (tmp_path / "people.json").write_text(json.dumps(model))
    ordinary = shop_log(8000).filter(pl.col("true_cluster") < 5).with_columns(bot=pl.lit("none"))
    long = shop_log(3000, seed=1).filter(
        pl.len().over("session_id") >= 10, pl.col("true_cluster") < 5
    )
    start, states = pl.col("timestamp").first().over("session_id"), long["state"].unique().sort()
    hops = np.random.default_rng(0).integers(1, 9, long.height).cumsum() % 9
    walkers = long.with_columns(
        pl.col("session_id") + "w", state=states[hops], bot=pl.lit("walker")
    )
    hurried = long.with_columns(
        timestamp=start + (pl.col("timestamp") - start) / 50, bot=pl.lit("fast")
    )
    log = pl.concat([ordinary, walkers, hurried])
    kinds = log.group_by("session_id").agg(pl.col("bot").first(), visits=pl.len())
    table = (
        apply(tmp_path, "score", log, model=tmp_path / "people.json")
        .join(kinds, on="session_id")
        .drop_nulls("dwell_anomaly")
    )
    for bot, column in (("walker", "jump_anomaly"), ("fast", "dwell_anomaly")):
        both = table.filter(pl.col("bot").is_in([bot, "none"]))
        assert roc_auc_score(both["bot"] == bot, both[column]) > 0.95
        usual = table.filter(bot="none")
        short, lengthy = (
            usual.filter((usual["visits"] > 8) == side)[column] for side in (False, True)
        )
        assert short.mean() == pytest.approx(lengthy.mean(), abs=0.15)
