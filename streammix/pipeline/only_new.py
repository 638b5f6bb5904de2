"""`score --only-new`: the sessions that are new or changed since an output was last scored."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from pydantic import BaseModel, ValidationError

from streammix.errors import LogError
from streammix.logs.events import LogSource
from streammix.pipeline.workspace import Workspace
from streammix.results.inputs import INPUTS, FileVersion, read_inputs, write_inputs
from streammix.results.runs import TABLE_PART, StoredRun
from streammix.storage import Storage
from streammix.store import scored
from streammix.store.bundle import OWN_NAME
from streammix.store.dataset import Dataset
from streammix.store.identities import recognise
from streammix.store.manifest import FileEntry, Manifest
from streammix.store.prepare import is_current
from streammix.wording import counted

_LEDGER = ".scored.json"


class Ledger(BaseModel):
    """A run's account of what has been scored. The digests themselves lie in the store."""

    rules: str
    """Digests can be compared only under the same settings."""
    record: scored.Record
    files_before: list[FileVersion] | None
    """What the run was compared with, in case its own scores are lost."""


@dataclass(frozen=True)
class NewSessions:
    dataset: Dataset | None
    """None if there are none."""
    ledger: Ledger
    earlier_digests: list[str]

    def write(self, run: Storage) -> None:
        run.write(_LEDGER, self.ledger.model_dump_json().encode())

    def tidy(self, store: Storage) -> None:
        """Once the run is committed."""
        wanted = {digests.stamp.name for digests in self.ledger.record.values()}
        store.delete(name for name in self.earlier_digests if name not in wanted)


def find_new(workspace: Workspace, fitted: Storage) -> NewSessions:
    """fitted: the model's run, which the first night is compared with."""
    output, latest = workspace.output, workspace.output.latest()
    if not latest:
        seen = read_inputs(output.store) or read_inputs(fitted) or []
        return _Search(workspace, seen, None).run()
    ledger, lost = _ledger_of(latest), latest.lost(latest.files.sizes())
    seen_by_it = read_inputs(latest.files) if latest.is_intact(INPUTS) else None
    if not any(map(TABLE_PART.fullmatch, lost)) and (ledger or seen_by_it):
        found = _Search(workspace, seen_by_it, ledger).run()
        if found.dataset or (output.points_to(latest) and not latest.damage(workspace.engine)):
            return found
    before = ledger.files_before if ledger else _seen_by_a_whole_run(output.runs()[1:])
    scope = "Its sessions are scored again." if before else "All sessions are scored."
    workspace.progress.warn(f"The latest scores, {latest.files}, are damaged. {scope}")
    return _Search(workspace, before or [], None).run()


def _ledger_of(run: StoredRun) -> Ledger | None:
    with suppress(FileNotFoundError, ValidationError):
        if run.is_intact(_LEDGER):
            return Ledger.model_validate_json(run.files.read(_LEDGER))
    return None


def _seen_by_a_whole_run(runs: Sequence[StoredRun]) -> list[FileVersion] | None:
    whole = (run for run in runs if not run.lost(run.files.sizes()) and run.is_intact(INPUTS))
    return next((read_inputs(run.files) for run in whole), None)


@dataclass(frozen=True)
class _Search:
    workspace: Workspace
    seen: list[FileVersion] | None
    """The files as they were last scored, if that is known."""
    ledger: Ledger | None

    def run(self) -> NewSessions:
        workspace, store = self.workspace, self.workspace.output.store
        present = _digest_files(store)
        with workspace.progress.stage("prepare"):
            sources = workspace.find_files()
            if self.seen is not None:
                unseen = len(sources) - len(self._still_there(sources))
                workspace.progress.note(f"{counted(unseen, 'file')} not scored before.")
            manifest, found, dataset = workspace.mending(partial(self._compare, sources))
        ledger = Ledger(rules=_rules(manifest), record=found.record, files_before=self.seen)
        if not dataset:
            # Without this, the next night would compare with the model's run again.
            write_inputs(store, manifest)
            is_alone = not (store.is_remote or self.ledger)
            store.delete(set(_digest_files(store)) - set([] if is_alone else present))
        return NewSessions(dataset, ledger, _digest_files(store))

    def _compare(
        self, sources: Sequence[LogSource], is_mending: bool
    ) -> tuple[Manifest, scored.Novelty, Dataset | None]:
        workspace, store, engine = (
            self.workspace,
            self.workspace.output.store,
            self.workspace.engine,
        )
        ledger, before, manifest = self.ledger, None, None
        if ledger and scored.is_readable(store, None, ledger.record, engine):
            manifest, is_mending = workspace.update(sources, is_mending), False
            is_alike = ledger.rules == _rules(manifest)
            if is_alike and scored.is_readable(store, manifest, ledger.record, engine):
                before = ledger.record
        if not manifest or before is None:
            earlier = self._as_last_scored(sources, is_mending)
            before = scored.compare(store, earlier, {}, engine).record if earlier else {}
            manifest = workspace.update(sources, is_mending and not earlier)
        found = scored.compare(store, manifest, before, engine)
        if not found.new_rows:
            return manifest, found, None
        # A user's cluster rests on the earlier sessions too.
        shards = None if workspace.config.model.per == "user" else found.new_rows
        dataset = workspace.open(manifest, shards=shards)
        return manifest, found, dataset.only(partial(scored.marked, found.new_rows))

    def _as_last_scored(self, sources: Sequence[LogSource], is_mending: bool) -> Manifest | None:
        """Without digests, the store is first brought to where it stood, as far as files remain."""
        workspace = self.workspace
        if self.seen is None:
            workspace.progress.warn("The record of scored files is lost. All sessions are scored.")
        manifest = None if is_mending else workspace.catalog.read()
        stored = manifest and [file.identity for file in manifest.files]
        if not (manifest and stored == self.seen and is_current(manifest, workspace.config)):
            if not (remaining := self._still_there(sources)):
                return None
            try:
                manifest = workspace.update(remaining, is_mending)
            except LogError:  # They held no session; or the whole log will fail in the same way.
                return None
        return manifest if manifest.has_extents else workspace.preparer.recounted(manifest)

    def _still_there(self, sources: Sequence[LogSource]) -> list[LogSource]:
        known = recognise(sources, (FileEntry(**file._asdict()) for file in self.seen or ()))
        return [source for source, entry in zip(sources, known, strict=True) if entry]


def _rules(manifest: Manifest) -> str:
    return f"{manifest.read_fingerprint} {manifest.reduce_fingerprint}"


def _digest_files(store: Storage) -> list[str]:
    return [name for name in store.sizes() if name.startswith(scored.KIND) and OWN_NAME.match(name)]
