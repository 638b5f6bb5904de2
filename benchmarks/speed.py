"""Speed and memory, as ratios against baselines measured in the same run, on two threads."""

import json
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import workloads
from benchmarks.baselines import Statistics, reduce_log
from benchmarks.designs import design
from benchmarks.measuring import command, print_table, side_by_side, timed
from benchmarks.workloads import THREADS, Workload
from streammix.engines.passes import expect
from streammix.engines.threads import Threads
from streammix.fitting.em import Problem
from streammix.fitting.selection import families
from streammix.models.file import read_model
from streammix.models.groups import Groups
from streammix.models.model import Model
from streammix.pipeline import jobs
from streammix.pipeline.workspace import open_workspace
from streammix.progress import Progress

Row = list[object]


@contextmanager
def _problem(workload: Workload, **model: Any) -> Iterator[Problem]:
    config = workload.config(model=model)
    with open_workspace(config, Progress()) as workspace:
        dataset = workspace.prepare()
        yield Problem(families(config, dataset)[0], dataset.data)


def _iteration(problem: Problem, clusters: int) -> Callable[[], object]:
    """An M-step and an E-step over the store's shards, from random posteriors."""
    runs, zeros = Groups(np.array([clusters])), np.zeros((clusters, problem.family.layout.size))
    sums = expect(problem.data, zeros, runs.bounds, salts=np.arange(clusters)).sums
    return partial(problem.step, sums, runs)


def _twice_at_once(threads: Threads, function: Callable[[], object]) -> None:
    list(threads.map(lambda _: function(), range(2)))


def _passes(workload: Workload) -> Iterator[Row]:
    """Two separate passes at once show what the machine's second core is worth."""
    baseline = Statistics.of(reduce_log(workload.logs, THREADS, workload.timed), workload.timed)
    with _problem(workload) as two, Threads(1) as single, Threads(2) as pair:
        one = replace(two, data=replace(two.data, engine=single))
        for clusters in (3, 8, 12):
            posterior = np.random.default_rng(0).dirichlet(np.ones(clusters), two.data.sessions)
            sums = baseline.matrix.T @ posterior
            *seconds, separate = side_by_side(
                lambda sums=sums: baseline.expect(baseline.weights(sums)),
                *(_iteration(problem, clusters) for problem in (one, two)),
                partial(_twice_at_once, pair, _iteration(one, clusters)),
                rounds=21,
            )
            each = [f"{1e9 * own / two.data.sessions:.0f}" for own in seconds]
            ratios = [seconds[0] / seconds[2], seconds[1] / seconds[2], 2 * seconds[1] / separate]
            yield [workload.name, clusters, *each, *(f"{ratio:.2f}" for ratio in ratios)]


def passes(chosen: list[Workload], _: Path) -> None:
    header = ["Log", "Clusters", "SciPy", "1 thread", "2 threads", "Against SciPy", "2 against 1"]
    rows = (row for each in chosen for row in _passes(each))
    print_table("EM pass, ns a session", [*header, "Separate passes"], rows)


def dwell_families(chosen: list[Workload], _: Path) -> None:
    names = ("exponential", "lognormal", "gamma")
    copies = [replace(chosen[0], folder=chosen[0].folder / name) for name in names]
    for copy in copies:
        copy.folder.mkdir(exist_ok=True)
        copy.logs.unlink(missing_ok=True)
        copy.logs.symlink_to(chosen[0].logs)
    with (
        _problem(copies[0]) as exponential,
        _problem(copies[1], dwell="lognormal") as lognormal,
        _problem(copies[2], dwell="gamma") as gamma,
    ):
        rows = []
        for clusters in (3, 8, 12):
            steps = [_iteration(each, clusters) for each in (exponential, lognormal, gamma)]
            seconds = side_by_side(*steps, rounds=25)
            rows.append([clusters, *(f"{own / seconds[0]:.2f}" for own in seconds[1:])])
    print_table("EM pass, against an exponential one", ["Clusters", *names[1:]], rows)


def _fresh(workload: Workload) -> None:
    shutil.rmtree(workload.folder / "out", ignore_errors=True)


def prepare(chosen: list[Workload], _: Path) -> None:
    def row(workload: Workload) -> Row:
        seconds = []
        for _ in range(4):
            _fresh(workload)
            ours = timed(partial(jobs.prepare, workload.config(), Progress()))
            seconds.append(
                [timed(partial(reduce_log, workload.logs, THREADS, workload.timed)), ours]
            )
        theirs, ours = np.median(seconds[1:], axis=0)
        return [workload.name, f"{theirs:.2f}", f"{ours:.2f}", f"{theirs / ours:.1f}"]

    print_table("prepare, seconds", ["Log", "DuckDB", "streammix", "Ratio"], map(row, chosen))


