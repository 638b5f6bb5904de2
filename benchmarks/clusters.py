"""A Dask scheduler and workers on this machine's loopback address, each a process of its own."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from benchmarks.emulators import HOST, free_port, wait_for_port

_QUIET = f"--host {HOST} --no-dashboard --dashboard-address {HOST}:0".split()


@dataclass
class Cluster:
    folder: Path
    port: int = field(default_factory=free_port)
    processes: list[subprocess.Popen] = field(default_factory=list)
    """The scheduler, and then the workers."""

    @property
    def address(self) -> str:
        return f"tcp://{HOST}:{self.port}"

    def add_worker(self, *options: str, **variables: str) -> subprocess.Popen:
        """As the recipe in docs/operations.md starts one."""
        options += ("--nthreads", "1", "--local-directory", "scratch")
        if "--memory-limit" not in options:
            options += ("--memory-limit", "1GB")
        variables = {"POLARS_MAX_THREADS": "1"} | variables
        return self.start("worker", self.address, *options, **variables)

    def start(self, kind: str, *options: str, **variables: str) -> subprocess.Popen:
        own = self.folder / f"{kind}-{len(self.processes)}"
        own.mkdir(parents=True)
        variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        command = [sys.executable, "-m", "dask", kind, *options, *_QUIET]
        with (own / "log.txt").open("wb") as log:
            process = subprocess.Popen(command, cwd=own, env=os.environ | variables, stderr=log)
        self.processes.append(process)
        return process

    def wait_for(self, workers: int) -> None:
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)


def kill(process: subprocess.Popen) -> None:
    """With its children, as when a machine is lost."""
    if process.poll() is None:
        children = psutil.Process(process.pid).children(recursive=True)
        for each in [process, *children]:
            each.kill()
        process.wait()


@contextmanager
def cluster(folder: Path, workers: int, *options: str) -> Iterator[Cluster]:
    found = Cluster(folder)
    try:
        scheduler = found.start("scheduler", "--port", str(found.port))
        wait_for_port(found.port, scheduler)
        for _ in range(workers):
            found.add_worker(*options)
        if workers:
            found.wait_for(workers)
        yield found
    finally:
        for process in found.processes:
            kill(process)
