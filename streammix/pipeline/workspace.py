"""What a command holds while it works: the locked output folder, an engine and a store."""

import errno
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from streammix.config import Config
from streammix.engines.cpus import usable_cpus
from streammix.engines.threads import Engine, Threads
from streammix.errors import LogError, OutputError
from streammix.logs.events import Source
from streammix.logs.files import find_files
from streammix.progress import Progress
from streammix.results.assignments import check_id_names
from streammix.results.folder import OutputFolder
from streammix.store import accounts
from streammix.store.bundle import DamagedStoreError
from streammix.store.dataset import Dataset, open_dataset
from streammix.store.manifest import Manifest, read_manifest
from streammix.store.prepare import Preparer, is_current


@dataclass(frozen=True)
class Workspace:
    config: Config
    progress: Progress
    output: OutputFolder
    engine: Engine

    def prepare(self, sources: Sequence[Source] | None = None, rebuild: bool = False) -> Dataset:
        """The store, brought up to date with the log."""
        with self.progress.stage("prepare"):
            sources = sources or find_files(self.config.input.path, str(self.output.path))
            try:
                old = read_manifest(self.output.store)
                return self._open(self._update(sources, None if rebuild else old))
            except DamagedStoreError as error:
                self.progress.warn(f"{error.damage} The store is being made again from the log.")
                return self._open(self._update(sources, None))

    def prepared(self) -> Dataset:
        """As `prepare`, but a store made under these settings will do if its log is gone."""
        try:
            sources = find_files(self.config.input.path, str(self.output.path))
        except LogError as error:
            manifest = read_manifest(self.output.store)
            if not (manifest and is_current(manifest, self.config)):
                raise
            self.progress.warn(f"{error} The store is used as it is.")
            return self._open(manifest)
        return self.prepare(sources)

    def _update(self, sources: Sequence[Source], old: Manifest | None) -> Manifest:
        preparer = Preparer(self.config, self.output.store, self.engine, self.progress)
        return preparer.update(sources, old)

    def _open(self, manifest: Manifest) -> Dataset:
        dataset = open_dataset(self.output.store, manifest, self.config, self.engine)
        from_files = [warning for file in manifest.files for warning in file.warnings]
        for warning in [*accounts.describe_faults(manifest.files), *from_files]:
            self.progress.warn(warning)
        return dataset


@contextmanager
def open_workspace(config: Config, progress: Progress) -> Iterator[Workspace]:
    check_id_names(config.input.session)
    output, threads = OutputFolder(Path(config.output), config.keep_runs), config.resources.threads
    with (
        writing(output.path),
        output.locked(),
        Threads(usable_cpus() if threads == "auto" else threads) as engine,
    ):
        yield Workspace(config, progress, output, engine)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cure = "Free some space" if full else "Check that it can be written to"
        raise OutputError(
            f"Cannot write to {error.filename or path}: {error.strerror or error}. "
            f"{cure}, and run again; earlier results are untouched."
        ) from None
