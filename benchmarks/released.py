"""This checkout against release 0.1.0, taken from git's history. The two take turns."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.designs import design
from benchmarks.measuring import command, print_table
from benchmarks.workloads import Workload

_CHECKOUT, _RELEASE = Path(__file__).parents[1], "15503e8"
_ROUNDS = 5
_ONE_SESSION = """
import sys, timeit, streammix
model = streammix.MarkovMixture.load(sys.argv[1])
session = [[(f"state{step % 7 + 1}", 3.0 + step) for step in range(14)]]
calls, seconds = timeit.Timer(lambda: model.predict_proba(session)).autorange()
print(min(timeit.repeat(lambda: model.predict_proba(session), number=calls, repeat=3)) / calls)
"""


def side_by_side(chosen: list[Workload], root: Path) -> None:
    release = root / f"release-{_RELEASE}"
    if not release.exists():
        subprocess.run(["git", "clone", "--quiet", "--shared", _CHECKOUT, release], check=True)
        subprocess.run(["git", "-C", release, "checkout", "--quiet", _RELEASE], check=True)
    small = workloads.simulated(root, "1,000 sessions", design("2A"), 1000)
    trees, rows = (release, _CHECKOUT), []
    for workload in [*chosen, small]:
        rounds = [[_stages(tree, workload) for tree in trees] for _ in range(_ROUNDS + 1)][1:]
        for stage in rounds[0][0]:
            seconds = [[own[stage] for own in both] for both in rounds]
            rows.append(_row(f"{workload.name}: {stage}", *np.min(seconds, axis=0)))
    model = small.folder / "out" / "latest" / "model.json"
    rows.append(
        _row("`predict_proba`, one session", *(_one_session(each, model) for each in trees))
    )
    header = ["Step", "0.1.0", "Now", "Times as fast"]
    print_table(f"Against release 0.1.0: seconds, the least of {_ROUNDS}", header, rows)


def _variables(tree: Path) -> dict[str, str]:
    return {
        "PYTHONPATH": os.pathsep.join([str(tree), str(tree / "kernels")]),
        "PYTHONSAFEPATH": "1",
    }


def _stages(tree: Path, workload: Workload) -> dict[str, float]:
    shutil.rmtree(workload.folder / "out", ignore_errors=True)
    whole, _ = command("run", workload.config_file(), **_variables(tree))
    summary = json.loads((workload.folder / "out" / "latest" / "summary.json").read_bytes())
    return summary["seconds"] | {"the whole run": whole}


def _one_session(tree: Path, model: Path) -> float:
    line = [sys.executable, "-c", _ONE_SESSION, str(model)]
    return float(subprocess.check_output(line, env=os.environ | _variables(tree)))


def _row(name: str, then: float, now: float) -> list[object]:
    return [name, f"{then:.3g}", f"{now:.3g}", f"{then / now:.2f}"]
