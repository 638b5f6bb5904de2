"""Running the product from a test, and small logs to run it on."""

import json
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from typer.testing import CliRunner

from streammix.cli import app
from streammix.models.file import read_model
from streammix.results.simulation import Simulation

ROOT = Path(__file__).parents[1]
SHOP = ROOT / "configs" / "demo" / "shop.json"
COLUMNS = {"session": "session_id", "state": "state", "time": "timestamp"}


def command(*arguments):
    """Run the CLI in this process; an unexpected exception fails the test."""
    return CliRunner().invoke(app, [str(each) for each in arguments], catch_exceptions=False)


def shop_log(sessions=300, **options):
    """Events of the demo's shop: session_id, state, timestamp, dwell and true_cluster."""
    return Simulation(read_model(SHOP), sessions, **options).table()


def write_config(folder, log=None, **sections):
    """A config for one cluster, unless told otherwise. A frame is saved as log.parquet.

    An input key given as None is left out. JSON is YAML.
    """
    folder.mkdir(parents=True, exist_ok=True)
    if isinstance(log, pl.DataFrame):
        log.write_parquet(folder / "log.parquet")
        log = "log.parquet"
    source = {"path": log, **COLUMNS, **sections.pop("input", {})}
    settings = {
        "input": {key: value for key, value in source.items() if value is not None},
        "model": {"clusters": 1, **sections.pop("model", {})},
        **sections,
    }
    path = folder / "config.yaml"
    path.write_text(json.dumps(settings, default=str, ensure_ascii=False), encoding="utf-8")
    return path


@dataclass
class Results:
    folder: Path
    stdout: str = ""
    stderr: str = ""

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_bytes())

    @property
    def model(self):
        return json.loads((self.folder / "model.json").read_bytes())

    @property
    def assignments(self):
        table = pl.read_parquet(self.folder / "assignments")
        return table.sort(table.columns[: table.columns.index("cluster")])

    @property
    def log_likelihood(self):
        summary = self.summary
        chosen = [each for each in summary["candidates"] if each["clusters"] == summary["chosen"]]
        return chosen[0]["log_likelihood"]


def succeed(*arguments, output):
    result = command(*arguments)
    assert result.exit_code == 0, result.stderr
    return Results((output / "latest").resolve(), result.stdout, result.stderr)


def run(folder, log=None, **sections):
    return succeed("run", write_config(folder, log, **sections), output=folder / "out")


def refusal(folder, log=None, **sections):
    """The message of a run that must end with exit status 2."""
    result = command("run", write_config(folder, log, **sections))
    assert result.exit_code == 2, result.stdout + result.stderr
    return result.stderr
