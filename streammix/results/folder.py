"""The output folder. A run is built aside, renamed into `runs/`, and then pointed to."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from streammix.disk import PARTIAL_SUFFIX, flush, replace_file
from streammix.errors import ConfigError, OutputError
from streammix.latest import LINK, POINTER, RUNS, latest_run
from streammix.results.output import Output
from streammix.results.runs import (
    StoredRun,
    is_run_id,
    new_run_id,
    pointer_json,
    worth_keeping,
    write_inventory,
)
from streammix.storage import Folder


class OutputFolder(Output):
    def __init__(self, path: Path, keep_runs: int = 3) -> None:
        self.path, self.keep_runs = path, keep_runs
        self.store, self._runs, self._link = Folder(path / "store"), path / RUNS, path / LINK
        self._pointer = path / POINTER
        self._next = path / f".next{PARTIAL_SUFFIX}"
        """Names the run being committed, which would otherwise be taken for an earlier one."""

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
            (self.path / "store").mkdir(exist_ok=True)  # It marks the folder as no part of a log.
            self._recover()
            yield
        finally:
            lock.release()

    def runs(self) -> list[StoredRun]:
        found = (path for path in self._runs.glob("*/") if is_run_id(path.name))
        paths = [latest_run(self.path), *sorted(found, reverse=True)]
        runs = [StoredRun(path.name, Folder(path)) for path in dict.fromkeys(paths) if path]
        # A pruned run's folder stays if someone else has put a file in it.
        return [run for run in runs if len(run.own_files(run.files.sizes())) > 1 or run.inventory]

    def on_disk(self, run: StoredRun) -> Path:
        return Path(run.files.location)

    @contextmanager
    def new_run(self, name: str | None = None) -> Iterator[Folder]:
        run = self._runs / (name or new_run_id())
        draft = self._runs / f".{run.name}{PARTIAL_SUFFIX}"
        draft.mkdir(parents=True)
        try:
            yield Folder(draft)
            write_inventory(Folder(draft))
            for path in [*sorted(draft.rglob("*"), reverse=True), draft]:  # Files before folders.
                flush(path)
            self._next.write_bytes(run.name.encode())
            draft.rename(run)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        flush(self._runs)
        self._point_to(run.name)
        self._next.unlink()
        self._prune()

    def _point_to(self, run: str) -> None:
        link = self.path / f".latest{PARTIAL_SUFFIX}"
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(Path(RUNS, run), target_is_directory=True)
        except OSError as error:
            # Where links are not allowed, an old one must not go on naming an old run.
            is_forbidden = isinstance(error, PermissionError) or hasattr(error, "winerror")
            if self._link.is_symlink() and not is_forbidden:
                raise
            self._link.unlink(missing_ok=True)
        else:
            try:
                link.replace(self._link)
            except PermissionError:  # Windows cannot replace a link to a folder.
                self._link.unlink()
                link.rename(self._link)
        replace_file(self._pointer, pointer_json(run))

    def _recover(self) -> None:
        """Finish or undo what a killed run left, and mend the link and the pointer."""
        for draft in self._runs.glob(f".*{PARTIAL_SUFFIX}"):
            if is_run_id(draft.stem[1:]):
                shutil.rmtree(draft, ignore_errors=True)
        for name in (LINK, POINTER):
            (self.path / f".{name}{PARTIAL_SUFFIX}").unlink(missing_ok=True)
        if self._next.is_file():
            name = self._next.read_bytes().decode(errors="replace")
            if is_run_id(name) and (self._runs / name).is_dir():
                self._point_to(name)
            self._next.unlink()
        if run := self.latest():
            pointed = self._pointer.is_file() and self._pointer.read_bytes()
            is_linked = self._link.resolve() == (self._runs / run.name).resolve()
            if pointed != pointer_json(run.name) or not is_linked:
                self._point_to(run.name)
            self._prune()

    def _prune(self) -> None:
        earlier = self.runs()[1:]
        for run in earlier[len(worth_keeping(earlier, self.keep_runs - 1)) :]:
            with suppress(OSError):
                self._remove(run)

    def _remove(self, run: StoredRun) -> None:
        """Anything that someone else put in the folder stays, and so does the folder."""
        run.files.delete(run.own_files(run.files.sizes()))
        for path in [*self.on_disk(run).glob("*/"), self.on_disk(run)]:
            with suppress(OSError):
                path.rmdir()
