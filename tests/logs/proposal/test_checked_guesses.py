"""`init` knows exports by their columns, samples the whole log, and tries what it proposes."""

import gzip
import json

import polars as pl
import pytest

from log_forms import as_csv, clicks, save
from streammix.config import load_config
from streammix.logs.formats import columnar, streams
from support import ROOT, command, succeed

LOG = clicks(40)
ROWS = LOG.rows()
WHOLE = "Tried on the whole log: 200 events, 40 sessions, 4 states"


def init(folder, content, name="log"):
    if isinstance(content, pl.DataFrame):
        content = content.write_csv()
    result = command("init", save(folder / name, content), "--config", folder / "c.yaml")
    assert result.exit_code == 0, result.stderr
    return load_config(folder / "c.yaml"), " ".join(result.stderr.split())


def as_jsonl(records):
    return "".join(json.dumps(record, default=str) + "\n" for record in records)


def snowplow(key, page, at, event="page_view"):
    cells = {
        3: at,
        5: event,
        15: f"u{key // 2}",
        35: f"/{page}",
        123: f"s{key}",
        124: at,
        126: event,
    }
    return [cells.get(place, "") for place in range(131)]


def amplitude(key, page, at):
    return {"amplitude_id": key % 9, "session_id": key, "event_type": page, "event_time": at}


def posthog(key, page, at, event="$pageview"):
    properties = json.dumps({"$session_id": f"s{key}", "$pathname": f"/{page}"})
    return [f"u{key // 2}", event, properties, at]


def segment(key, page, at):
    what = {"type": "track", "event": page} if page == "cart" else {"type": "page", "name": page}
    return {"anonymousId": f"u{key}", "messageId": str(at), "timestamp": at, **what}


def server(key, page, at):
    request = f'"GET /{page} HTTP/1.1" 200 1 "-" "B/{key % 2}"'
    return f"10.0.0.{key // 2} - - [{at:%d/%b/%Y:%T %z}] {request}\n"


