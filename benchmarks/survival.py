"""Many kills, and many races between two machines, on a log small enough to afford them.

python -m benchmarks.survival --kills 1000 --races 100

Each run is a fork of a process that has loaded the libraries and the kernels, and used no threads.
"""

import argparse
import importlib
import json
import os
import pickle
import random
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from xxhash import xxh3_64_hexdigest

from benchmarks.emulators import emulator

_SETTINGS = {"model": {"clusters": 2}, "fit": {"starts": 2, "max_iterations": 20}, "keep_runs": 2}
_MOST_KILLS_IN_A_ROW = 8
_WRITING = ("open", "os.rename", "os.remove", "os.symlink", "os.mkdir", "os.rmdir")


class InFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.url = path, str(path)

    def files(self) -> dict[str, bytes]:
        paths = (path for path in self.path.rglob("*") if path.is_file())
        return {str(path.relative_to(self.path)): path.read_bytes() for path in paths}

    def restore(self, files: dict[str, bytes]) -> None:
        shutil.rmtree(self.path)
        for name, content in files.items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)
        (self.path / "latest").symlink_to(json.loads(files["latest.json"])["path"])


class InBucket:
    """Through botocore, which starts no threads, and shares no code with what it checks."""

    def __init__(self, bucket: str, endpoint: str) -> None:
        import botocore.session

        self.url, self._bucket = bucket, {"Bucket": bucket.removeprefix("s3://")}
        self._client = botocore.session.Session().create_client("s3", endpoint_url=endpoint)
        self._read: dict[str, bytes] = {}

    def files(self) -> dict[str, bytes]:
        listed = self._client.list_objects_v2(**self._bucket).get("Contents", [])
        for each in (each for each in listed if each["ETag"] not in self._read):
            found = self._client.get_object(**self._bucket, Key=each["Key"])
            self._read[each["ETag"]] = found["Body"].read()
        return {each["Key"]: self._read[each["ETag"]] for each in listed}

    def restore(self, files: dict[str, bytes]) -> None:
        present = self.files()
        if surplus := [{"Key": key} for key in present.keys() - files.keys()]:
            self._client.delete_objects(**self._bucket, Delete={"Objects": surplus})
        for key in (key for key in files if present.get(key) != files[key]):
            self._client.put_object(**self._bucket, Key=key, Body=files[key])


def fork(work: Callable[[], int | None]) -> int:
    if pid := os.fork():
        return pid
    try:
        os._exit(work() or 0)
    except BaseException:
        traceback.print_exc()
        os._exit(99)


def wait(pid: int) -> int:
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def result_of(files: dict[str, bytes], run: str | None = None) -> tuple[bytes, ...]:
    """A run's model and scores, by default the latest's. It and the store must be whole."""
    manifest = json.loads(files["store/manifest.json"])
    stamps = [each["stamp"] for file in manifest["files"] for each in file["segments"]]
    stamps += [each[key] for each in manifest["shards"] for key in ("stamp", "mask") if each[key]]
    assert all(len(files[f"store/{each['name']}"]) == each["size"] for each in stamps)
    prefix = f"runs/{run or json.loads(files['latest.json'])['run']}/"
    inventory = json.loads(files[f"{prefix}.files.json"])
    assert {"model.json", "summary.json", "report.html"} < inventory.keys()
    for name, written in inventory.items():
        assert xxh3_64_hexdigest(files[prefix + name]) == written["checksum"], "a torn run"
    return tuple(files[prefix + x] for x in inventory if x.startswith(("model", "assignments")))


def kinds_of_file(files: dict[str, bytes]) -> Counter[str]:
    return Counter(name.rpartition("/")[2].split("-")[0] for name in files if name != ".lock")


