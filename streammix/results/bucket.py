"""An output in object storage, which several machines may use at once.

A run's objects are written first, then its inventory, and `latest.json` last, on the condition that
it is as this writer first saw it. So one commit defeats every writer that began before it, and what
the winner listed before its commit, and does not keep, can never be wanted again.
"""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from streammix.errors import ConflictError, ModelError, StreammixError
from streammix.latest import POINTER, RUNS
from streammix.results.folder import OutputFolder
from streammix.results.output import Output
from streammix.results.runs import (
    INVENTORY,
    StoredRun,
    is_run_id,
    new_run_id,
    pointer_json,
    worth_keeping,
    write_inventory,
)
from streammix.storage import Versioned
from streammix.storage.bucket import Bucket
from streammix.storage.cache import Cache
from streammix.storage.objects import overlapped
from streammix.store.catalog import move_store

_REMEMBERED = 20  # Commits that may pass while a writer repeats one whose answer was lost.


class OutputBucket(Output):
    def __init__(self, url: str, path: Path, keep_runs: int = 3, cache_bytes: int = 0) -> None:
        self.path, self._keep_runs, self._cache_bytes = path, keep_runs, cache_bytes
        self._root, self._local = Bucket(url), OutputFolder(path, keep_runs)
        self.store = self._root.child("store")
        self._pointer = self._root.read_versioned(POINTER)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock guards only the work folder."""
        with self._local.locked():
            self.store = Bucket(self.store.location, Cache(self.path / "cache", self._cache_bytes))
            move_store(self._local.store, self.store)  # Release 0.1.0 kept it in the work folder.
            yield

    def runs(self) -> list[StoredRun]:
        names = _named_in(self._pointer, "kept")
        if not (names and self._pointer and b'"kept"' in self._pointer.content):
            # The pointer is damaged, or release 0.1.0 wrote it.
            finished = (name for name, files in self._listing().items() if INVENTORY in files)
            names = list(dict.fromkeys([*names, *sorted(finished, reverse=True)]))
        return [self._run(name) for name in names]

    def points_to(self, run: StoredRun) -> bool:
        start = pointer_json(run.name).removesuffix(b"}\n")
        is_named = _named_in(self._pointer, "kept")[:1] == [run.name]
        return bool(is_named and self._pointer and self._pointer.content.startswith(start))

    def has_changed(self) -> bool:
        now, before = self._root.read_versioned(POINTER), self._pointer
        return (now and now.content) != (before and before.content)

    @contextmanager
    def new_run(self) -> Iterator[Bucket]:
        run = self._run(new_run_id())
        try:
            yield self._root.child(f"{RUNS}/{run.name}")
            write_inventory(run.files)
            earlier = (each for each in self.runs() if each.name != run.name)
            kept = [each.name for each in worth_keeping(earlier, self._keep_runs - 1)]
            present = self._listing()
        except BaseException:
            self._discard(run)
            raise
        self._commit(run, kept)
        with suppress(StreammixError):  # The run stands; the next commit clears what is left.
            for name in present.keys() - {run.name, *kept}:
                old = self._run(name)
                *contents, inventory = old.own_files(present[name])
                old.files.delete(contents)
                old.files.delete([inventory])

    def on_disk(self, run: StoredRun) -> Path:
        """A checked copy in the work folder."""
        bucket, wanted = self._root.child(f"{RUNS}/{run.name}"), run.inventory or {}
        path = self.path / RUNS / run.name
        copy = self._local.latest()
        if wanted and copy and copy.name == run.name and all(map(copy.is_intact, wanted)):
            return path
        with self._local.locked():
            shutil.rmtree(path, ignore_errors=True)
            with self._local.new_run(run.name) as folder:

                def fetch(name: str) -> bool:
                    (folder.path / name).parent.mkdir(exist_ok=True)
                    with suppress(FileNotFoundError), (folder.path / name).open("wb") as file:
                        bucket.download(name, file)
                    written = wanted[name]
                    return not written or folder.checksum(name) == written.checksum

                if not (wanted and all(overlapped(fetch, wanted))):
                    raise ModelError(f"The run {bucket} is damaged. Use `streammix run`.")
        return path

    def _commit(self, run: StoredRun, kept: list[str]) -> None:
        before = _named_in(self._pointer, "before")[:_REMEMBERED]
        content = pointer_json(run.name, kept=kept, before=before)
        try:
            version = self._root.replace(POINTER, content, self._pointer and self._pointer.version)
        except ConflictError:
            if run.name not in _named_in(self._root.read_versioned(POINTER), "before"):
                self._discard(run)
                raise
            version = None  # It was committed, and another machine has built on it already.
        self._pointer = Versioned(content, version)

    def _discard(self, run: StoredRun) -> None:
        with suppress(StreammixError):
            run.files.delete(run.files.sizes())

    def _run(self, name: str) -> StoredRun:
        return StoredRun(name, self._root.child(f"{RUNS}/{name}"))

    def _listing(self) -> dict[str, list[str]]:
        """The objects of each run, finished or not."""
        found: dict[str, list[str]] = {}
        for key in self._root.child(RUNS).sizes():
            run, _, name = key.partition("/")
            if is_run_id(run) and name:
                found.setdefault(run, []).append(name)
        return found


def _named_in(pointer: Versioned | None, earlier: str) -> list[str]:
    """The latest run, and then those in one of the pointer's lists."""
    try:
        document = json.loads(pointer.content if pointer else b"")
        return list(filter(is_run_id, [document["run"], *document.get(earlier, ())]))
    except (ValueError, TypeError, KeyError):
        return []
