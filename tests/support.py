"""Running the product from a test, and small logs to run it on."""

import json
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from typer.testing import CliRunner

from benchmarks.designs import design
from streammix.cli import app
from streammix.config import load_config
from streammix.fitting.selection import families
from streammix.models.file import parse_model, read_model
from streammix.pipeline.workspace import open_workspace
from streammix.progress import Progress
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


def design_log(name, sessions, weights=None, **options):
    """Events of one of the paper's simulation designs."""
    return Simulation(design(name, weights), sessions, **options).table()


def agreement(results, log):
    """The ARI between the assignments and the clusters that the log was drawn from."""
    from sklearn.metrics import adjusted_rand_score

    both = results.assignments.join(log.unique("session_id"), on="session_id")
    return adjusted_rand_score(both["true_cluster"], both["cluster"])


@contextmanager
def prepared(folder, log, **sections):
    """A log's data set and its family of models, for tests below the commands."""
    config = load_config(write_config(folder, log, **sections))
    with open_workspace(config, Progress()) as workspace:
        dataset = workspace.prepare()
        yield dataset, families(config, dataset)[0]


def model_of(clusters, states, kind="continuous", **more):
    """A model from arrays, as a user would write one."""
    document = {"format_version": 1, "kind": kind, "states": states, "clusters": clusters, **more}
    return parse_model(json.dumps(document, default=np.ndarray.tolist).encode(), "a test")


def random_jumps(random, states, concentration=1.0, repeats=False):
    jumps = random.gamma(concentration, size=(states, states)) + 1e-3
    jumps *= 1 if repeats else 1 - np.eye(states)
    return jumps / jumps.sum(axis=1, keepdims=True)
