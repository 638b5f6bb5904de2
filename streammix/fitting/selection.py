"""Fitting every family and cluster count that the settings ask for, and choosing one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streammix.config import Config, FitSettings
from streammix.errors import ConfigError
from streammix.fitting import heldout
from streammix.fitting.candidates import Candidate
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.cross_fitting import Refitter, validate
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.emem import Emem
from streammix.fitting.growth import Growth
from streammix.fitting.halves import Halves, TooFewSessionsError
from streammix.fitting.memory import check_memory
from streammix.fitting.search import Search
from streammix.fitting.starts import start_sums
from streammix.fitting.state_blocks import find_blocks
from streammix.fitting.stopping import PAPER_TOLERANCE, choose_tolerance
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
_POLISH = 12  # Iterations; four leaps take nearly all that is left to gain.
_LONGEST_PATH = 12  # Further below a wanted count than this, growing one at a time costs too much.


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
        check_memory(self.config, dataset.layout.size, self._counts(dataset))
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
        path = list(_path_to(self._counts(dataset), max(len(dataset.labelled), 1)))
        return replace(selection, validation=validate(growth, path, False, self.progress))

    def _by_halves(self, dataset: Dataset, halves: Halves) -> Selection:
        settings, counts = self.config.model, self._counts(dataset)
        path, stops = list(_path_to(counts, max(len(dataset.labelled), 1))), self._grows(dataset)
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
        candidates, trials = [], [validation.trials[count] for count in counts]
        for candidate in Refitter(dataset, self.config, self.previous).candidates(trials, chosen):
            candidates.append(self._with_blocks(candidate, dataset))
            self.progress.advance()
        scores = [validation.held_out(count) for count in counts]
        if chosen:
            index = counts.index(chosen)
        elif settings.criterion == "heldout":
            least = settings.min_gain * halves.visits_a_session
            index = heldout.simplest_good_enough(candidates, scores, least)
        else:
            index = int(np.argmax([each.criteria[settings.criterion] for each in candidates]))
        candidates[index] = self._polish(candidates[index], dataset)
        held_out = dict(zip(candidates, scores, strict=True))
        return Selection(candidates, candidates[index], held_out, validation)

    def _by_criterion(self, dataset: Dataset) -> Selection:
        settings = self.config.model
        if settings.criterion != "heldout":
            candidates = self._fit_all(dataset)
            index = int(np.argmax([each.criteria[settings.criterion] for each in candidates]))
            candidates[index] = self._polish(candidates[index], dataset)
            return Selection(candidates, candidates[index], {})
        training, testing = heldout.split(dataset, self.config.fit.seed)
        trained = self._fit_all(training)
        scores = heldout.compare(trained, testing)
        visits = testing.pooled[testing.layout.visit_columns].sum() / testing.weight
        index = heldout.simplest_good_enough(trained, scores, settings.min_gain * visits)
        self.progress.begin("Refitting on all sessions", len(trained))
        candidates = [self._refit(candidate, dataset) for candidate in trained]
        candidates[index] = self._polish(candidates[index], dataset)
        return Selection(candidates, candidates[index], dict(zip(candidates, scores, strict=True)))

    def _fit_all(self, dataset: Dataset) -> list[Candidate]:
        counts, candidates = self._counts(dataset), []
        for family in families(self.config, dataset):
            name = family.dwell.name if family.dwell else "discrete"
            self.progress.begin(f"Fitting {name} mixtures", len(counts))
            for ascent, tried in self._fit_family(dataset, family, counts, name):
                candidate = Candidate(family, ascent, dataset.sessions, tried)
                candidate = self._with_blocks(candidate, dataset)
                candidates.append(candidate)
                self.progress.note(
                    f"{counted(ascent.clusters, 'cluster')}: "
                    f"log-likelihood {candidate.ascent.log_likelihood:,.2f}"
                )
                self.progress.advance()
        return candidates

    def _with_blocks(self, candidate: Candidate, dataset: Dataset) -> Candidate:
        if not (direction := self.config.model.blocks):
            return candidate
        dataset = dataset.with_contexts(candidate.family.layout.contexts.longer)
        return find_blocks(candidate, dataset, direction, _limits(self.config.fit, dataset))

    def _fit_family(
        self, dataset: Dataset, family: Family, counts: list[int], name: str
    ) -> Iterator[tuple[Ascent, int]]:
        """For each count, the best run and the number of starts tried."""
        settings, found = self.config.fit, {}
        if self.previous and self.previous.clusters in counts:
            start = Ascent(start_sums(self.previous, dataset))
            ascent = climb(Problem(family, dataset.data), [start], _limits(settings, dataset))[0]
            found[ascent.clusters] = ascent, 1
        wanted = [count for count in counts if count not in found]
        if settings.search == "auto":
            search: Search | Emem = Search(dataset, family, settings)
            wanted = list(_path_to(wanted, max(len(dataset.labelled), 1)))
        else:
            search = Emem(Problem(family, dataset.data), wanted, settings)
        parent = None
        for count in sorted({*found, *wanted}):
            result = found.get(count) or self.checkpoints.load(f"{name}-{count}")
            if not result:
                result = search.best(
                    count,
                    parent if parent and parent.clusters == count - 1 else None,
                    count in counts,
                )
                self.checkpoints.save(f"{name}-{count}", *result)
            parent = result[0]
            if count in counts:
                yield result

    def _refit(self, candidate: Candidate, dataset: Dataset) -> Candidate:
        family = replace(candidate.family, pooled=dataset.pooled)
        start, limits = candidate.ascent.restarted(), _limits(self.config.fit, dataset)
        ascent = climb(Problem(family, dataset.data), [start], limits)[0]
        self.progress.advance()
        return replace(candidate, family=family, ascent=ascent, sessions=dataset.sessions)

    def _polish(self, candidate: Candidate, dataset: Dataset) -> Candidate:
        """The automatic tolerance is enough to choose by; the winner gets a few steps more."""
        settings, ascent = self.config.fit, candidate.ascent
        loose = choose_tolerance(settings, dataset.sessions) > PAPER_TOLERANCE
        if not (
            loose and settings.tolerance == "auto" and ascent.converged and ascent.clusters > 1
        ):
            return candidate
        limits = Limits(
            PAPER_TOLERANCE, min(len(ascent.trace) + _POLISH, settings.max_iterations - 1)
        )
        data = dataset.with_contexts(candidate.family.layout.contexts.longer).data
        ascent = climb(Problem(candidate.family, data), [ascent], limits)[0]
        return replace(candidate, ascent=replace(ascent, converged=True))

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
                f"{counted(dataset.sessions, 'session')} to fit. "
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


def _limits(settings: FitSettings, dataset: Dataset) -> Limits:
    tolerance = choose_tolerance(settings, dataset.sessions)
    return Limits(tolerance, settings.max_iterations, accelerate=settings.search == "auto")


def _path_to(counts: Sequence[int], fewest: int) -> Iterator[int]:
    """The counts, and those below them that their starts grow from."""
    for below, count in zip([fewest - 1, *counts], counts, strict=False):
        yield from range(below + 1 if count - below <= _LONGEST_PATH else count, count + 1)
