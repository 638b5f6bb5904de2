"""Attributes reach the assignments as an independent query gives them."""

import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from people import REDUCED, by_session, people_log
from streammix import MarkovMixture
from streammix.store import attribute_tables, changes
from support import command, refusal, run, shop_log, succeed, write_config

CARRIED = {"attributes": REDUCED, "user": "user_id"}
LOG = people_log(days=4)


def assert_carried(results, log):
    expected = by_session(log)
    assert_frame_equal(results.assignments.select(expected.columns), expected)


@pytest.mark.parametrize("form", ["parquet", "csv", "ndjson"])
def test_each_reduction_in_each_form(tmp_path, form, monkeypatch):
    monkeypatch.setattr(changes, "_SMALLEST_CHUNK", 500)
    for number, part in enumerate(LOG.iter_slices(700)):
        getattr(part, f"write_{form}")(tmp_path / f"{number}.{form}")
    assert_carried(run(tmp_path / "run", tmp_path / f"*.{form}", input=CARRIED), LOG)


def test_they_leave_the_fit_alone(tmp_path):
    options = {"model": {"clusters": 3}, "fit": {"starts": 4}}
    plain, carrying = (
        run(tmp_path / "a", LOG, **options),
        run(tmp_path, LOG, input=CARRIED, **options),
    )
    assert carrying.model == plain.model
    assert_frame_equal(carrying.assignments[plain.assignments.columns], plain.assignments)


def test_files_come_and_go_and_the_log_may_vanish(tmp_path):
    (logs := tmp_path / "logs").mkdir()
    parts = [LOG.head(-300), LOG.tail(300).head(150), LOG.tail(150)]
    for number, part in enumerate(parts):
        part.write_parquet(logs / f"{number}.parquet")
        assert_carried(run(tmp_path, "logs", input=CARRIED), pl.concat(parts[: number + 1]))
    (logs / "1.parquet").unlink()
    assert_carried(run(tmp_path, "logs", input=CARRIED), pl.concat(parts[::2]))
    shutil.rmtree(logs)
    scored = succeed("score", tmp_path / "config.yaml", output=tmp_path / "out")
    assert_carried(scored, pl.concat(parts[::2]))


def test_events_beyond_the_length_rules_still_count(tmp_path):
    found = run(tmp_path, LOG, input=CARRIED, sessions={"max_visits": 2}).assignments
    columns = ["revenue", "events", "session_end"]
    assert_frame_equal(found[columns], by_session(LOG)[columns])


def test_text_is_typed_by_the_whole_log(tmp_path):
    head = "session_id,state,timestamp,zip,age,country,code,price,member\n"
    (tmp_path / "1.csv").write_text(
        head + "a,x,1700000000,10115,NA,NA,1,3,TRUE\na,y,1700000001,10115,31,NA,1,3,TRUE\n"
    )
    (tmp_path / "2.csv").write_text(head + "b,x,1700000000,01067,,DE,2,2.5,false\n")
    names = ["zip", "age", "country", {"code": {"type": "text"}}, "price", "member"]
    found = run(tmp_path / "run", tmp_path / "*.csv", input={"attributes": names}).assignments
    assert found.select(pl.nth(range(-6, 0))).rows() == [
        ("10115", 31, "NA", "1", 3.0, True),
        ("01067", None, "DE", "2", 2.5, False),
    ]


def test_tables_by_user_and_by_session(tmp_path, monkeypatch):
    monkeypatch.setattr(attribute_tables, "_BATCH_ROWS", 40)
    sessions = by_session(LOG)["session_id", "user_id"]
    users = pl.DataFrame({"user_id": [f"u{n}" for n in range(20, 200)], "age": range(180)})
    users = users.with_columns(plan="plan " + (pl.col("age") % 3).cast(pl.String))
    orders = LOG.drop_nulls("revenue").select("session_id", paid="revenue", code="coupon")
    users.write_csv(tmp_path / "users.csv")
    (tmp_path / "orders").mkdir()
    tables = [
        {"path": "users.csv", "attributes": ["age", "plan"]},
        {"path": "orders", "attributes": {"paid": "sum", "code": "first"}},
    ]
    LOG.write_parquet(tmp_path / "log.parquet")
    for number, part in enumerate([orders.head(100), orders.tail(-100)]):
        part.write_parquet(tmp_path / "orders" / f"{number}.parquet")
        results = run(
            tmp_path, "log.parquet", input={"user": "user_id", "attribute_tables": tables}
        )
        if not number:
            shards = sorted(tmp_path.glob("out/store/shard-*"))
    assert sorted(tmp_path.glob("out/store/shard-*")) == shards
    paid = orders.group_by("session_id").agg(
        pl.col("paid").sum(), pl.col("code").drop_nulls().first()
    )
    expected = sessions.join(users, "user_id", "left").join(paid, "session_id", "left")
    expected = expected.with_columns(pl.col("paid").fill_null(0)).sort("session_id")
    assert_frame_equal(results.assignments[expected.columns], expected)


def test_the_users_columns_keep_their_names(tmp_path):
    log = LOG.rename({"session_id": "events", "revenue": "duration"})
    found = run(tmp_path, log, input={"session": "events", "attributes": {"duration": "sum"}})
    expected = by_session(LOG)["session_id", "revenue", "events", "duration"]
    expected.columns = ["events", "duration", "events_", "duration_"]
    assert_frame_equal(found.assignments[expected.columns], expected)


