"""Measure streammix. Tables go to stdout as Markdown."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    cloud,
    cold_store,
    kinds,
    labels,
    people,
    quality,
    released,
    speed,
    studies,
    workloads,
)

_USUAL = {
    "pass": speed.passes,
    "families": speed.dwell_families,
    "prepare": speed.prepare,
    "day": speed.new_day,
    "start": speed.start_up,
    "run": speed.whole_run,
    "recommended": speed.recommended,
    "10m": lambda _, root: speed.scale(root, 10, "1GB"),
}
_ON_REQUEST = {
    "dask": lambda _, root: cloud.against_threads(root),
    "bucket": lambda _, root: cloud.only_a_bucket(root),
    "faults": lambda _, root: cloud.only_a_bucket(root, faults=True),
    "night-two": lambda _, root: cloud.night_two(root),
    "files": lambda _, root: cloud.many_files(root),
    "cold": cold_store.fit,
    "released": released.side_by_side,
    "50m": lambda _, root: speed.scale(root, 50, "2GB"),
    "search": lambda _, root: quality.search(root),
    "seeds": lambda _, root: quality.seeds_agree(root),
    "one-kind": lambda _, root: kinds.one_kind_logs(root),
    "planted": lambda _, root: kinds.planted(root),
    "designs": lambda _, root: kinds.papers_designs(root),
    "public": lambda _, root: kinds.public_logs(root),
    "rare": lambda _, root: quality.rare_cluster(root),
    "dwells": lambda _, root: studies.dwell_shapes(root),
    "forecasts": lambda _, root: studies.next_click(root),
    "intervals": lambda _, root: studies.coverage(root),
    "labels": lambda _, root: labels.ranking(root),
    "calibration": lambda _, root: labels.honesty(root),
    "labels-10m": lambda _, root: labels.cost(root),
    "profiles": lambda _, root: people.coverage(root),
    "users": lambda _, root: people.by_user(root),
    "attributes": lambda _, root: people.at_scale(root),
    "covariates": lambda _, root: people.covariate_pass(root),
    "bots": lambda _, root: studies.bots(root),
}

parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
parser.add_argument("parts", nargs="*", help=f"{', '.join(_USUAL)}; or {', '.join(_ON_REQUEST)}")
parser.add_argument("--all-logs", action="store_true", help="also long sessions, 50 states, MSNBC")
parser.add_argument("--folder", type=Path, help="keep the simulated logs here between runs")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(_USUAL | _ON_REQUEST):
    parser.error(f"no such part: {', '.join(unknown)}")

with tempfile.TemporaryDirectory() as scratch:
    root = (arguments.folder or Path(scratch)).absolute()
    chosen = [workloads.standard(root), *(workloads.others(root) if arguments.all_logs else [])]
    for part in arguments.parts or _USUAL:
        (_USUAL | _ON_REQUEST)[part](chosen, root)
