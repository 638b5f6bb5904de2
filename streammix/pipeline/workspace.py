"""What a command holds while it works: the locked output folder, an engine and a store."""

import shutil
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from streammix.config import Config
from streammix.engines.cpus import usable_cpus
from streammix.engines.dask import connect
from streammix.engines.threads import Engine, Result, Threads
from streammix.errors import ConflictError, LogError, ModelError
from streammix.logs.cleaning.states import case_warning
from streammix.logs.events import LogSource
from streammix.logs.files import DOWNLOAD_PREFIX, find_files
from streammix.logs.names import MissingColumnError
from streammix.logs.plausibility import shape_warnings
from streammix.logs.requests import columns_read
from streammix.pipeline import earlier
from streammix.pipeline.places import check_beside_log, output_of, own_places, writing
from streammix.pipeline.rules import without_column
from streammix.progress import Progress
from streammix.results.assignments import check_column_names
from streammix.results.output import Output
from streammix.store import accounts
from streammix.store.bundle import DamagedStoreError, release_bundles
from streammix.store.catalog import Catalog
from streammix.store.dataset import Dataset, open_dataset
from streammix.store.manifest import Manifest
from streammix.store.membership import Membership, Scratch
from streammix.store.prepare import Preparer, is_current
from streammix.wording import quoted


@dataclass(frozen=True)
class Workspace:
    config: Config
    progress: Progress
    output: Output
    catalog: Catalog
    engine: Engine
    scratch: Scratch = field(default_factory=Scratch)
    is_for_fit: bool = True
    """A log that is only scored may well have one state, or sessions of one event."""
    needs_spared_exits: bool = True
    """Only a model that was fitted without them can do with a store that lacks them."""

    @property
    def preparer(self) -> Preparer:
        return Preparer(self.config, self.catalog, self.engine, self.progress)

    def prepare(self, sources: Sequence[LogSource] | None = None, rebuild: bool = False) -> Dataset:
        """The store, brought up to date with the log."""
        with self.progress.stage("prepare"):
            found = sources or self.find_files()
            return self.mending(lambda afresh: self.open(self.update(found, afresh, rebuild)))

    def prepare_new(self, sources: Sequence[LogSource] | None = None) -> Dataset:
        return self.for_new_log(lambda workspace: workspace.prepare(sources))

    def for_new_log(self, work: Callable[["Workspace"], Result]) -> Result:
        """For a model to be applied to. New sessions need not have what only old ones can."""
        try:
            return work(replace(self, is_for_fit=False))
        except MissingColumnError as error:
            if not (config := without_column(self.config, error.column)):
                raise
            self.progress.note(
                f"The log has no column {quoted(error.column)}, so the results lack it."
            )
        return replace(self, config=config).for_new_log(work)

    def prepared(self) -> Dataset:
        """As `prepare`, but a store made under these settings will do if its log is gone."""
        try:
            sources = self.find_files()
        except LogError as error:
            manifest = self.catalog.read()
            if not (manifest and is_current(manifest, self.config)):
                raise
            self.progress.warn(f"{error} The store is used as it is.")
            return self.open(manifest)
        return self.prepare(sources)

    def mending(self, work: Callable[[bool], Result]) -> Result:
        """If the work meets damage in the store, it is done again, and told to start afresh."""
        try:
            return work(False)
        except DamagedStoreError as error:
            if self.catalog.has_changed():
                raise ConflictError(self.config.output) from None
            self.progress.warn(f"{error.damage} The store is being made again from the log.")
        release_bundles()  # Outside the handler, whose traceback would hold the damaged file open.
        return work(True)

    def update(self, sources: Sequence[LogSource], afresh: bool, rebuild: bool = False) -> Manifest:
        """afresh: keep nothing of the store but its choice of states.top. rebuild: not that."""
        if not (afresh or rebuild) and (old := self.catalog.read()):
            return self.preparer.update(sources, old)
        old = None
        with suppress(DamagedStoreError):
            old = self.catalog.read()
        if afresh or rebuild:
            self.catalog.forget_journal()
        if rebuild or not self.config.states.top:
            return self.preparer.update(sources, None)
        if old:
            top = old.kept_states if is_current(old, self.config) else None
        else:
            top = earlier.top_states(self.output, self.config)
        return self.preparer.update(sources, None, top)

    def find_files(self) -> Sequence[LogSource]:
        downloads = self.output.path / "store"
        for copy in downloads.glob(f"{DOWNLOAD_PREFIX}*"):
            shutil.rmtree(copy, ignore_errors=True)
        settings, own = self.config.input, own_places(self.config, self.output)
        columns = None if settings.format == "wide" else columns_read(settings)
        return find_files(
            settings.path, own, str(downloads), columns=columns, note=self.progress.note
        )

    def open(self, manifest: Manifest, shards: Container[str] | None = None) -> Dataset:
        preparer = self.preparer
        if self.needs_spared_exits and self.config.spares_exits and not manifest.spares_exits:
            manifest = preparer.recounted(manifest)
        dataset = open_dataset(self.output.store, manifest, self.config, self.engine, shards)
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
        if (label := self.config.input.label) and not any(x.labelled for x in manifest.shards):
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
def open_workspace(
    config: Config, progress: Progress, output: Output | None = None
) -> Iterator[Workspace]:
    """output: in place of the config's own."""
    check_column_names(config.input)
    check_beside_log(config)
    resources = config.resources
    output = output or output_of(config, config.keep_runs, resources.cache)
    with ExitStack() as stack:
        stack.enter_context(writing(output.path))
        stack.enter_context(output.locked())
        stack.callback(release_bundles)
        threads = usable_cpus() if resources.threads == "auto" else resources.threads
        engine: Engine = stack.enter_context(Threads(threads))
        if address := resources.scheduler:
            engine = stack.enter_context(
                connect(address, engine.local, release_bundles, output.store, resources.cache)
            )
        catalog = Catalog(output.store)
        workspace = Workspace(config, progress, output, catalog, engine)
        stack.callback(workspace.scratch.clear)
        try:
            yield workspace
        except (DamagedStoreError, ModelError, FileNotFoundError):
            # What seems lost may have been cleared by another machine's commit.
            if catalog.has_changed() or output.has_changed():
                raise ConflictError(config.output) from None
            raise
