"""The recipes in configs/, and `init` followed by `run`."""

import itertools
import json
import random

import polars as pl
import pytest
from typer.testing import CliRunner

from log_forms import EVENTS, HEADER, ROWS, as_csv, save
from streammix.cli import app
from streammix.config import load_config
from support import ROOT, command, run, shop_log, succeed


def run_config(config, folder, *overrides):
    sets = [f"output={folder / 'out'}", "model.clusters=1", *overrides]
    arguments = [word for each in sets for word in ("--set", each)]
    return succeed("run", config, *arguments, output=folder / "out")


def run_recipe(name, log, folder, *overrides):
    return run_config(
        ROOT / "configs" / f"{name}.yaml",
        folder,
        f"input.path={log}",
        "model.criterion=bic",
        *overrides,
    )


def counts(results):
    summary = results.summary
    return summary["events"], summary["sessions"], summary["visits"], len(summary["states"])


@pytest.mark.parametrize(
    ("recipe", "name", "expected", "log_likelihood"),
    [
        ("universal-analytics", "ga_sessions.parquet", (13233, 2556, 5864, 9), -26759.16),
        ("rees46", "rees46.csv", (17434, 5066, 5769, 14), -13316.93),
        ("process-log", "receipt.csv", (8577, 1434, 8571, 27), -90856.92),
        ("life-course", "mvad.csv", (51264, 712, 51264, 6), -10819.18),
        ("msnbc", "msnbc990928.zip", (4698794, 989818, 4698794, 17), -7336739.16),
    ],
)
def test_recipes_meet_the_reference_values(
    tmp_path, public_data, recipe, name, expected, log_likelihood
):
    results = run_recipe(recipe, public_data / name, tmp_path)
    assert counts(results) == expected
    assert results.log_likelihood == pytest.approx(log_likelihood, rel=1e-6)
    assert results.summary["set_aside"] == ({"cut_short": 1} if recipe == "rees46" else {})


def test_nested_and_flat_analytics_give_one_model(tmp_path, public_data):
    recipe, two = "universal-analytics", "model.clusters=2"
    nested = run_recipe(recipe, public_data / "ga_sessions.parquet", tmp_path / "a", two)
    columns = "input.state=contentGroup2", "input.time=time"
    flat = run_recipe(recipe, public_data / "ga_hits.csv", tmp_path / "b", two, *columns)
    assert nested.model["clusters"] == flat.model["clusters"]


def test_the_ga4_recipe(tmp_path, public_data):
    rows = pl.read_parquet(public_data / "ga4_events.parquet").to_dicts()
    sessions = [
        (row["user_pseudo_id"], each["value"]["int_value"])
        for row in rows
        for each in row["event_params"]
        if each["key"] == "ga_session_id"
        and row["event_name"] not in ("session_start", "first_visit", "user_engagement")
    ]
    results = run_recipe("ga4", public_data / "ga4_events.parquet", tmp_path)
    assert set(results.assignments[:, :2].rows()) == set(sessions)
    assert results.summary["set_aside"] == {"filtered": len(rows) - len(sessions)}


def test_the_other_public_logs_are_read(tmp_path, public_data):
    users = [json.loads(line) for line in (public_data / "otto.jsonl").read_text().splitlines()]
    keys = {"session": "session", "state": "events.type", "time": "events.ts"}
    otto = run(tmp_path / "otto", public_data / "otto.jsonl", input=keys)
    assert counts(otto)[:2] == (sum(len(user["events"]) for user in users), 20)
    log, rules = public_data / "yoochoose-clicks.dat", "sessions={missing_state: keep}"
    clicks = run_recipe("yoochoose", log, tmp_path, rules, "input.state=item", "states={top: 5}")
    assert counts(clicks)[0] == 1000


def test_the_yoochoose_recipe(tmp_path):
    draw, rows, expected = random.Random(1), [], {}
    for session in range(1, 200):
        choices = ["S", "1", "2", "12", "0", "13", "2053060736"]
        categories = draw.choices(choices, [9, 9, 9, 9, 1, 1, 1], k=draw.randint(1, 9))
        rows += [
            [session, f"2014-04-07T10:{n:02}:09.277Z", 5, each] for n, each in enumerate(categories)
        ]
        jumps = sum(one != other for one, other in itertools.pairwise(categories))
        if set(categories) <= set(choices[:4]) and jumps - 1 >= 2:
            expected[str(session)] = jumps
    results = run_recipe("yoochoose", save(tmp_path / "clicks.dat", as_csv(rows)), tmp_path)
    assert set(results.assignments["session"]) == expected.keys()
    assert (results.summary["visits"], results.summary["states"]) == (
        sum(expected.values()),
        ["1", "12", "2", "S"],
    )
    assert results.summary["events"] + sum(results.summary["set_aside"].values()) == len(rows)


