"""Kill runs at points spread over every stage, and check what is left and what the next run gives.

python -m benchmarks.kills --kills 200
"""

import argparse
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.designs import design
from streammix.results.simulation import Simulation

STAGES = ("read", "reduce", "fit", "score", "report", "publish")
_OPENING_WORDS = ("Reading files", "Reducing", "Fitting", "Scoring", "score: done", "report: done")
_ADVANCE = re.compile(r": [1-9][\d,]* of ")
_SIGNALS = (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
_PATIENCE = 300  # Seconds. A run that hangs is aborted, which fails the trial.
_CONFIG = {
    "input": {"path": "logs", "session": "session_id", "state": "state", "time": "timestamp"},
    "model": {"clusters": "1-4"},
    "fit": {"starts": 6, "start_from": "latest"},
    "keep_runs": 1,
}


class Night:
    """Yesterday's output, and a log with two more days."""

    def __init__(self, folder: Path, sessions: int = 6000) -> None:
        self.folder, self.output = folder, folder / "out"
        Simulation(design("2A"), sessions, days=12).write(folder / "all")
        (folder / "logs").mkdir()
        (folder / "config.yaml").write_text(json.dumps(_CONFIG))
        days = sorted((folder / "all").iterdir())
        for batch in (days[:10], days[10:]):
            for day in batch:
                day.rename(folder / "logs" / day.name)
            openings = self.run()
            if not (folder / "yesterday").exists():
                shutil.copytree(self.output, folder / "yesterday", symlinks=True)
                self.before = self.results()
        self.after, self.listing = self.results(), self.kinds_of_file()
        self.seconds = np.diff(openings)

    def run(self, stage: int | None = None, delay: float = 0, sent: int = 0) -> list[float]:
        """When each stage began, and the end. With a stage, the run is signalled during it."""
        command = [sys.executable, "-X", "faulthandler", "-m", "streammix", "run", "config.yaml"]
        with subprocess.Popen(
            command,
            cwd=self.folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            assert process.stderr
            lines, openings = [], []
            watchdog = threading.Timer(_PATIENCE, process.send_signal, [signal.SIGABRT])
            watchdog.start()
            for line in process.stderr:
                lines.append(line)
                if not _ADVANCE.search(line) and line.startswith(_OPENING_WORDS):
                    openings.append(time.perf_counter())
                if stage is not None and line.startswith(_OPENING_WORDS[stage]):
                    time.sleep(delay)
                    os.kill(process.pid, sent)
            openings.append(time.perf_counter())
            watchdog.cancel()
        self.status, self.messages = process.returncode, "".join(lines)
        assert self.status in ((0, -sent, 128 + sent) if sent else (0,)), self.messages
        return openings

    def results(self) -> tuple[bytes, list[tuple[object, ...]]]:
        """The latest run's model and assignments; both pointers must lead to whole runs."""
        pointed = self.output / json.loads((self.output / "latest.json").read_text())["path"]
        for run in (pointed, self.output / "latest"):
            summary = json.loads((run / "summary.json").read_text())
            table = pl.read_parquet(run / "assignments").sort("session_id")
            model = (run / "model.json").read_bytes()
            assert table.height == summary["sessions"]
            assert len(json.loads(model)["clusters"]) == summary["chosen"]
            assert (run / "report.html").stat().st_size
        return model, table.rows()

    def kinds_of_file(self) -> Counter[str]:
        paths = [*self.output.iterdir(), *(self.output / "store").iterdir()]
        kinds = Counter(path.name.split("-")[0] for path in paths)
        return kinds + Counter(runs=len(list((self.output / "runs").iterdir())))

    def trial(self, stage: int, random: np.random.Generator, sent: int) -> bool:
        """Whether the signal arrived before the run had ended."""
        shutil.rmtree(self.output)
        shutil.copytree(self.folder / "yesterday", self.output, symlinks=True)
        # Publishing is a small part of the time from the last stage's end to the process's.
        span = min(self.seconds[stage], 0.02) if STAGES[stage] == "publish" else self.seconds[stage]
        self.run(stage, random.random() * span, sent)
        stopped = self.status != 0
        assert self.results() in (self.before, self.after), "torn output"
        self.run()
        assert self.results() == self.after, "a different result"
        assert self.kinds_of_file() == self.listing, f"left over: {self.kinds_of_file()}"
        return stopped


def kill_runs(folder: Path, kills: int, seed: int = 0) -> Counter[str]:
    """How many runs were stopped in each stage."""
    night, random, stopped = Night(folder), np.random.default_rng(seed), Counter[str]()
    for trial in range(kills):
        stage, sent = trial % len(STAGES), _SIGNALS[random.integers(len(_SIGNALS))]
        stopped[STAGES[stage]] += night.trial(stage, random, sent)
    return stopped


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    with tempfile.TemporaryDirectory() as scratch:
        counts = kill_runs(Path(scratch), parser.parse_args().kills)
    print(f"{counts.total()} runs stopped ({dict(counts)}): none torn, none with another result.")