def _as_baseline_weights(model: Model) -> np.ndarray:
    """So that one piece of code, with float64 dwells, gives both fits' log-likelihoods."""
    own, order = model.jumps, np.argsort(model.states)
    jumps = np.array([own.matrix(each)[order][:, order] for each in range(model.clusters)])
    rate = model.dwell.parameters["rate"][:, order] if model.dwell else np.ones(model.entry.p.shape)
    steps = np.where(jumps > 0, jumps * rate[:, :, None], 1).reshape(model.clusters, -1)
    parts = [np.log(model.mixing.weight[:, None] * model.entry.p[:, order]), np.log(steps)]
    return np.hstack([*parts, -rate] if model.dwell else parts).T


def whole_run(chosen: list[Workload], _: Path) -> None:
    def row(workload: Workload) -> Row:
        def ours() -> float:
            _fresh(workload)
            return command("run", workload.config_file())[0]

        before, started = [ours() for _ in range(3)][1:], time.perf_counter()
        baseline = Statistics.of(reduce_log(workload.logs, THREADS, workload.timed), workload.timed)
        reached = {clusters: baseline.emem(clusters) for clusters in range(1, 6)}
        theirs = time.perf_counter() - started
        seconds = np.median([*before, ours(), ours()])
        model = read_model(workload.folder / "out/latest/model.json")
        lead = baseline.expect(_as_baseline_weights(model))[0] - reached[model.clusters]
        times = f"{theirs:.0f}", f"{seconds:.1f}", f"{theirs / seconds:.1f}"
        return [workload.name, *times, model.clusters, f"{lead:+,.6f}"]

    header = [
        "Log",
        "Baseline",
        "streammix",
        "Ratio",
        "Chosen",
        "Log-likelihood less the baseline's",
    ]
    print_table("Whole run, 1 to 5 clusters, seconds", header, map(row, chosen))


def recommended(chosen: list[Workload], _: Path) -> None:
    def row(workload: Workload) -> Row:
        def measured(criterion: str) -> tuple[float, float, int]:
            _fresh(workload)
            cost = command("run", workload.config_file(), "--set", f"model.criterion={criterion}")
            summary = json.loads((workload.folder / "out/latest/summary.json").read_bytes())
            return *cost, summary["store_reads"]

        rounds = [[measured("bic"), measured("predictive")] for _ in range(4)][1:]
        papers, ours = np.median(rounds, axis=0)
        both = (f"{one:.3g}; {other:.3g}" for one, other in zip(papers, ours, strict=True))
        return [workload.name, *both, f"{ours[0] / papers[0]:.1f}"]

    header = ["Log", "Seconds", "Peak, MB", "Reads of the store", "Times the cost"]
    print_table("A whole run: the paper's model; the recommended", header, map(row, chosen))


def new_day(chosen: list[Workload], root: Path) -> None:
    workload, seconds = chosen[0], []
    days = sorted(map(str, workload.logs.iterdir()))[:31]
    month, longer = (workload.config(input={"path": days[:count]}) for count in (30, 31))
    for _ in range(6):
        _fresh(workload)
        full = timed(partial(jobs.prepare, longer, Progress()))
        _fresh(workload)
        jobs.prepare(month, Progress())
        seconds.append([full, timed(partial(jobs.prepare, longer, Progress()))])
    full, added = np.median(seconds[1:], axis=0)
    row = [workload.name, f"{full:.2f}", f"{added:.3f}", f"{added / full:.1%}"]
    print_table("Adding day 31, seconds", ["Log", "Full prepare", "The new day", "Share"], [row])


def scale(root: Path, millions: int, memory: str) -> None:
    def row(size: int, criterion: str) -> Row:
        workload = workloads.standard(root, size)
        _fresh(workload)
        config = workload.config_file(resources={"memory": memory}, model={"criterion": criterion})
        seconds, peak = command("run", config)
        summary = json.loads((workload.folder / "out/latest/summary.json").read_text())
        store = sum(path.stat().st_size for path in (workload.folder / "out/store").iterdir())
        _fresh(workload)
        stages = [f"{summary['seconds'][stage]:.1f}" for stage in ("prepare", "fit", "score")]
        found = summary["chosen"], summary["store_reads"], f"{store / size / 1e6:.0f}"
        return [f"{size} M", criterion, *stages, f"{seconds:.0f}", f"{peak:.0f}", *found]

    header = ["Sessions", "Criterion", "prepare", "fit", "score", "Whole", "Peak, MB", "Chosen"]
    rows = (row(size, criterion) for size in (1, millions) for criterion in ("bic", "predictive"))
    print_table(
        f"Whole runs in {memory}, seconds", [*header, "Reads", "Store, bytes a session"], rows
    )


def start_up(_: list[Workload], root: Path) -> None:
    workload = workloads.simulated(root, "small", design("2A"), 1000)

    def run(**variables: str) -> float:
        _fresh(workload)
        return command("run", workload.config_file(), **variables)[0]

    with tempfile.TemporaryDirectory() as empty:
        first = run(NUMBA_CACHE_DIR=empty, XDG_CACHE_HOME=empty)
    helped, warm = (
        np.median([each() for _ in range(6)][1:]) for each in (lambda: command("--help")[0], run)
    )
    header = ["`--help`", "A run of 1,000 sessions", "The same, with empty caches"]
    print_table("Start-up, seconds", header, [[f"{helped:.2f}", f"{warm:.1f}", f"{first:.1f}"]])