def test_the_generic_recipe(tmp_path):
    urls = ["/", "/shop/hats", "/shop/caps", "/cart", "/checkout/pay", "/"]
    rows = [["u", url, f"2024-01-01 {9 + n // 5}:0{n}"] for n, url in enumerate(urls)]
    log = save(tmp_path / "log.csv", as_csv([["user_id", "url", "timestamp"], *rows, rows[0]]))
    results = run_recipe("events", log, tmp_path)
    assert counts(results)[:3] == (6, 2, 4)
    assert set(results.summary["states"]) - {"(other)"} == {"/shop", "checkout", "home"}


def init(log, folder, *options):
    result = command("init", log, "--config", folder / "c.yaml", *options)
    assert result.exit_code == 0, result.stderr
    return load_config(folder / "c.yaml"), result.stderr


def roles(config):
    return [*config.input.session, config.input.state, config.input.time or config.input.dwell]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("rees46.csv", ["user_session", "category_code", "event_time"]),
        ("receipt.csv", ["case:concept:name", "concept:name", "time:timestamp"]),
        (
            "ga4_events.parquet",
            ["user_pseudo_id", "event_params.ga_session_id", "event_name", "event_timestamp"],
        ),
        ("otto.jsonl", ["session", "events.type", "events.ts"]),
        ("mmsnbc.csv", ["session", "state", "dwell"]),
        ("mvad.csv", ["id", "state", None]),
        ("msnbc990928.zip", ["session", "state", None]),
    ],
)
def test_init_then_run_on_public_logs(tmp_path, public_data, name, expected):
    assert roles(init(public_data / name, tmp_path)[0]) == expected
    summary = run_config(tmp_path / "c.yaml", tmp_path).summary
    assert sum(summary["set_aside"].values()) <= 1


def test_init_then_run_inside_the_log_s_own_folder(tmp_path, monkeypatch):
    log = shop_log()
    log.write_parquet(tmp_path / "day=1" / "part.parquet", mkdir=True)
    monkeypatch.chdir(tmp_path)
    config, said = init(".", tmp_path)
    assert roles(config) == ["session_id", "state", "timestamp"]
    assert "input.session: session_id (300 values" in said
    assert counts(run_config(tmp_path / "c.yaml", tmp_path))[:2] == (log.height, 300)
    assert command("init", ".", "--config", "c.yaml").exit_code == 2


SPELLED = [[key, page, f"{at:%d.%m.%Y %T}"] for key, page, at in EVENTS]


@pytest.mark.parametrize(
    ("content", "sessions"),
    [
        (as_csv(ROWS), 7),
        (
            as_csv(
                [["Export"], ["Sitzung #", "${Seite}: *", "null"], *SPELLED], delimiter=";"
            ).encode("utf-16"),
            7,
        ),
        (as_csv([["user", "page", "at"], *ROWS]), 7),
        (
            as_csv([["visit", "screen", "step"], *([a, b, n] for n, (a, b, _) in enumerate(ROWS))]),
            7,
        ),
        (
            as_csv(
                [f"Session{n}", *["P1", "P2", "P3"][: 1 + n % 3] * (n % 2 + 1)] for n in range(21)
            ),
            21,
        ),
        (
            as_csv(
                [
                    ["who", "t1", "t2", "t3", "t4"],
                    *([n, "a", "ab"[n % 2], "b", "a"] for n in range(10)),
                ]
            ),
            10,
        ),
    ],
    ids=["no_header", "german", "users", "no_times", "clickstream", "wide"],
)
def test_init_then_run_on_other_shapes(tmp_path, content, sessions):
    init(save(tmp_path / "log.csv", content), tmp_path)
    results = run_config(tmp_path / "c.yaml", tmp_path)
    assert counts(results)[1] == sessions
    assert counts(results)[0] in (40, 62)


@pytest.mark.parametrize(
    ("time", "key", "value"), [("03/04/2024", "date_order", "dmy"), ("15", "time_unit", "s")]
)
def test_init_asks_what_it_cannot_know(tmp_path, time, key, value):
    log = save(
        tmp_path / "log.csv", as_csv([[*HEADER[:2], "time"], *([*row[:2], time] for row in ROWS)])
    )
    result = command("init", log)
    assert f"input.{key}" in result.stderr
    assert "# To settle" in result.stdout
    config, said = init(log, tmp_path, "--set", f"input.{key}={value}")
    assert (getattr(config.input, key), "Warning" in said) == (value, False)


def test_init_tells_epochs_under_any_name_and_prints_utf8(tmp_path):
    log = tmp_path / "log.csv"
    rows = [f"{at // 2},{'家é'[at % 2]},{1700000000 + at}" for at in range(4)]
    log.write_text("\n".join(["id,état,t", *rows]), encoding="utf-8")
    printed = CliRunner(charset="ascii").invoke(app, ["init", str(log)]).stdout_bytes.decode()
    assert '"état"' in printed
    assert "these are s since 1970" in printed
