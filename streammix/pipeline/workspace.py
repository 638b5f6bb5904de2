"""What a command holds while it works: the locked output folder, an engine and a store."""

import errno
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from streammix import remote
from streammix.config import Config, Places
from streammix.engines.cpus import usable_cpus
from streammix.engines.dask import connect
from streammix.engines.threads import Engine, Threads
from streammix.errors import LogError, OutputError
from streammix.logs.cleaning.states import case_warning
from streammix.logs.events import LogSource
from streammix.logs.files import DOWNLOAD_PREFIX, find_files
from streammix.logs.names import MissingColumnError
from streammix.logs.plausibility import shape_warnings
from streammix.logs.requests import columns_read
from streammix.pipeline.rules import without_column
from streammix.progress import Progress
from streammix.results.assignments import check_column_names
from streammix.results.folder import OutputFolder
from streammix.results.mirror import Mirror
from streammix.store import accounts
from streammix.store.bundle import DamagedStoreError, release_bundles
from streammix.store.dataset import Dataset, open_dataset
from streammix.store.manifest import Manifest, read_manifest
from streammix.store.membership import Membership, Scratch
from streammix.store.prepare import Preparer, is_current
from streammix.wording import quoted


@dataclass(frozen=True)
class Workspace:
    config: Config
    progress: Progress
    output: OutputFolder
    engine: Engine
    scratch: Scratch = field(default_factory=Scratch)
    is_for_fit: bool = True
    """A log that is only scored may well have one state, or sessions of one event."""
    needs_spared_exits: bool = True
    """Only a model that was fitted without them can do with a store that lacks them."""

    def prepare(self, sources: Sequence[LogSource] | None = None, rebuild: bool = False) -> Dataset:
        """The store, brought up to date with the log."""
        preparer, old = Preparer(self.config, self.output.store, self.engine, self.progress), None
        with self.progress.stage("prepare"):
            sources = sources or self._find_files()
            try:
                old = read_manifest(self.output.store)
                return self._open(preparer.update(sources, old, rebuild))
            except DamagedStoreError as error:
                self.progress.warn(f"{error.damage} The store is being made again from the log.")
                return self._open(preparer.update(sources, old, rebuild=True))

    def prepare_new(self, sources: Sequence[LogSource] | None = None) -> Dataset:
        """For a model to be applied to. New sessions need not have what only old ones can."""
        try:
            return self.prepare(sources)
        except MissingColumnError as error:
            if not (config := without_column(self.config, error.column)):
                raise
            self.progress.note(f"The log has no column {quoted(error.column)}; it is done without.")
        return replace(self, config=config).prepare_new(sources)

    def prepared(self) -> Dataset:
        """As `prepare`, but a store made under these settings will do if its log is gone."""
        try:
            sources = self._find_files()
        except LogError as error:
            manifest = read_manifest(self.output.store)
            if not (manifest and is_current(manifest, self.config)):
                raise
            self.progress.warn(f"{error} The store is used as it is.")
            return self._open(manifest)
        return self.prepare(sources)

    def _find_files(self) -> Sequence[LogSource]:
        for copy in self.output.store.path.glob(f"{DOWNLOAD_PREFIX}*"):
            shutil.rmtree(copy, ignore_errors=True)
        own = [self.config.output, str(self.output.path)]
        settings, store = self.config.input, str(self.output.store)
        columns = None if settings.format == "wide" else columns_read(settings)
        return find_files(settings.path, own, store, columns=columns, note=self.progress.note)

    def _open(self, manifest: Manifest) -> Dataset:
        preparer = Preparer(self.config, self.output.store, self.engine, self.progress)
        if self.needs_spared_exits and self.config.spares_exits and not manifest.spares_exits:
            manifest = preparer.recounted(manifest)
        dataset = open_dataset(self.output.store, manifest, self.config, self.engine)
        if not manifest.has_extents:
            finder = preparer.extent_finder(manifest)
            blocks = [replace(block, find_extents=finder) for block in dataset.blocks]
            dataset = replace(dataset, blocks=blocks)
        warnings = [*accounts.describe_faults(manifest.files), case_warning(dataset.layout.states)]
        warnings += [warning for file in manifest.files for warning in file.warnings]
        warnings += [warning for file in manifest.table_files for warning in file.warnings]
        warnings += manifest.warnings
        if self.is_for_fit:
            counts = dataset.sessions, dataset.total("events")
            warnings += shape_warnings(self.config, *counts, dataset.layout.states)
        if (label := self.config.input.label) and not dataset.labelled:
            ids = " Its ids must be written as in the log." * bool(self.config.input.label_file)
            warnings.append(f"No session has a label in {quoted(label)}.{ids}")
        start = manifest.horizon.window_start
        if start is not None and all(segment.calendar for segment in manifest.segments):
            moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=start / 1e9)
            self.progress.note(f"The window starts at {moment:%Y-%m-%d %H:%M} UTC.")
        for warning in filter(None, warnings):
            self.progress.warn(warning)
        membership = Membership(dataset, self.output.store, self.scratch, self.progress)
        return replace(dataset, membership=membership)


@contextmanager
def open_workspace(config: Config, progress: Progress) -> Iterator[Workspace]:
    check_column_names(config.input)
    output, resources = OutputFolder(local_output(config), config.keep_runs), config.resources
    mirror = Mirror(config.output, output) if remote.is_remote(config.output) else None
    with ExitStack() as stack:
        stack.enter_context(writing(output.path))
        stack.enter_context(output.locked())
        threads = usable_cpus() if resources.threads == "auto" else resources.threads
        engine: Engine = stack.enter_context(Threads(threads))
        if resources.scheduler:
            engine = stack.enter_context(
                connect(resources.scheduler, engine.local, release_bundles)
            )
        if mirror:
            mirror.fetch()
        workspace = Workspace(config, progress, output, engine)
        stack.callback(workspace.scratch.clear)
        yield workspace
        if mirror:
            mirror.publish()


def fetched_output(places: Places) -> Path:
    """A local folder with the latest run, for a command that only reads it."""
    output = OutputFolder(local_output(places), keep_runs=sys.maxsize)
    if remote.is_remote(places.output) and (mirror := Mirror(places.output, output)).newer_run():
        with writing(output.path), output.locked():
            mirror.fetch()
    return output.path


def local_output(config: Places) -> Path:
    if not remote.is_remote(config.output):
        return Path(config.output)
    return Path(config.work_folder, quote(config.output.removeprefix(remote.SCHEME), safe=""))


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
