"""Clusters, buckets and very many files. Everything runs on the loopback address."""

import json
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import psutil
import pyarrow.parquet
from xxhash import xxh3_64_hexdigest

from benchmarks import workloads
from benchmarks.clusters import Cluster, cluster, kill
from benchmarks.designs import design
from benchmarks.emulators import emulator
from benchmarks.measuring import command, print_table
from streammix.config import parse_config
from streammix.engines.dask import DaskEngine, Traffic
from streammix.models.file import model_json
from streammix.pipeline import jobs
from streammix.progress import Progress
from streammix.results.simulation import Simulation
from streammix.storage import Folder, Storage
from streammix.storage.bucket import Bucket

_FIT = {"model": {"clusters": "1-5"}}
_PARTS = ("/logs/", "/segment-", "/shard-", "/runs/")


def against_threads(root: Path, millions: int = 10) -> None:
    """Two threads, and two workers of one thread and 1 GB, which share the disk."""
    workload, rows = workloads.standard(root, millions), []
    for name in ("threads", "dask"):
        shutil.rmtree(output := workload.folder / name, ignore_errors=True)
        with cluster(workload.folder / f"{name}-{time.time()}", 2 * (name == "dask")) as workers:
            address = {"scheduler": workers.address} if name == "dask" else {}
            config = workload.config_file(resources=address, **_FIT)
            with _watching(workers) as peaks:
                before = _cpu_seconds()
                seconds, _ = command("run", config, "--set", f"output={output}")
                times = f"{seconds:.1f}", f"{_cpu_seconds() - before:.1f}"
        stages = json.loads((output / "latest/summary.json").read_bytes())["seconds"]
        same = _result(Folder(output / "latest")) == _result(_local_run(workload))
        rows.append([name, *times, stages, f"{max(peaks, default=0) / 1e6:.0f}", same])
        shutil.rmtree(output / "store")
    header = ["Engine", "Seconds", "Of CPU", "Stages", "A worker's peak, MB", "The local result"]
    print_table(f"Dask against threads, {millions} M sessions", header, rows)


def only_a_bucket(root: Path, millions: int = 10, faults: bool = False) -> None:
    """Three workers. With faults, 5% of requests fail, one worker is killed and one is added."""
    workload = workloads.standard(root, millions)
    local, passes, spread = _result(_local_run(workload)), [], DaskEngine.map
    scratch = workload.folder / f"bucket-{time.time()}"
    with emulator("s3") as s3, s3.in_use(), cluster(scratch, 3) as workers:
        bucket = Bucket(s3.new_bucket())
        _upload(workload.logs, bucket.child("logs"))
        s3.requests()
        s3.fail(".", 0.05 * faults)

        def counted(engine, function, items, at_once=None):
            before, started = Traffic(**vars(engine.traffic)), time.perf_counter()
            is_pass = getattr(function, "__name__", "") == "_run"
            for number, result in enumerate(spread(engine, function, items, at_once)):
                if faults and is_pass and (len(passes), number) == (2, 0):
                    kill(workers.processes[1])
                if faults and is_pass and (len(passes), number) == (4, 0):
                    workers.add_worker()
                yield result
            moved = [now - vars(before)[key] for key, now in vars(engine.traffic).items()]
            passes.extend([[*moved, time.perf_counter() - started]] * is_pass)

        settings = workload.settings(
            input={"path": f"{bucket}/logs"}, resources={"scheduler": workers.address}, **_FIT
        )
        settings |= {"output": f"{bucket}/out", "work_folder": str(scratch / "driver")}
        with patch.object(DaskEngine, "map", counted), _watching(workers) as peaks:
            outcome = jobs.run(parse_config(settings), Progress())
        s3.fail()
        requests, figures = s3.requests(), np.array(passes)
        logs = "".join(path.read_text() for path in scratch.glob("worker-*/log.txt"))
        rows = {
            "The local result": _result(outcome.run.files) == local,
            "Seconds": outcome.summary.seconds,
            "Store, MB": sum(bucket.child("out/store").sizes().values()) // 10**6,
            "Requests; failed": (len(requests), sum(each["status"] == 503 for each in requests)),
            **{f"Of {part}, MB down; up": _megabytes(requests, part) for part in _PARTS},
            "Passes; those that fetched": (len(passes), int((figures[:, 2] > 0).sum())),
            "A pass: median kB sent; received": np.median(figures[:, :2], axis=0) / 1e3,
            "All passes: MB fetched": figures[:, 2].sum() // 1e6,
            "A worker's peak, MB": max(peaks) // 10**6,
            "Pauses; restarts": (logs.count("Pausing worker"), logs.count("Restarting worker")),
            "The driver's disk, MB": _disk_megabytes(scratch / "driver"),
        }
    shutil.rmtree(scratch)
    title = f"Only a bucket, {millions} M sessions" + ", with faults" * faults
    print_table(title, ["Figure", "Value"], rows.items())