EXPORTS = {
    "snowplow": (
        as_csv(
            [*(snowplow(*row) for row in ROWS), snowplow(*ROWS[0], "page_ping")], delimiter="\t"
        ),
        (["domain_sessionid"], "page_urlpath"),
    ),
    "amplitude": (
        as_jsonl([*(amplitude(*row) for row in ROWS), amplitude(-1, *ROWS[0][1:])]),
        (["amplitude_id", "session_id"], "event_type"),
    ),
    "mixpanel": (
        as_jsonl(
            {"event": b, "properties": {"distinct_id": f"u{a}", "time": int(c.timestamp())}}
            for a, b, c in ROWS
        ),
        (["properties.distinct_id"], "event"),
    ),
    "posthog": (
        as_csv(
            [
                ["distinct_id", "event", "properties", "timestamp"],
                *(posthog(*row) for row in ROWS),
                posthog(*ROWS[0], "$pageleave"),
            ]
        ),
        (["properties.$session_id"], "properties.$pathname"),
    ),
    "segment": (as_jsonl(segment(*row) for row in ROWS), (["anonymousId"], ["event", "name"])),
    "server": (
        "".join(server(*row) for row in [*ROWS, (1, "logo.png", ROWS[0][2])]),
        (["ip", "user_agent"], "path"),
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_known_by_its_columns(tmp_path, name):
    content, roles = EXPORTS[name]
    config, said = init(tmp_path, content)
    assert (config.input.session, config.input.state) == roles
    assert WHOLE in said
    assert "Warning" not in said


def test_ga4_s_batches_are_put_in_order(tmp_path):
    records = [
        {
            "user_pseudo_id": f"{key}.5",
            "event_name": page,
            "event_timestamp": 1710403937000000,
            "event_params": [{"key": "ga_session_id", "value": {"int_value": 1}}],
            "batch_page_id": 1710403900000 + step // 3,
            "batch_ordering_id": step % 3 // 2,
            "batch_event_index": step % 3 % 2,
        }
        for key in range(5)
        for step, page in reversed(list(enumerate("abcde")))
    ]
    config, said = init(tmp_path, as_jsonl(records))
    assert "a > b > c > d > e" in said
    sets = (
        f"input.path={tmp_path / 'log'}",
        f"output={tmp_path / 'out'}",
        "model={clusters: 1, kind: discrete}",
    )
    arguments = [
        "run",
        ROOT / "configs" / "ga4.yaml",
        *(x for each in sets for x in ("--set", each)),
    ]
    results = succeed(*arguments, output=tmp_path / "out")
    jumps = results.model["clusters"][0]["jumps"]
    assert [row.index(max(row)) for row in jumps[:4]] == [1, 2, 3, 4]
    assert "batch_event_index" in command(*arguments, "--set", "input.order=null").stderr
    assert config.input.order == load_config(ROOT / "configs" / "ga4.yaml").input.order


AT, ID = pl.col("at"), pl.col("id")
PATHS = LOG.group_by("id", maintain_order=True).agg(pl.col("page").str.join(" > "))
SHAPES = {
    "date_and_time": LOG.select("id", "page", date=AT.dt.date(), time=AT.dt.to_string("%T")),
    "placeholder": pl.concat(
        [LOG.cast({"id": str}), LOG[:50].with_columns(id=pl.lit("undefined"))]
    ),
    "patients": LOG.select("page", patient=ID, at=AT + pl.duration(hours=pl.int_range(200))),
    "flags": LOG.rename({"id": "case"}).with_columns(
        **{
            f"is_{letter}": pl.when(pl.int_range(200) % 5 == 0).then(pl.col("case") > 9)
            for letter in "abcdefghijkl"
        }
    ),
    "emoji": LOG.rename({"page": "page 🛒\u00a0\U000e0041"}),
    "paths": PATHS.select(path="page", conversions=ID % 2),
    "listed_paths": PATHS.select(
        journey="['" + pl.col("page").str.replace_all(" > ", "', '") + "']", user=ID
    ),
    "spreadsheet": LOG.select(
        "id", "page", date=AT.dt.to_string("%F 00:00:00"), time=AT.dt.to_string("1899-12-31 %T")
    ),
    "pattern_names": pl.DataFrame(
        {**LOG.to_dict(), "^x$": LOG["id"], "*": LOG["page"]}
    ).write_csv(),
    "shifting_json": as_jsonl(
        {"id": a, "page": b, "at": c, "x": [1, {"y": [1]}, {"y": {"z": 1}}][a % 3]}
        for a, b, c in ROWS
    ),
    "rotating_agents": "".join(
        server(2 * a, b, c).replace("B/0", f"B/{n % 7}") for n, (a, b, c) in enumerate(ROWS)
    ),
    "row_names": as_csv([LOG.columns, *([n, *row] for n, row in enumerate(ROWS, 1))]),
}


@pytest.mark.parametrize("name", SHAPES)
def test_shapes_that_mislead_a_first_guess(tmp_path, name):
    config, said = init(tmp_path, SHAPES[name])
    assert WHOLE in said
    assert "Warning" not in said
    assert len(config.input.time_columns) == {
        "date_and_time": 2,
        "spreadsheet": 2,
        "paths": 0,
        "listed_paths": 0,
    }.get(name, 1)


@pytest.mark.parametrize("form", ["csv", "gzip", "parquet"])
def test_the_sample_is_from_all_over_a_large_log(tmp_path, monkeypatch, form):
    monkeypatch.setattr(streams, "BYTES_A_PLACE", 400)
    monkeypatch.setattr(streams, "_FIRST_READ", 4000)
    monkeypatch.setattr(streams, "_READ", 4000)
    monkeypatch.setattr(columnar, "ROWS_A_PLACE", 20)
    row = pl.int_range(12_000)
    log = pl.select(
        id=row // 5, page=pl.format("p{}", pl.when(row < 6000).then(row % 3).otherwise(row % 97))
    )
    if form == "parquet":
        log.write_parquet(tmp_path / "log")
    content = (tmp_path / "log").read_bytes() if form == "parquet" else log.write_csv().encode()
    config, said = init(tmp_path, gzip.compress(content) if form == "gzip" else content)
    assert config.states.top == 30
    assert "in a sample of 12,000 rows" not in said


def test_titles_are_not_taken_for_paths(tmp_path):
    titles = pl.format("{} {} and {}", "page", pl.col("page").shift(1, fill_value="a"), ID % 3)
    assert init(tmp_path, LOG.select("at", user=ID, title=titles))[0].input.split is None


def test_runners_up_and_sessions_are_shown(tmp_path):
    _, said = init(tmp_path, LOG.with_columns(kind=pl.col("page").str.head(1) > "h"))
    assert "or try 'kind' (2)" in said
    assert "home > search > item > cart > home" in said


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (LOG.drop("id").with_columns(session_id=pl.int_range(200)), "one event"),
        (LOG.with_columns(page=pl.lit("home")), "one state"),
        (pl.concat([LOG, LOG]), "sessions.duplicates"),
        (LOG.with_columns(AT.dt.to_string("%Y/%j/%H/%M").alias("at")), "input.time_format"),
        (
            LOG.with_columns(at=pl.when(ID == 7).then(AT.dt.offset_by("-54y")).otherwise(AT)),
            "Stray",
        ),
    ],
)
def test_a_doubtful_result_is_called_so(tmp_path, log, words):
    _, said = init(tmp_path, log)
    assert words in said
    assert "Next: streammix run" not in said
    assert "do not run it" in (tmp_path / "c.yaml").read_text()


@pytest.mark.parametrize(("moving", "kind"), [(20, "discrete"), (190, "continuous")])
def test_sessions_that_stay_in_one_state_get_discrete_time(tmp_path, moving, kind):
    log = clicks(200)
    key, state, _ = log.columns
    first = pl.col(state).first().over(key)
    moves = pl.col(key).rank("dense") <= moving
    log = log.with_columns(pl.when(moves).then(state).otherwise(first).alias(state))
    assert init(tmp_path, log)[0].model.kind == kind
    config, given = tmp_path / "c.yaml", ("--set", "model.kind=continuous", "--force")
    assert command("init", tmp_path / "log", "--config", config, *given).exit_code == 0
    results = succeed("run", config, "--set", "model.min_gain=9", output=tmp_path / "out")
    assert ("set model.kind: discrete" in results.summary["trust"]) == (kind == "discrete")


def test_a_purchase_that_is_a_kind_of_event_becomes_an_attribute(tmp_path):
    kind = pl.when(pl.row_index() % 17 == 0).then(pl.lit("Purchase")).otherwise(pl.lit("view"))
    purchased = init(tmp_path, LOG.with_columns(event_type=kind))[0].input.attributes["purchased"]
    assert (purchased.column, purchased.equals) == ("event_type", ["Purchase"])