class Night:
    """Yesterday's output, and a log with one more day."""

    def __init__(self, folder: Path, place: InFolder | InBucket) -> None:
        self.folder, self.place = folder, place
        assert not wait(fork(self._write_logs))
        for _ in range(_SETTINGS["keep_runs"]):
            assert not wait(fork(lambda: self.run(days=4, force=True)))
        self.yesterday = place.files()
        assert not wait(fork(self._note_what_is_loaded))
        modules, kernels = pickle.loads((folder / "loaded").read_bytes())
        for module in modules:
            with suppress(ImportError):
                importlib.import_module(module)
        for module, name, signature in kernels:
            getattr(sys.modules[module], name).compile(signature)
        place.restore(self.yesterday)
        started = time.perf_counter()
        assert not wait(fork(self._count_writes))
        self.seconds, self.today = time.perf_counter() - started, place.files()
        self.writes = int((folder / "writes").read_text())

    def run(self, days: int = 5, force: bool = False, machine: str = "a") -> int:
        import streammix
        from streammix.config import parse_config
        from streammix.pipeline import jobs
        from streammix.progress import Progress

        shutil.rmtree(self.folder / machine, ignore_errors=True)
        source = {"session": "session_id", "state": "state", "time": "timestamp"}
        source["path"] = [str(self.folder / f"{day}.parquet") for day in range(days)]
        places = {"output": self.place.url, "work_folder": str(self.folder / machine)}
        settings = {"input": source, "resources": {"threads": 1}, **places, **_SETTINGS}
        try:
            outcome = jobs.run(parse_config(settings), progress := Progress(), force)
        except streammix.ConflictError:
            return 1
        assert not [each for each in progress.warnings if "made again" in each or "damaged" in each]
        (self.folder / f"{machine}.run").write_text(outcome.run.name)
        return 0

    def kills(self, count: int, chance: random.Random) -> None:
        """Half come at any moment, and half just before or after a write."""
        before, after = result_of(self.yesterday), result_of(self.today)
        while count > 0:
            self.place.restore(self.yesterday)
            for _ in range(min(chance.randint(1, _MOST_KILLS_IN_A_ROW), count)):
                if chance.random() < 0.5:
                    pid = fork(self.run)
                    time.sleep(chance.random() * self.seconds)
                    os.kill(pid, signal.SIGKILL)
                else:
                    pid = fork(partial(self._die_at, chance.randrange(self.writes)))
                status, result = wait(pid), result_of(self.place.files())
                assert (status in (0, -signal.SIGKILL), result in (before, after)) == (True, True)
                count -= status != 0
                if result == after:
                    break
            if status:
                assert not wait(fork(self.run))
            files = self.place.files()
            assert result_of(files) == after, "another result"
            if isinstance(self.place, InFolder):  # A bucket is cleared by its next commit.
                assert kinds_of_file(files) == kinds_of_file(self.today), f"left over: {[*files]}"

    def races(self, count: int, chance: random.Random) -> Counter[int]:
        """By the number of machines that committed. They see different logs, or the same."""
        winners: Counter[int] = Counter()
        for _ in range(count):
            self.place.restore(self.yesterday)
            first = fork(partial(self.run, chance.choice([4, 5]), True, "a"))
            time.sleep(chance.random() ** 2 * 1.5 * self.seconds)
            second = fork(partial(self.run, chance.choice([4, 5, 6]), True, "b"))
            statuses = {"a": wait(first), "b": wait(second)}
            assert set(statuses.values()) <= {0, 1}
            files, won = self.place.files(), [name for name in statuses if not statuses[name]]
            result_of(files)
            for machine in won:
                result_of(files, (self.folder / f"{machine}.run").read_text())
            assert sum(name.endswith(".files.json") for name in files) == _SETTINGS["keep_runs"]
            winners[len(won)] += 1
        return winners

    def _write_logs(self) -> None:
        from benchmarks.designs import design
        from streammix.results.simulation import Simulation

        log = Simulation(design("2A"), 120, days=6).table().sort("timestamp")
        for day, part in enumerate(log.iter_slices(log.height // 6 + 1)):
            part.write_parquet(self.folder / f"{day}.parquet")

    def _note_what_is_loaded(self) -> None:
        self.run()
        kernels = [
            (module, name, signature)
            for module in sys.modules
            if module.startswith("streammix_kernels.")
            for name, kernel in vars(sys.modules[module]).items()
            if getattr(kernel, "stats", None) and kernel.stats.cache_path
            for signature in kernel.signatures
        ]
        (self.folder / "loaded").write_bytes(pickle.dumps((list(sys.modules), kernels)))

    def _count_writes(self) -> None:
        moments: list[int] = []
        self._at_each_write(lambda: moments.append(1))
        self.run()
        (self.folder / "writes").write_text(str(len(moments)))

    def _die_at(self, moment: int) -> int:
        left = iter(range(moment))
        self._at_each_write(lambda: next(left, None) is None and os.kill(os.getpid(), 9))
        return self.run()

    def _at_each_write(self, call: Callable[[], object]) -> None:
        from streammix.storage.objects import Objects

        def audit(event: str, arguments: tuple) -> None:
            if event in _WRITING and self.place.url in f"{arguments[:2]}" and arguments[1] != "r":
                call()

        def around(request: Callable) -> Callable:
            return lambda *given, **named: (call(), request(*given, **named), call())[1]

        if isinstance(self.place, InFolder):
            sys.addaudithook(audit)
        Objects.put, Objects.delete = around(Objects.put), around(Objects.delete)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000, help="a tenth of them on a bucket")
    parser.add_argument("--races", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance, on_bucket = random.Random(arguments.seed), arguments.kills // 10
    os.environ.update(POLARS_MAX_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as scratch, emulator("s3") as s3, s3.in_use():
        night = Night(Path(scratch), InFolder(Path(scratch, "out")))
        night.kills(arguments.kills - on_bucket, chance)
        print(f"{arguments.kills - on_bucket} kills on a folder: no torn run.", flush=True)
        night = Night(Path(scratch), InBucket(s3.new_bucket(), s3.endpoint))
        night.kills(on_bucket, chance)
        print(f"{on_bucket} kills on a bucket: no torn run.", flush=True)
        winners = dict(night.races(arguments.races, chance))
        print(f"{arguments.races} races: no torn or lost run. By commits in each: {winners}")


if __name__ == "__main__":
    main()
