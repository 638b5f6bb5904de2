"""The classifier against a logistic regression and the paper's model; and what it costs."""

import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import workloads
from benchmarks.labelled_tasks import KEPT_ASIDE, TUNED_ON, Task
from benchmarks.measuring import command, print_table
from streammix import MarkovClassifier, MarkovMixture, StreammixWarning

DRAWS = range(100, 100 + int(os.environ.get("STREAMMIX_BENCHMARK_SEEDS", 5)))
"""The classifier was tuned on others."""
_BINS = 10


def calibration_error(probabilities: np.ndarray, right: np.ndarray) -> float:
    """Of the predicted labels, in bins of equal width."""
    claimed = probabilities.max(axis=1)
    bins = np.minimum(claimed * _BINS, _BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, claimed - right)).sum() / right.size)


def ranking(root: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, make in (TUNED_ON | KEPT_ASIDE).items():
            task, cells = make(), []
            for share in (0.01, 0.1):
                areas = np.mean([_areas(task, task.known(share, draw)) for draw in DRAWS], axis=0)
                cells += [f"{area:.3f}" for area in areas]
            yield [name + " †" * (name in KEPT_ASIDE), *cells]

    names = ("paper's", "regression", "classifier")
    header = ["Task", *(f"{share}: {name}" for share in ("1%", "10%") for name in names)]
    print_table(f"AUC on the unlabelled sessions, over {len(DRAWS)} draws", header, rows())


def honesty(root: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, make in (TUNED_ON | KEPT_ASIDE).items():
            task = make()
            figures = np.mean([_honesty(task, draw) for draw in DRAWS], axis=0)
            yield [name, *(f"{figure:.3f}" for figure in figures)]

    header = ["Task", "Calibration error", "If exact", "AUC claimed", "AUC found", "Shuffled"]
    print_table(f"With 200 labels, over {len(DRAWS)} draws", header, rows())


def cost(root: Path, millions: int = 10) -> None:
    workload = workloads.standard(root, millions)
    if not (labels := workload.folder / "labels.parquet").exists():
        events = pl.scan_parquet(workload.logs).filter(pl.col("session_id").hash() % 10 == 0)
        events.select("session_id", known="true_cluster").unique().sink_parquet(labels)

    def rows() -> Iterator[list[object]]:
        for classify in (False, True):
            config = workload.config_file(
                input={"label": "known", "label_file": str(labels)},
                model={"classify": classify},
                resources={"memory": "1GB"},
            )
            output = workload.folder / f"labelled-{classify}-{os.getpid()}"
            seconds, memory = command("run", config, "--set", f"output={output}")
            shutil.rmtree(output)
            yield [classify, f"{seconds:.1f}", f"{memory:.0f}"]

    print_table(f"{millions} M sessions, a tenth labelled", ["classify", "Seconds", "MB"], rows())


def _fitted(estimator, task: Task, labels: np.ndarray, known: np.ndarray):
    with warnings.catch_warnings(action="ignore", category=StreammixWarning):
        return estimator.fit(task.paths, np.where(known, labels, None), dwells=task.dwells)


def _areas(task: Task, known: np.ndarray) -> list[float]:
    classifier = _fitted(MarkovClassifier(), task, task.truth, known)
    mixture: MarkovMixture = classifier.mixture_
    found = [
        mixture.predict_proba(task.paths, dwells=task.dwells)[:, np.argsort(mixture.names_)],
        task.regression(known),
        classifier.predict_proba(task.paths, dwells=task.dwells),
    ]
    return [task.auc(probabilities, known) for probabilities in found]


def _honesty(task: Task, draw: int) -> list[float]:
    """`If exact` is the error that so few sessions would show for true probabilities."""
    known, random = task.known(200 / task.truth.size, draw), np.random.default_rng(draw)
    classifier = _fitted(MarkovClassifier(starts=2), task, task.truth, known)
    found = classifier.predict_proba(task.paths, dwells=task.dwells)
    rest, shuffled = found[~known], task.truth.copy()
    shuffled[known] = random.permutation(shuffled[known])
    misled = _fitted(MarkovClassifier(starts=2), task, shuffled, known)
    return [
        calibration_error(rest, classifier.classes_[rest.argmax(axis=1)] == task.truth[~known]),
        calibration_error(rest, random.random(len(rest)) < rest.max(axis=1)),
        classifier.evaluation_["classifier"]["auc"],
        task.auc(found, known),
        misled.evaluation_["classifier"]["auc"],
    ]
