"""The output folder. A run is built aside, renamed into `runs/`, and then pointed to."""

import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout

from streammix.disk import PARTIAL_SUFFIX, flush, replace_file
from streammix.errors import ConfigError, OutputError
from streammix.latest import LINK, POINTER, RUNS, latest_run
from streammix.storage import Folder

RUN_ID = r"\d{8}T\d{6}\.\d{6}Z-[0-9a-f]{6}"
INVENTORY = ".files.json"


class OutputFolder:
    def __init__(self, path: Path, keep_runs: int = 3) -> None:
        self.path, self.keep_runs = path, keep_runs
        self.store, self._runs, self._link = Folder(path / "store"), path / RUNS, path / LINK
        self._pointer = path / POINTER

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so it dies with its process."""
        if self.path.exists() and not self.path.is_dir():
            raise ConfigError(f"The output {self.path} is a file. Give `output` a folder.")
        if self._link.exists() and not self._link.is_symlink():
            raise ConfigError(
                f"{self._link} is not the link that streammix keeps there. "
                "Move it away, or choose another output folder."
            )
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / ".lock", blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise OutputError(
                f"Another streammix is running on {self.path}. Wait for it, or use another output."
            ) from None
        try:
            self._recover()
            yield
        finally:
            lock.release()

    def latest(self) -> Path | None:
        return latest_run(self.path)

    @contextmanager
    def new_run(self, name: str | None = None) -> Iterator[Folder]:
        """A folder to fill. It becomes the latest run if the block ends well, or else vanishes."""
        name = name or f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z-{secrets.token_hex(3)}"
        run = self._runs / name
        draft = self._runs / f".{run.name}{PARTIAL_SUFFIX}"
        draft.mkdir(parents=True)
        try:
            yield Folder(draft)
            contents = sorted(draft.rglob("*"), reverse=True)  # Files before their folders.
            names = [path.relative_to(draft).as_posix() for path in contents]
            (draft / INVENTORY).write_text(json.dumps(names))
            for path in [*contents, draft / INVENTORY, draft]:
                flush(path)
            draft.rename(run)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        flush(self._runs)
        self._point_to(run)
        self._prune()

    def _point_to(self, run: Path) -> None:
        link = self.path / f".latest{PARTIAL_SUFFIX}"
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(Path("runs", run.name), target_is_directory=True)
        except OSError:
            if self._link.is_symlink():  # Links work here, so this is a real failure.
                raise
        else:
            link.replace(self._link)
        replace_file(self._pointer, pointer_json(run.name))

    def _recover(self) -> None:
        """Finish or undo what a killed run left."""
        for draft in self._runs.glob(f".*{PARTIAL_SUFFIX}"):
            if re.fullmatch(RUN_ID, draft.stem[1:]):
                shutil.rmtree(draft)
        for name in ("latest", "latest.json"):
            (self.path / f".{name}{PARTIAL_SUFFIX}").unlink(missing_ok=True)
        if run := self.latest():
            if not self._pointer.exists() or self._pointer.read_bytes() != pointer_json(run.name):
                self._point_to(run)
            self._prune()

    def _prune(self) -> None:
        latest = self.latest()
        runs = sorted(path for path in self._runs.iterdir() if re.fullmatch(RUN_ID, path.name))
        older = [run for run in reversed(runs) if run != latest and (run / INVENTORY).exists()]
        for run in older[self.keep_runs - 1 :]:
            _remove_own_files(run)


def pointer_json(run_id: str) -> bytes:
    return json.dumps({"run": run_id, "path": f"runs/{run_id}"}).encode() + b"\n"


def carry_over(old: Path, new: Path, *names: str) -> None:
    """Put files of an earlier run into a new one. Neither ever changes, so they can be shared."""

    def share(source: str | Path, target: str | Path) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)

    for name in names:
        if (old / name).is_dir():
            shutil.copytree(old / name, new / name, copy_function=share)
        elif (old / name).exists():
            share(old / name, new / name)


def _remove_own_files(run: Path) -> None:
    """Anything that someone else put in the folder stays, and so does the folder."""
    with suppress(OSError, ValueError):
        for name in [*json.loads((run / INVENTORY).read_text()), INVENTORY, "."]:
            path = run / name
            with suppress(OSError):
                if ".." not in Path(name).parts and path.is_relative_to(run):
                    path.rmdir() if path.is_dir() else path.unlink()
