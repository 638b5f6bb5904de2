"""Reproduce the simulations of Gallaugher and McNicholas, and write them beside the paper's."""

import argparse
import csv
import math
import multiprocessing
import os
import tempfile
import zlib
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from benchmarks.designs import design
from benchmarks.measuring import print_table
from streammix.config import Config, parse_config
from streammix.engines.cpus import usable_cpus
from streammix.engines.passes import score
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.naming import to_model
from streammix.fitting.selection import Selector
from streammix.logs.events import LogFrame
from streammix.models.model import Model
from streammix.pipeline.workspace import open_workspace
from streammix.progress import Progress
from streammix.results.comparison import adjusted_rand_index
from streammix.results.simulation import Simulation
from streammix.store.dataset import Dataset

_PAPER_REPEATS = 100


class Setting(NamedTuple):
    """A row of the paper's tables."""

    simulation: str
    visits: str
    sessions: int
    kind: str
    labelled: float
    ari: float
    sd: float
    counts_chosen: str


class Trial(NamedTuple):
    ari: float
    true_ari: float
    """Of the parameters that the data were drawn from."""
    unlabelled_ari: float
    clusters: int


def paper_settings() -> list[Setting]:
    kinds = list(Setting.__annotations__.values())
    with Path(__file__).with_name("paper_results.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    return [
        Setting._make(kind(text) for kind, text in zip(kinds, row, strict=True)) for row in rows
    ]


@contextmanager
def prepared(log: pl.DataFrame, **sections: Any) -> Iterator[tuple[Config, Dataset]]:
    """A simulated log's data set, by the path that any table takes."""
    source = {"path": ".", "session": "session_id", "state": "state", **sections.pop("input", {})}
    with tempfile.TemporaryDirectory() as folder:
        settings = {"input": source, "resources": {"threads": 1}, "output": folder}
        config = parse_config(settings | sections)
        with open_workspace(config, Progress()) as workspace:
            yield config, workspace.prepare([LogFrame(log.lazy())])


def fitted(config: Config, dataset: Dataset) -> Model:
    chosen = Selector(config, Progress(), Checkpoints()).select(dataset).chosen
    return to_model(chosen, dataset, config, None)


def run_trial(setting: Setting, search: str, repeat: int) -> Trial:
    """Both kinds of model get the same data sets, as in the paper."""
    seed = zlib.crc32(repr((*setting[:3], setting.labelled, repeat)).encode())
    low, high = map(int, setting.visits.split("-"))
    truth = design(setting.simulation)
    log = Simulation(truth, setting.sessions, (low, high), 1, setting.labelled, seed).table()
    source = {"dwell": "dwell"} if setting.kind == "continuous" else {}
    source |= {"label": "label"} if setting.labelled else {}
    model = {"kind": setting.kind, "clusters": truth.clusters if setting.labelled else "1-5"}
    options = {"sessions": {"repeats": "merge"}, "fit": {"search": search, "seed": repeat}}
    with prepared(log, input=source, model=model, **options) as (config, dataset):
        (block,), found = dataset.blocks, fitted(config, dataset)
        cluster_of = dict(log["session_id", "true_cluster"].unique().rows())
        true = np.array([cluster_of[key] - 1 for key in block.keys(block.live()).to_series()])
        ours = _clusters(found, found.names, dataset)
        names = [str(number + 1) for number in range(truth.clusters)]
        ideal = _clusters(truth.for_layout(dataset.layout), names, dataset)
        open_ = block.rows().labels < 0 if setting.labelled else slice(None)
    return Trial(
        _ari(true, ours), _ari(true, ideal), _ari(true[open_], ours[open_]), found.clusters
    )


def run_setting(search: str, repeats: int, setting: Setting) -> list[Trial]:
    return [run_trial(setting, search, repeat) for repeat in range(repeats)]


def allowed_shortfall(setting: Setting, aris: list[float]) -> float:
    """Three standard errors of the difference of the two means, or a fixed margin if larger."""
    error = math.sqrt(setting.sd**2 / _PAPER_REPEATS + np.var(aris, ddof=1) / len(aris))
    return max(3 * error, 0.01 if setting.kind == "continuous" else 0.03)


def _clusters(model: Model, names: Any, dataset: Dataset) -> np.ndarray:
    (block,) = dataset.with_labels(names).blocks
    return score(block, model.weights(dataset.layout)).posterior.argmax(axis=0)


def _ari(one: np.ndarray, other: np.ndarray) -> float:
    return adjusted_rand_index(np.bincount(one * 5 + other, minlength=25).reshape(5, 5))


def _row(setting: Setting, trials: list[Trial]) -> list[object]:
    aris, true, unlabelled, counts = map(list, zip(*trials, strict=True))
    low = np.mean(aris) < setting.ari - allowed_shortfall(setting, aris)
    ours = f"{np.mean(aris):.3f} ({np.std(aris, ddof=1):.3f})" + " **low**" * int(low)
    figures = [f"{setting.ari:.3f} ({setting.sd:.3f})", ours, f"{np.mean(true):.3f}"]
    if setting.labelled:
        return [*setting[1:4], f"{setting.labelled:.0%}", *figures, f"{np.mean(unlabelled):.3f}"]
    chosen = " ".join(str(Counter(counts)[count]) for count in range(1, 6))
    return [*setting[1:4], *figures, setting.counts_chosen, chosen]


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce-paper", description=__doc__)
    parser.add_argument("simulations", nargs="*", default=["1A", "1B", "2A", "2B", "3A", "3B"])
    parser.add_argument("--repeats", type=int, default=_PAPER_REPEATS)
    parser.add_argument("--search", choices=["emem", "auto"], default="emem")
    arguments = parser.parse_args()
    os.environ |= {"POLARS_MAX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # For the workers.
    run = partial(run_setting, arguments.search, arguments.repeats)
    with ProcessPoolExecutor(usable_cpus(), multiprocessing.get_context("spawn")) as pool:
        for name in arguments.simulations:
            settings = [each for each in paper_settings() if each.simulation == name]
            figures = ["Paper", "streammix", "True parameters"]
            if settings[0].labelled:
                figures = ["Labelled", *figures, "streammix, unlabelled only"]
            else:
                figures += ["Paper chose 1-5", "streammix chose 1-5"]
            rows = map(_row, settings, pool.map(run, settings))
            print_table(f"Simulation {name}", ["Visits", "Sessions", "Model", *figures], rows)


if __name__ == "__main__":
    main()