def test_a_column_of_dwells_gives_the_duration(tmp_path):
    log = shop_log(50)
    found = run(tmp_path, log, input={"time": None, "dwell": "dwell"}).assignments
    expected = log.group_by("session_id").agg(duration=pl.col("dwell").sum()).sort("session_id")
    assert_frame_equal(found[expected.columns], expected)


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ({"attributes": ["devise"]}, "Did you mean 'device'?"),
        ({"attributes": {"device": "sum"}}, "is no number"),
        ({"attributes": {"device": "median"}}, "'first', 'last'"),
        ({"attributes": {"cluster": {"column": "device"}}}, "my_cluster: {column: cluster}"),
        ({"attributes": {"session_id": "any"}}, "two columns would be called session_id"),
        ({"attribute_tables": {"path": "none.csv", "attributes": "age"}}, "input.attribute_tables"),
        ({"attribute_tables": {"path": "log.parquet", "attributes": "age"}}, "no column 'age'"),
        ({"attribute_tables": {"path": "x", "attributes": "a", "by": "user"}}, "needs input.user"),
    ],
)
def test_mistakes_are_named(tmp_path, source, says):
    assert says in " ".join(refusal(tmp_path, LOG.head(200), input=source).split())


def test_new_logs_need_not_have_them_and_spreadsheets_run_none(tmp_path):
    run(tmp_path, LOG, input=CARRIED)
    assert command("export", tmp_path / "out", "--output", tmp_path / "csv").exit_code == 0
    devices = pl.read_csv(tmp_path / "csv" / "assignments.csv")["device"]
    assert set(devices) == {"phone", "desktop", "'=cmd", None}
    new = people_log(seed=1)
    config = write_config(tmp_path / "new", new.drop("revenue"), input=CARRIED)
    options = "--model", tmp_path / "out", "--output", tmp_path / "scores"
    scored = succeed("score", config, *options, output=tmp_path / "scores")
    assert "no column 'revenue'" in scored.stderr
    assert_frame_equal(scored.assignments["device", "bought"], by_session(new)["device", "bought"])


def test_from_python():
    columns = {"session": "session_id", "state": "state", "time": "timestamp"}
    mixture = MarkovMixture(1, user="user_id", attributes=REDUCED, **columns).fit(LOG)
    assert_frame_equal(mixture.assign(LOG)[by_session(LOG).columns], by_session(LOG))


def test_types_are_kept_whatever_the_name(tmp_path):
    time = pl.col("timestamp")
    columns = {
        "moment": time.dt.convert_time_zone("Asia/Tokyo"),
        "day": time.dt.date(),
        "bytes": pl.col("state").cast(pl.Binary),
        "huge": pl.lit(2**64 - 1, pl.UInt64),
        "single": time.dt.microsecond().cast(pl.Float32) / 7,
        "wild": pl.when(pl.col("state") == "home").then(float("inf")).otherwise(1e300),
    }
    log = LOG.with_columns(**columns).sort("timestamp")
    expected = log.group_by("session_id").first().sort("session_id")["state", *columns]
    found = run(
        tmp_path,
        log.with_columns(pl.col("state").alias("^s.*$")),
        input={"attributes": ["^s.*$", *columns]},
        model={"clusters": 2},
    )
    assert found.assignments.get_column("^s.*$").to_list() == expected["state"].to_list()
    assert_frame_equal(found.assignments[[*columns]], expected.drop("state"), check_exact=True)


def test_large_whole_numbers_are_added_up(tmp_path):
    log = LOG.with_columns(huge=pl.lit(2**63, pl.UInt64))
    found = run(tmp_path, log, input={"attributes": {"huge": "sum"}}).assignments
    assert (found["huge"] == found["events"] * 2.0**63).all()


def test_a_table_that_matches_no_one_is_pointed_out(tmp_path):
    pl.DataFrame({"session_id": ["nobody"], "paid": [1]}).write_csv(tmp_path / "orders.csv")
    table = {"path": "orders.csv", "attributes": {"paid": "sum"}}
    assert (
        "ids must be written"
        in run(tmp_path, LOG, input={"attribute_tables": table}).summary["warnings"][-1]
    )


def test_equals_flags_the_sessions_with_certain_values(tmp_path):
    attributes = {
        "late": {"column": "state", "equals": ["cart", "checkout"]},
        "never": {"column": "state", "equals": "Cart"},
        "always": {"column": "state", "reduce": "any"},
    }
    results = run(tmp_path, LOG, input={"attributes": attributes})
    late = LOG.filter(pl.col("state").is_in(["cart", "checkout"]))["session_id"]
    assert set(results.assignments.filter("late")["session_id"]) == set(late)
    warned = [each for each in results.summary["warnings"] if "`equals`" in each]
    assert ["'never'" in warned[0], "'always'" in warned[1], len(warned)] == [True, True, 2]
    wrong = {"x": {"column": "state", "equals": "cart", "reduce": "sum"}}
    assert "remove reduce" in refusal(tmp_path, LOG, input={"attributes": wrong})
