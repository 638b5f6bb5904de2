"""How good the search's optima are, with default settings."""

from collections.abc import Iterator
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks import workloads
from benchmarks.designs import design
from benchmarks.measuring import print_table
from benchmarks.workloads import PUBLIC_DATA
from streammix.config import parse_config
from streammix.pipeline import jobs
from streammix.progress import Progress
from streammix.results.comparison import adjusted_rand_index

_SEEDS = range(10)

# By cluster count: the better of the R package's fit (ClickClustCont 0.1.7 or ClickClust 1.1.6) and
# one run of emEM; and the best of 30 to 500 full runs of EM, or for MSNBC of many searches.
_REFERENCES = {
    "simdata.csv": {2: (-2544.60, -2544.60)},
    "mmsnbc.csv": {2: (-62890.23, -62884.56), 3: (-62067.72, -61988.31), 4: (-61447.25, -61400.16)},
    "msnbc323.csv": {
        2: (-55014.27, -55011.97),
        3: (-54140.66, -54102.89),
        4: (-53502.72, -53466.94),
    },
    "msnbc990928.zip": {4: (-6930353.62, -6909128.29), 8: (-6797639.60, -6791989.60)},
}


def public_settings(name: str, root: Path) -> dict[str, Any]:
    source: dict[str, Any] = {"path": PUBLIC_DATA / name, "session": "session", "state": "state"}
    kind = "discrete" if name.startswith("msnbc") else "continuous"
    if name == "msnbc990928.zip":
        source = {"path": PUBLIC_DATA / name, "format": "sequences"}
    elif name == "ga_hits.csv":
        source |= {"session": ["fullVisitorId", "visitId"], "state": "contentGroup2"}
        source |= {"time": "time", "time_unit": "ms"}
    elif kind == "continuous":
        source["dwell"] = "dwell"
    return {"input": source, "model": {"kind": kind}, "output": root / f"public-{name}"}


def search(root: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for name, references in _REFERENCES.items():
            settings = public_settings(name, root)
            settings["model"]["clusters"] = list(references)
            configs = [parse_config(settings | {"fit": {"seed": seed}}) for seed in _SEEDS]
            summaries = [jobs.fit(config, Progress()).summary.as_dict() for config in configs]
            seconds = np.median([summary["seconds"]["fit"] for summary in summaries])
            for index, (clusters, (rival, best)) in enumerate(references.items()):
                found = np.array(
                    [each["candidates"][index]["log_likelihood"] for each in summaries]
                )
                good = (found >= rival * (1 + 1e-5)) & (found >= best * (1 + 5e-4))
                figures = [f"{each:,.2f}" for each in (rival, best, found.min(), np.median(found))]
                yield [name.partition(".")[0], clusters, *figures, good.sum(), f"{seconds:.1f}"]

    header = ["Log", "Clusters", "R or emEM", "Best of many runs", "Our worst", "Our median"]
    print_table(
        "The search, ten seeds", [*header, "Seeds that pass", "Seconds, all counts"], rows()
    )


def seeds_agree(root: Path) -> None:
    settings = public_settings("msnbc990928.zip", root)
    settings["model"]["clusters"] = 4
    found, seconds, clusters = [], [], []
    for seed in _SEEDS:
        outcome = jobs.run(parse_config(settings | {"fit": {"seed": seed}}), Progress(), force=True)
        found.append(outcome.summary.candidates[0].log_likelihood)
        seconds.append(outcome.summary.seconds["fit"])
        table = pl.read_parquet(outcome.folder / "assignments").sort("session")
        clusters.append(table["cluster"].to_numpy() - 1)
    agreements = [
        adjusted_rand_index(np.bincount(4 * one + other, minlength=16).reshape(4, 4))
        for one, other in combinations(clusters, 2)
    ]
    row = [f"{each:,.0f}" for each in (min(found), np.median(found), max(found))]
    row += [f"{np.median(agreements):.2f}", f"{min(agreements):.2f}", f"{np.median(seconds):.1f}"]
    header = ["Worst", "Median", "Best", "Median ARI between seeds", "Least", "Seconds to fit"]
    print_table("MSNBC with 4 first-order clusters, ten seeds", header, [row])


def rare_cluster(root: Path) -> None:
    def rows() -> Iterator[list[object]]:
        for share in (1e-3, 1e-4):
            for rare in range(3):
                weights = [share if cluster == rare else (1 - share) / 2 for cluster in range(3)]
                name, model = f"rare {rare} {share}", design("2A", weights)
                workload = workloads.simulated(root, name, model, 10**6, visits=(25, 100))
                summary = jobs.run(workload.config(), Progress(), force=True).summary.as_dict()
                found, seconds = summary["clusters"][-1]["sessions"], summary["seconds"]["fit"]
                yield [f"{share:.2%}", rare + 1, summary["chosen"], found, f"{seconds:.1f}"]

    header = ["Share", "Rare cluster", "Chosen count", "Sessions in the smallest", "Seconds to fit"]
    print_table("A rare cluster among a million sessions", header, rows())
