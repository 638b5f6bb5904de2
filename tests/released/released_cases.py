"""Small logs across the model's options, and all that the commands write for them.

`python tests/released/released_cases.py VERSION` keeps the present results as a release's.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import polars as pl
from typer.testing import CliRunner

from streammix.cli import app

HERE = Path(__file__).parent
LOG = HERE / "0.1.0" / "log.parquet"
"""400 sessions from three kinds of visitor, in whole seconds; a fifth are labelled."""

CASES = {
    "paper": {"model": {"clusters": "1-4"}},
    "emem": {"model": {"clusters": 3, "criterion": "icl"}, "fit": {"search": "emem"}},
    "exits": {"model": {"clusters": 3, "exit": True, "intervals": True, "names": {"1": "most"}}},
    "lognormal": {"model": {"clusters": 3, "dwell": "lognormal", "intervals": True}},
    "gamma-shrunk": {"model": {"clusters": 3, "dwell": "gamma", "shrinkage": 5}},
    "truncated": {"model": {"clusters": 3, "dwell": "truncated_exponential", "max_dwell": "30s"}},
    "any-dwell": {"model": {"clusters": "2-3", "dwell": "auto", "criterion": "aic"}},
    "held-out": {"model": {"clusters": "1-3", "criterion": "heldout"}},
    "labels": {"input": {"label": "label"}, "model": {"intervals": True}},
    "dwell-column": {
        "input": {"time": None, "dwell": "dwell", "censored": "running"},
        "model": {"clusters": 3},
    },
    "rules": {
        "states": {"top": 5},
        "sessions": {"gap": "150s", "min_visits": 2, "max_visits": 15, "last_visit": "drop"},
        "model": {"clusters": 2},
    },
    "discrete": {"model": {"clusters": 2, "kind": "discrete", "exit": True}},
    "merged": {"sessions": {"repeats": "merge"}, "model": {"clusters": 2, "kind": "discrete"}},
    "blocks": {
        "model": {"clusters": 2, "kind": "discrete", "blocks": "backward", "intervals": True}
    },
}
_ROWS_KEPT = 40


def _command(*arguments):
    result = CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.stderr


def _columns(table, rows=None):
    head = table.head(rows or table.height).with_columns(pl.col(pl.Datetime).dt.epoch("us"))
    return {
        name: {"type": str(table[name].dtype), "values": head[name].to_list()}
        for name in table.columns
    }


def _sessions(folder):
    table = pl.read_parquet(folder)
    return _columns(table.sort(table.columns[: table.columns.index("cluster")]), _ROWS_KEPT)


def observe(name, folder):
    """What run, export, predict, simulate and a second night write."""
    case, config, latest = CASES[name], folder / "config.yaml", folder / "out" / "latest"
    source = {"path": str(LOG), "session": "session_id", "state": "state", "time": "timestamp"}
    source = {key: value for key, value in (source | case.get("input", {})).items() if value}
    config.write_text(json.dumps(case | {"input": source}))
    _command("run", config)
    found = {
        "files": {path.relative_to(latest).parts[0]: True for path in latest.iterdir()},
        "summary": json.loads((latest / "summary.json").read_bytes()),
        "model": json.loads((latest / "model.json").read_bytes()),
        "assignments": _sessions(latest / "assignments"),
    }
    if (latest / "intervals.parquet").exists():
        found["intervals"] = _columns(pl.read_parquet(latest / "intervals.parquet"))
    _command("export", config, "--output", folder / "tables")
    found["tables"] = {
        path.stem: _columns(pl.read_csv(path), _ROWS_KEPT)
        for path in (folder / "tables").iterdir()
        if path.stem not in ("assignments", "intervals")
    }
    reach = ["--reach", "state3"] if case["model"].get("exit") else []
    _command("predict", config, "--output", folder / "next", "--steps", 2, *reach)
    found["predictions"] = _sessions(folder / "next" / "latest" / "predictions")
    _command("simulate", latest, "--sessions", 8, "--days", 1, "--output", folder / "drawn")
    found["simulated"] = _columns(pl.read_parquet(folder / "drawn").drop("date"), _ROWS_KEPT)
    _command("fit", config, "--set", "fit.start_from=latest", "--set", "sessions.min_visits=8")
    found["drift"] = json.loads((latest / "summary.json").read_bytes())["drift"]
    return found


def read_release(version):
    return json.loads(gzip.decompress((HERE / version / "results.json.gz").read_bytes()))


def _without_this_machine(found):
    summary, settings = found["summary"], found["summary"]["settings"]
    summary["seconds"] = dict.fromkeys(summary["seconds"], "any")
    summary["fingerprint"] = summary["version"] = "any"
    settings["output"] = settings["work_folder"] = settings["input"]["path"] = "any"
    return found


if __name__ == "__main__":
    results = {}
    for each in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            results[each] = _without_this_machine(observe(each, Path(scratch)))
    (HERE / sys.argv[1]).mkdir(exist_ok=True)
    with (HERE / sys.argv[1] / "results.json.gz").open("xb") as file:
        file.write(gzip.compress(json.dumps(results).encode(), mtime=0))
