"""Whether `init` and then `run`, unedited, report the kinds of visitor that a log really has."""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_rand_score
from typer.testing import CliRunner

from benchmarks import one_kind
from benchmarks.designs import design
from benchmarks.measuring import print_table
from benchmarks.workloads import PUBLIC_DATA
from streammix.cli import app
from streammix.models.file import parse_model, read_model
from streammix.models.model import Model
from streammix.results.simulation import Simulation

SEEDS = range(int(os.environ.get("STREAMMIX_BENCHMARK_SEEDS", 10)))
_SHOP = Path(__file__).parents[1] / "configs" / "demo" / "shop.json"
Drawn = tuple[pl.DataFrame, pl.DataFrame]
"""A log, and each of its sessions' true cluster."""


def init_and_run(log: pl.DataFrame | Path, root: Path, seed: int, *given: str) -> dict[str, Any]:
    """The summary, with the assignments. given: settings for `init`."""
    shutil.rmtree(folder := root / "kinds", ignore_errors=True)
    folder.mkdir(parents=True)
    if isinstance(log, pl.DataFrame):
        log.write_parquet(log := folder / "log.parquet")
    config = folder / "config.yaml"
    for line in (
        ["init", log, "--config", config, *(f"--set={each}" for each in given)],
        ["run", config, "--set", f"fit.seed={seed}"],
    ):
        result = CliRunner().invoke(app, list(map(str, line)), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
    summary = json.loads((folder / "out/latest/summary.json").read_bytes())
    return summary | {"assignments": pl.read_parquet(folder / "out/latest/assignments")}


def one_kind_logs(root: Path) -> None:
    sizes = (2000, 20_000, 500_000)

    def rows() -> Iterator[list[object]]:
        for name in ("ga_hits", "receipt", "MSNBC"):
            visits = one_kind.real_visits(name, root)
            for order in (1, 2):
                found = [
                    [
                        init_and_run(one_kind.twin(visits, order, size, seed), root, seed)["chosen"]
                        for seed in SEEDS
                    ]
                    for size in sizes
                ]
                yield [name, order, *(counts.count(1) for counts in found)]

    header = ["Drawn from", "Order", *(f"{size:,} sessions" for size in sizes)]
    print_table(f"One kind of visitor: seeds of {len(SEEDS)} that give one cluster", header, rows())


def planted(root: Path) -> None:
    logs: dict[str, tuple[int, Callable[[int], Drawn]]] = {
        "Design 2A with real dwell shapes, 50,000 sessions": (3, partial(_real_shapes, root)),
        "40 pages of 3 links each, 2,000 sessions": (
            2,
            partial(_drawn, few_links(), 2000, (15, 15)),
        ),
        "Two paths, and 20 pages seen once, 300 sessions": (2, _two_paths),
        "Nine kinds, 20,000 sessions": (
            9,
            lambda seed: _drawn(_random_kinds(9, seed), 20_000, None, seed),
        ),
        "The demo's shop, 50,000 sessions": (5, partial(_drawn, read_model(_SHOP), 50_000, None)),
        "Design 2A with a cluster of 0.1%, a million sessions": (3, _rare),
    }

    def rows() -> Iterator[list[object]]:
        for name, (kinds, draw) in logs.items():
            counts, agreements = zip(
                *(_found(draw(seed), root, seed) for seed in SEEDS), strict=True
            )
            yield [
                name,
                kinds,
                counts.count(kinds),
                f"{min(agreements):.3f}",
                f"{np.median(agreements):.3f}",
            ]

    header = ["Log", "Kinds", f"Seeds of {len(SEEDS)} that find them", "Least ARI", "Median ARI"]
    print_table("Planted kinds", header, rows())


def papers_designs(root: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, sessions in (("1A", 400), ("1B", 400), ("2A", 600), ("2B", 600)):
            for visits in ((4, 25), (25, 100)):
                drawn = [_drawn(design(name), sessions, visits, seed) for seed in SEEDS]
                ours, papers = (
                    np.array(
                        [_found(each, root, seed, *given)[1] for seed, each in enumerate(drawn)]
                    )
                    for given in ((), ["model.criterion=bic"])
                )
                close = int((ours >= papers - 0.02).sum())
                yield [
                    name,
                    "{}-{}".format(*visits),
                    f"{papers.mean():.3f}",
                    f"{ours.mean():.3f}",
                    close,
                ]

    header = ["Design", "Visits", "The paper's model", "Recommended", "Seeds within 0.02"]
    print_table("Mean ARI on the paper's designs, at their largest size", header, rows())


def public_logs(root: Path) -> None:
    logs = {
        "ga_sessions.parquet": [],
        "ga_hits.csv": ["input.time_unit=ms"],
        "ga4_events.parquet": [],
        "rees46.csv": [],
        "otto.jsonl": [],
        "yoochoose-clicks.dat": [],
        "receipt.csv": [],
        "mvad.csv": [],
        "msnbc323.csv": [],
        "mmsnbc.csv": [],
        "simdata.csv": [],
        "msnbc990928.zip": [],
    }

    def rows() -> Iterator[list[object]]:
        for name, given in logs.items():
            seeds = SEEDS[:3] if name.endswith(".zip") else SEEDS
            runs = [init_and_run(PUBLIC_DATA / name, root, seed, *given) for seed in seeds]
            first, counts = runs[0], [each["chosen"] for each in runs]
            (fit,) = (each for each in first["candidates"] if each["clusters"] == first["chosen"])
            gain = "{gain_over_one_kind:.3f} ± {standard_error:.3f}".format(**fit["validation"])
            stability = ", ".join(f"{each:.2f}" for each in fit["stability"])
            yield [
                name.partition(".")[0],
                first["chosen"],
                fit["order"],
                gain,
                stability,
                " ".join(map(str, counts)),
                f"{first['seconds']['fit']:.0f}",
            ]

    header = ["Log", "Clusters", "Order", "Held-out gain", "Stability", "Counts, by seed", "Fit, s"]
    print_table("Public logs", header, rows())


def _found(drawn: Drawn, root: Path, seed: int, *given: str) -> tuple[int, float]:
    summary = init_and_run(drawn[0], root, seed, *given)
    both = summary["assignments"].join(drawn[1], on="session_id")
    return summary["chosen"], adjusted_rand_score(both["true_cluster"], both["cluster"])


def _drawn(model: Model, sessions: int, visits: tuple[int, int] | None, seed: int) -> Drawn:
    log = Simulation(model, sessions, visits, seed=seed).table()
    return log.select("session_id", "state", "timestamp"), _truth(log)


def _truth(log: pl.DataFrame) -> pl.DataFrame:
    return log.select("session_id", "true_cluster").unique("session_id")


def _real_shapes(root: Path, seed: int) -> Drawn:
    log = Simulation(model := design("2A"), 50_000, seed=seed).table()
    states = pl.Series(model.states).search_sorted(log["state"]).to_numpy()
    means = model.dwell.mean()[log["true_cluster"].to_numpy() - 1, states]
    return one_kind.with_real_shape(log, means, root, seed), _truth(log)


def _rare(seed: int) -> Drawn:
    """Each of the three is the rare one in turn."""
    weights = [0.001 if cluster == seed % 3 else 0.4995 for cluster in range(3)]
    return _drawn(design("2A", weights), 10**6, None, seed)


def _chains(
    jumps: list[np.ndarray], rates: list[np.ndarray], initial: np.ndarray | None = None
) -> Model:
    states = len(jumps[0])
    clusters = [
        {
            "weight": 1 / len(jumps),
            "initial": (np.full(states, 1 / states) if initial is None else initial).tolist(),
            "jumps": (own / own.sum(axis=1, keepdims=True)).tolist(),
            "dwell": {"rate": rate.tolist()},
        }
        for own, rate in zip(jumps, rates, strict=True)
    ]
    names = [f"page{number:02}" for number in range(states)]
    document = {"format_version": 1, "kind": "continuous", "states": names, "clusters": clusters}
    return parse_model(json.dumps(document).encode(), "planted kinds")


def few_links() -> Model:
    links = np.array([np.roll(np.eye(40), step, axis=1) for step in (1, 7, 13)])
    jumps = [np.tensordot(shares, links, 1) for shares in ((0.7, 0.15, 0.15), (0.15, 0.15, 0.7))]
    return _chains(jumps, [np.full(40, 0.05)] * 2)


def _two_paths(seed: int) -> Drawn:
    """Quick visitors go round one way and slow ones the other; some end on a page of their own."""
    jumps = [np.roll(np.eye(7), step, axis=1) * 10 + 1 - np.eye(7) for step in (1, -1)]
    model = _chains(jumps, [np.full(7, 1 / 8), np.full(7, 1 / 60)], np.eye(7)[0])
    log, truth = _drawn(model, 300, (3, 6), seed)
    number = pl.col("session_id").rle_id()
    once = pl.col("session_id").is_last_distinct() & (number % 15 == 0)
    return log.with_columns(
        state=pl.when(once).then(pl.format("article{}", number)).otherwise("state")
    ), truth


def _random_kinds(count: int, seed: int) -> Model:
    random = np.random.default_rng(seed)
    jumps = [random.gamma(0.5, size=(12, 12)) * (1 - np.eye(12)) for _ in range(count)]
    return _chains(jumps, list(np.exp(random.normal(-2.5, 0.5, (count, 12)))))
