"""`init` proposes users and attributes, and a run then compares clusters by them."""

import json

import polars as pl
import pytest
from ruamel.yaml import YAML

from people import people_log
from support import SHOP, command, succeed


def proposed(folder, log, *options):
    result = command("init", log, "--config", folder / "config.yaml", *options)
    assert result.exit_code == 0, result.stderr
    return YAML(typ="safe").load(folder / "config.yaml")["input"]


def test_for_a_simulated_shop(tmp_path):
    assert (
        command("simulate", SHOP, "--sessions", 3000, "--output", tmp_path / "logs").exit_code == 0
    )
    found = proposed(tmp_path, tmp_path / "logs")
    assert found["user"] == "user_id"
    assert found["attributes"] == {
        "purchased": {"column": "revenue", "reduce": "any"},
        "revenue": "sum",
        "device": "first",
        "channel": "first",
    }
    log, people = pl.read_parquet(tmp_path / "logs"), json.loads(SHOP.read_bytes())["people"]
    largest = log.filter(true_cluster=1).unique("session_id")
    assert (largest["device"] == "phone").mean() == pytest.approx(
        people["traits"]["device"]["phone"][0], abs=0.04
    )
    assert set(log.drop_nulls("revenue")["state"]) == {"checkout"}


def test_a_total_on_every_event_is_not_added_up(tmp_path):
    log = people_log().with_columns(pl.col("revenue").sum().over("session_id"))
    log.write_csv(tmp_path / "log.csv")
    attributes = proposed(tmp_path, tmp_path / "log.csv")["attributes"]
    assert attributes["revenue"] == "max"
    assert "device" not in attributes  # It changes from event to event here.


def test_a_count_of_paths_is_their_weight(tmp_path):
    paths = ["a > b > c", "a > c", "b > a > b", "c > a > b > c"]
    pl.DataFrame({"path": paths, "count": [50, 3, 7, 1]}).write_csv(tmp_path / "paths.csv")
    assert proposed(tmp_path, tmp_path / "paths.csv")["weight"] == "count"


def test_a_day_of_a_real_shop(public_data, tmp_path):
    path = public_data / "ga_sessions.parquet"
    proposed(tmp_path, path, "--set", "model.clusters=3")
    results = succeed("run", tmp_path / "config.yaml", output=tmp_path / "out")
    revenue = pl.element().struct.field("transaction").struct.field("transactionRevenue")
    sessions = pl.read_parquet(path).select(
        "fullVisitorId",
        "visitId",
        "channelGrouping",
        purchased=pl.col("totals").struct.field("transactions").fill_null(0) > 0,
        revenue=pl.col("hits").list.eval(revenue).list.sum(),
        device=pl.col("device").struct.field("deviceCategory"),
    )
    sessions = sessions.join(
        results.assignments["fullVisitorId", "visitId", "cluster"], ["fullVisitorId", "visitId"]
    )
    profiles = {each["name"]: each for each in results.summary["profiles"]["attributes"]}
    for name in ("purchased", "revenue", "device", "channelGrouping"):
        for row in (each for each in profiles[name]["rows"] if each["value"] != "(other)"):
            value = pl.col(name) if row["value"] is None else pl.col(name) == row["value"]
            means = sessions.group_by("cluster").agg(value.mean()).sort("cluster")[name]
            assert [each["assigned"] for each in row["clusters"]] == pytest.approx(means.to_list())
            assert row["overall"] == pytest.approx(sessions.select(value.mean()).item())
