"""Fitting every family and cluster count that the settings ask for, and choosing one."""

from dataclasses import dataclass, replace

import numpy as np

from streammix.config import Config
from streammix.errors import ConfigError
from streammix.fitting import heldout
from streammix.fitting.candidates import Candidate
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.contexts import MOST_TELLING_PAIRS
from streammix.fitting.cross_fitting import refit, validate
from streammix.fitting.fitter import Contest, Fitter, path_to
from streammix.fitting.growth import Growth
from streammix.fitting.halves import Halves, TooFewSessionsError
from streammix.fitting.memory import check_memory
from streammix.fitting.validation import Validation
from streammix.models.dwells import families_for
from streammix.models.family import Family
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage
from streammix.progress import Progress
from streammix.store.dataset import Dataset
from streammix.store.long_contexts import at_order
from streammix.wording import counted, listed

_USUAL_COUNTS = 5  # What `auto` tries where the criterion would never stop.


@dataclass(frozen=True)
class Selection:
    candidates: list[Candidate]
    """By family, and then by count."""
    chosen: Candidate
    held_out: dict[Candidate, heldout.HeldOut]
    validation: Validation | None = None
    """Of the chosen family."""


@dataclass(frozen=True)
class Selector:
    config: Config
    progress: Progress
    checkpoints: Checkpoints
    previous: Model | None = None
    """A model to start from."""

    def select(self, dataset: Dataset) -> Selection:
        settings = self.config.model
        dataset = at_order(dataset, settings.stored_order)
        columns = dataset.layout.size
        if settings.order == "auto":
            columns = min(columns, dataset.layout.first_order.size + MOST_TELLING_PAIRS)
        check_memory(self.config, columns, self._counts(dataset))
        if not (settings.chosen_by_halves or settings.stability):
            return self._by_criterion(dataset)
        try:
            halves = Halves.draw(dataset, self.config)
        except TooFewSessionsError as error:
            self.progress.warn(f"{error} So BIC chooses, and nothing says how stable a cluster is.")
            plain = self.config.model_copy(update={"model": settings.without_halves()})
            first_order = dataset.with_contexts(dataset.layout.first_order.contexts.longer)
            return replace(self, config=plain).select(first_order)
        if settings.chosen_by_halves:
            return self._by_halves(dataset, halves)
        selection = self._by_criterion(dataset)
        growth = Growth(halves, replace(selection.chosen.family, ties=None))
        path = list(path_to(self._counts(dataset), max(len(dataset.labelled), 1)))
        return replace(selection, validation=validate(growth, path, False, self.progress))

    def _by_halves(self, dataset: Dataset, halves: Halves) -> Selection:
        settings, counts = self.config.model, self._counts(dataset)
        path, stops = list(path_to(counts, max(len(dataset.labelled), 1))), self._grows(dataset)
        found = [
            validate(Growth(halves, family), path, stops, self.progress)
            for family in families(self.config, dataset)
        ]
        validation = max(
            found, key=lambda own: max(map(own.growth.log_likelihood, own.trials.values()))
        )
        counts = [count for count in counts if count in validation.trials]
        chosen = None
        if settings.criterion == "predictive":
            chosen = max([counts[0], *(count for count in validation.earned if count in counts)])
        self.progress.begin("Refitting on all sessions", len(counts))
        trials = [validation.trials[count] for count in counts]
        fitter, candidates = refit(self._fitter(dataset), trials, chosen)
        scores = [validation.held_out(count) for count in counts]
        if chosen:
            index = counts.index(chosen)
        elif settings.criterion == "heldout":
            least = settings.min_gain * halves.visits_a_session
            index = heldout.simplest_good_enough(candidates, scores, least)
        else:
            index = int(np.argmax([each.criteria[settings.criterion] for each in candidates]))
        candidates[index] = fitter.polished(candidates[index])
        held_out = dict(zip(candidates, scores, strict=True))
        return Selection(candidates, candidates[index], held_out, validation)

    def _by_criterion(self, dataset: Dataset) -> Selection:
        settings, fitter = self.config.model, self._fitter(dataset)
        if settings.criterion != "heldout":
            candidates = self._fit_all(fitter)
            index = int(np.argmax([each.criteria[settings.criterion] for each in candidates]))
            candidates[index] = fitter.polished(candidates[index])
            return Selection(candidates, candidates[index], {})
        training, testing = heldout.split(dataset, self.config.fit.seed)
        trained = self._fit_all(self._fitter(training))
        scores = heldout.compare(trained, testing)
        visits = testing.pooled[testing.layout.visit_columns].sum() / testing.weight
        index = heldout.simplest_good_enough(trained, scores, settings.min_gain * visits)
        self.progress.begin("Refitting on all sessions", 1)
        candidates = fitter.finish(
            [
                Contest(
                    replace(each.family, pooled=dataset.pooled), [each.ascent], each.starts_tried
                )
                for each in trained
            ],
            favourite=trained[index].clusters,
        )
        self.progress.advance()
        candidates[index] = fitter.polished(candidates[index])
        return Selection(candidates, candidates[index], dict(zip(candidates, scores, strict=True)))

    def _fitter(self, dataset: Dataset) -> Fitter:
        return Fitter(dataset, self.config, self.progress, self.previous)

    def _fit_all(self, fitter: Fitter) -> list[Candidate]:
        counts, tried = self._counts(fitter.dataset), families(self.config, fitter.dataset)
        return [
            each for family in tried for each in fitter.search(family, counts, self.checkpoints)
        ]

    def _grows(self, dataset: Dataset) -> bool:
        settings = self.config.model
        free = settings.clusters == "auto" and not (self.previous or dataset.labelled)
        return free and settings.criterion == "predictive"

    def _counts(self, dataset: Dataset) -> list[int]:
        wanted, labels = self.config.model.clusters, len(dataset.labelled)
        if wanted == "auto":
            if self.previous or labels:
                return [max(self.previous.clusters if self.previous else 0, labels)]
            most = self.config.model.max_clusters if self._grows(dataset) else _USUAL_COUNTS
            return [count for count in range(1, most + 1) if count <= dataset.sessions]
        if wanted[0] < labels:
            raise ConfigError(
                f"model.clusters asks for {wanted[0]}, but the log has {labels} labels "
                f"({listed(dataset.labelled, 6)}). Ask for {labels} or more, or for auto."
            )
        if wanted[-1] > dataset.sessions:
            raise ConfigError(
                f"model.clusters asks for {wanted[-1]} clusters, but there are only "
                f"{counted(dataset.sessions, self.config.model.per)} to fit. "
                "Ask for fewer, or check input.session."
            )
        return wanted


def families(config: Config, dataset: Dataset) -> list[Family]:
    settings = config.model
    plain = Family(
        dataset.layout,
        dataset.pooled,
        repeats=not config.merges_repeats,
        exit=settings.exit,
        shrinkage=Shrinkage.uniform(0.0 if settings.shrinkage == "auto" else settings.shrinkage),
    )
    return [
        replace(plain, dwell=each.on(dataset.layout))
        for each in families_for(settings, dataset.resolution)
    ] or [plain]
