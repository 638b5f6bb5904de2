"""fit, score and report. Each adds its files to a run that is being built."""

import io
from dataclasses import dataclass, field, replace

from streammix.errors import ModelError
from streammix.fitting.advice import warnings_for
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.drift import beyond_limits, measure_drift
from streammix.fitting.memory import check_memory
from streammix.fitting.naming import to_model
from streammix.fitting.selection import Selector
from streammix.models.file import model_json
from streammix.models.model import Model
from streammix.pipeline import labels
from streammix.pipeline.workspace import Workspace
from streammix.report import report_page
from streammix.results import describing
from streammix.results.assignments import new_states_warning, write_assignments
from streammix.results.export import INTERVALS, read_intervals
from streammix.results.inputs import write_inputs
from streammix.results.odds import describe_odds, separation_warnings
from streammix.results.profiles.describing import find_profiles, profile_warnings
from streammix.results.summary import Summary, write_summary
from streammix.results.trust import judge
from streammix.results.users import write_users
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.membership import rows_to_fit
from streammix.version import __version__
from streammix.wording import counted, listed

_OF_THE_FIT = (
    "criterion",
    "candidates",
    "other_candidates",
    "seconds",
    "warnings",
    "settings",
    "store_reads",
    "classification",
)


@dataclass(frozen=True)
class RunWriter:
    workspace: Workspace
    dataset: Dataset
    folder: Storage
    summary: Summary = field(default_factory=Summary)

    def fit(self, previous: Model | None, checkpoints: Checkpoints) -> Model:
        config, progress, dataset = self.workspace.config, self.workspace.progress, self.dataset
        with progress.stage("fit"):
            if config.model.classify:
                labels.check_labels(dataset)
            rows = rows_to_fit(dataset, config, progress)
            selection = Selector(config, progress, checkpoints, previous).select(rows)
            if checkpoints.resumed:
                progress.note(f"Resumed: {counted(checkpoints.resumed, 'fit')} from a checkpoint.")
            models = {
                candidate: to_model(candidate, rows, config, previous)
                for candidate in selection.candidates
                if candidate.family.dwell == selection.chosen.family.dwell
            }
            if config.model.classify:
                classifier, self.summary.classification = labels.fit_classifier(
                    self.workspace, dataset, models[selection.chosen]
                )
                models = {key: replace(own, classifier=classifier) for key, own in models.items()}
            for model in models.values():
                self.folder.write(f"candidates/{model.clusters}.json", model_json(model))
            model = models[selection.chosen]
            self.adopt(model)
            self.summary.take(describing.describe_fit(selection, config.model.criterion, models))
            for warning in warnings_for(selection, model, dataset, config):
                progress.warn(warning)
            if previous:
                self.summary.drift = measure_drift(model, previous, rows)
                if complaint := beyond_limits(self.summary.drift, config.drift.limits):
                    self.summary.warnings = [complaint]  # The job ends by saying it aloud.
            self.intervals(model)
            self.summary.store_reads = dataset.reads.times
            self.odds(model)
        return model

    def odds(self, model: Model) -> None:
        if odds := describe_odds(model, self.dataset):
            self.summary.covariates = odds
            for warning in separation_warnings(odds):
                self.workspace.progress.warn(warning)

    def intervals(self, model: Model) -> None:
        if not self.workspace.config.model.intervals:
            return
        from streammix.fitting.intervals import find_intervals  # SciPy is slow to load.

        try:
            table = find_intervals(model, self.dataset)
        except ModelError as error:
            self.workspace.progress.warn(str(error))
        else:
            table.write_parquet(file := io.BytesIO())
            self.folder.write(INTERVALS, file.getbuffer())

    def recall(self, fitted: Summary) -> None:
        """Carry on what an earlier summary tells of the fit."""
        self.summary.take(fitted, *_OF_THE_FIT)

    def adopt(self, model: Model) -> None:
        self.folder.write("model.json", model_json(model))
        self.summary.take(describing.describe_model(model))

    def score(self, model: Model) -> None:
        with self.workspace.progress.stage("score"):
            self.assign(model)
            self.profile(model)

    def assign(self, model: Model) -> None:
        progress, dataset = self.workspace.progress, self.dataset
        check_memory(self.workspace.config, dataset.layout.size, [model.clusters], is_fit=False)
        tally = write_assignments(model, dataset, self.folder.child("assignments"), progress)
        self.summary.take(describing.describe_scores(model, dataset, tally))
        if new := self.summary.new_states:
            progress.warn(new_states_warning(new, tally.with_new_states))
        labels.warn_of_lacking_evidence(model, dataset, progress)
        if unknown := [label for label in dataset.labelled if label not in model.names]:
            progress.warn(f"The model has no cluster for the labels {listed(unknown, 5)}; ignored.")

    def profile(self, model: Model) -> None:
        config, progress, summary = self.workspace.config, self.workspace.progress, self.summary
        dataset = self.dataset.under(model)
        summary.profiles = find_profiles(model, dataset, config, bool(summary.candidates))
        if dataset.attributes.user_types:
            summary.users = write_users(model, dataset, self.folder.child("users"), progress)
        for warning in profile_warnings(summary.profiles, dataset):
            progress.warn(warning)

    def report(self, model: Model) -> None:
        with self.workspace.progress.stage("report"):
            self.describe()
            intervals = read_intervals(self.folder)
            page = report_page(model, self.summary, self.dataset, intervals)
            self.folder.write("report.html", page)

    def describe(self) -> None:
        """Bring the summary's account of the log, the settings and the run up to date."""
        progress, summary = self.workspace.progress, self.summary
        summary.take(describing.describe_log(self.dataset))
        if self.dataset.attributes.weight:
            summary.total_weight = self.dataset.weight
        summary.take(describing.describe_dwells(self.dataset))
        summary.take(
            Summary(
                candidates=summary.candidates,
                seconds=summary.seconds | progress.seconds,
                warnings=list(dict.fromkeys(summary.warnings + progress.warnings)),
                version=__version__,
                settings=summary.settings or self.workspace.config.shown(),
            )
        )
        judge(summary)

    def finish(self) -> None:
        self.describe()
        write_inputs(self.folder, self.dataset.manifest)
        write_summary(self.folder, self.summary)