def night_two(root: Path) -> None:
    """`score --only-new` from an empty machine, when a 31st day joins 30."""
    workload, scratch, rows = workloads.standard(root), root / "night-two", []
    *old, new = sorted(workload.logs.iterdir())[:31]
    Folder(scratch).put("model.json", model_json(design("2A")))
    with emulator("s3") as s3, s3.in_use():
        bucket = Bucket(s3.new_bucket())
        config = workload.config_file(input={"path": f"{bucket}/logs"})
        for night, days in enumerate((old, [new]), 1):
            for day in days:
                _upload(day, bucket.child(f"logs/{day.name}"))
            s3.requests()
            options = "--model", scratch / "model.json", "--output", f"{bucket}/out"
            machine = f"work_folder={scratch / str(night)}"
            seconds, _ = command("score", config, "--only-new", *options, "--set", machine)
            requests = s3.requests()
            files = {each["path"] for each in requests if "/logs/" in each["path"]}
            stored = sum(bucket.child("out/store").sizes().values()) / 1e6
            down = _megabytes(requests, "/store/")[0]
            share = f"{down / stored:.1%}"
            rows.append([night, len(files), f"{stored:.0f}", down, share, f"{seconds:.1f}"])
    shutil.rmtree(scratch)
    header = ["Night", "Log files fetched", "Store, MB", "Fetched, MB", "Share", "Seconds"]
    print_table("A second night from an empty machine", header, rows)


def many_files(root: Path, files: int = 100_000) -> None:
    """The same events as one file, and as very many; and then one file more."""
    folder, rows = root / "many-files", []
    log = Simulation(design("2A"), files, days=31).table().sort("timestamp")
    table = log.select("session_id", "state", "timestamp").to_arrow()
    edges = np.linspace(0, len(table), files + 2).astype(int)

    def write(number: int) -> None:
        (place := folder / "many" / str(number // 1000)).mkdir(parents=True, exist_ok=True)
        part = table[edges[number] : edges[number + 1]]
        pyarrow.parquet.write_table(part, place / f"{number}.parquet")

    def run(name: str, label: str) -> pl.DataFrame:
        source = {"path": name, "session": "session_id", "state": "state", "time": "timestamp"}
        settings = {"input": source, "output": f"{name}-out", "model": {"clusters": 3}}
        (folder / "config.yaml").write_text(json.dumps(settings))
        rows.append([label, *(f"{x:.0f}" for x in command("run", folder / "config.yaml"))])
        return pl.read_parquet(folder / f"{name}-out/latest/assignments").sort("session_id")

    for number in range(files):
        write(number)
    run("many", f"{files:,} files")
    write(files)
    found = run("many", "One more")
    pyarrow.parquet.write_table(table, folder / "one")
    expected = run("one", "The same events in one file")
    difference = (found["probability"] - expected["probability"]).abs().max()
    rows.append(["Largest difference in a probability", f"{difference:.1g}", ""])
    shutil.rmtree(folder)
    print_table(f"Many small files, {len(table):,} events", ["Run", "Seconds", "Peak MB"], rows)


def _local_run(workload: workloads.Workload) -> Storage:
    if not (output := workload.folder / "threads").exists():
        config = workload.config_file(**_FIT)
        line = [sys.executable, "-m", "streammix", "run", config, "--set", f"output={output}"]
        subprocess.run(line, check=True, capture_output=True)
    return Folder(output / "latest")


def _result(run: Storage) -> dict[str, str]:
    """The model and every session's scores, byte for byte."""
    names = (name for name in run.sizes() if name.startswith(("model", "assignments")))
    return {name: xxh3_64_hexdigest(run.read(name)) for name in names}


def _upload(folder: Path, place: Storage) -> None:
    for name in (source := Folder(folder)).sizes():
        place.copy_from(source, name)


def _megabytes(requests: list[dict], part: str) -> tuple[float, float]:
    own = [each for each in requests if part in each["path"] and each["status"] < 300]
    return tuple(round(sum(each[way] for each in own) / 1e6, 1) for way in ("out", "in"))


def _cpu_seconds() -> float:
    """Of the processes that this one has started, running or ended."""
    own = psutil.Process()
    running = (sum(each.cpu_times()[:2]) for each in own.children(recursive=True))
    return sum(own.cpu_times()[2:4]) + sum(running)


def _disk_megabytes(folder: Path) -> int:
    return sum(path.stat().st_blocks * 512 for path in folder.rglob("*")) // 10**6


@contextmanager
def _watching(workers: Cluster) -> Iterator[list[int]]:
    """Samples of the workers' resident memory, mapped files included, as Dask counts it."""
    samples, done = [], threading.Event()

    def watch() -> None:
        while not done.wait(0.25):
            for nanny in workers.processes[1:]:
                with suppress(psutil.Error):
                    samples.extend(
                        x.memory_info().rss for x in psutil.Process(nanny.pid).children()
                    )

    (thread := threading.Thread(target=watch)).start()
    try:
        yield samples
    finally:
        done.set()
        thread.join()
