"""The logs that benchmarks run on. Each is made once in a folder, and then reused."""

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.designs import design
from streammix.config import Config, parse_config
from streammix.models.file import parse_model
from streammix.models.model import Model
from streammix.results.simulation import Simulation

THREADS = 2
PUBLIC_DATA = Path(
    os.environ.get("STREAMMIX_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data")
)


@dataclass(frozen=True)
class Workload:
    name: str
    folder: Path
    timed: bool = True

    @property
    def logs(self) -> Path:
        return self.folder / "logs"

    def settings(self, **sections: Any) -> dict[str, Any]:
        source = {"path": str(self.logs), "session": "session_id", "state": "state"}
        source |= {"time": "timestamp"} if self.timed else {"order": "position"}
        own: dict[str, Any] = {
            "input": source,
            "model": {"kind": "continuous" if self.timed else "discrete"},
            "resources": {"threads": THREADS},
        }
        merged = {key: own.get(key, {}) | sections.get(key, {}) for key in own | sections}
        return merged | {"output": str(self.folder / "out")}

    def config(self, **sections: Any) -> Config:
        return parse_config(self.settings(**sections))

    def config_file(self, **sections: Any) -> Path:
        path = self.folder / "config.yaml"
        path.write_text(json.dumps(self.settings(**sections)))
        return path


def simulated(root: Path, name: str, model: Model, sessions: int, **options: Any) -> Workload:
    """32-character ids, in time order, in a folder for each of 31 days."""
    workload = Workload(name, root / "".join(filter(str.isalnum, name)))
    if not workload.logs.exists():
        workload.folder.mkdir(parents=True, exist_ok=True)
        Simulation(model, sessions, days=31, **options).write(workload.logs)
    return workload


def standard(root: Path, millions: int = 1) -> Workload:
    return simulated(root, f"7 states, 4-25 visits, {millions} M", design("2A"), millions * 10**6)


def others(root: Path) -> list[Workload]:
    found = [
        simulated(root, "7 states, 25-100 visits, 250 k", design("2A"), 250_000, visits=(25, 100)),
        simulated(root, "50 states, 4-25 visits, 1 M", _fifty_states(), 10**6),
        simulated(
            root, "50 states, 25-100 visits, 250 k", _fifty_states(), 250_000, visits=(25, 100)
        ),
    ]
    return [*found, msnbc(root)] if PUBLIC_DATA.is_dir() else found


def msnbc(root: Path) -> Workload:
    """As Parquet, since DuckDB does not read sequence files."""
    workload = Workload("MSNBC, 990 k", root / "msnbc", timed=False)
    if not workload.logs.exists():
        text = zipfile.ZipFile(PUBLIC_DATA / "msnbc990928.zip").read("msnbc990928.seq").decode()
        paths = [line.split() for line in text.splitlines() if line[:1].isdigit()]
        events = pl.DataFrame({"state": paths}).with_row_index("session_id").explode("state")
        events = events.with_row_index("position").with_columns(part=pl.col("position") // 600_000)
        events.write_parquet(workload.logs, partition_by="part")
    return workload


def _fifty_states() -> Model:
    random, clusters = np.random.default_rng(0), []
    for _ in range(3):
        jumps = random.gamma(0.3, size=(50, 50)) * (1 - np.eye(50))
        clusters.append(
            {
                "weight": 1 / 3,
                "initial": random.dirichlet(np.ones(50)).tolist(),
                "jumps": (jumps / jumps.sum(axis=1, keepdims=True)).tolist(),
                "dwell": {"rate": np.exp(random.normal(-2, 0.7, 50)).tolist()},
            }
        )
    states = [f"section{number:02}" for number in range(50)]
    document = {"format_version": 1, "kind": "continuous", "states": states, "clusters": clusters}
    return parse_model(json.dumps(document).encode(), "fifty states")
