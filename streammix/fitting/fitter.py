"""Fitting one family's mixtures to a data set, for several cluster counts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from streammix.config import Config
from streammix.fitting.candidates import Candidate
from streammix.fitting.checkpoints import Checkpoints
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.emem import Emem
from streammix.fitting.finishing import Entrant, Finisher
from streammix.fitting.search import Search
from streammix.fitting.starts import start_sums
from streammix.fitting.state_blocks import find_blocks
from streammix.fitting.stopping import PAPER_TOLERANCE, choose_tolerance
from streammix.models.family import Family
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.store.dataset import Dataset
from streammix.wording import counted

_POLISH = 12  # Iterations; four leaps take nearly all that is left to gain.
_LONGEST_PATH = 12  # Further below a wanted count than this, growing one at a time costs too much.


@dataclass(frozen=True)
class Contest:
    """Starts for all the data, of one family and count."""

    family: Family
    starts: list[Ascent]
    tried: int
    is_finished: bool = False
    """Whether its one start has converged on all the data already."""
    tolerance: float = 0.0
    """If a looser one than the usual will do."""


@dataclass(frozen=True, eq=False)
class Fitter:
    dataset: Dataset
    config: Config
    progress: Progress
    previous: Model | None
    """A model to start from."""

    @cached_property
    def finisher(self) -> Finisher:
        return Finisher(self.dataset, self.config.fit.seed)

    @property
    def limits(self) -> Limits:
        settings = self.config.fit
        tolerance = choose_tolerance(settings, self.dataset.sessions)
        return Limits(tolerance, settings.max_iterations, accelerate=settings.search == "auto")

    def search(
        self, family: Family, counts: list[int], checkpoints: Checkpoints
    ) -> list[Candidate]:
        name = family.dwell.name if family.dwell else "discrete"
        self.progress.begin(f"Fitting {name} mixtures", len(counts))
        contests = []
        for contest in self._contests(family, counts, name, checkpoints):
            contests.append(contest)
            self.progress.advance()
        candidates = [self.with_blocks(each) for each in self.finish(contests)]
        for each in candidates:
            log_likelihood = each.ascent.log_likelihood
            self.progress.note(
                f"{counted(each.clusters, 'cluster')}: log-likelihood {log_likelihood:,.2f}"
            )
        return candidates

    def from_previous(self, family: Family) -> Contest:
        assert self.previous
        dataset = self.dataset.with_contexts(family.layout.contexts.longer)
        return Contest(family, [Ascent(start_sums(self.previous, dataset))], 1)

    def finish(self, contests: Sequence[Contest], favourite: int | None = None) -> list[Candidate]:
        """favourite: a count that is chosen already, so that no other can win."""
        limits, entrants = self.limits, {}
        for at, contest in enumerate(contests):
            price, tolerance = (
                self._price(contest, favourite),
                max(limits.tolerance, contest.tolerance),
            )
            starts = [] if contest.is_finished else contest.starts
            if starts and starts[0].clusters == 1:
                starts = [Ascent(contest.family.pooled[None])]
            entrants[at] = [
                Entrant(contest.family, each.restarted(), tolerance, price) for each in starts
            ]
        everyone = [each for own in entrants.values() for each in own]
        finished = dict(zip(everyone, self._finished(everyone, limits), strict=True))
        candidates = []
        for contest, own in zip(contests, entrants.values(), strict=True):
            ascents = [finished[each] for each in own] or contest.starts
            best = max(ascents, key=lambda each: each.objective)
            met = sum(
                each.starts
                for each in ascents
                if best.objective - each.objective < 2 * limits.tolerance
            )
            best = replace(best, starts=met)
            candidates.append(Candidate(contest.family, best, self.dataset.sessions, contest.tried))
        return candidates

    def polished(self, candidate: Candidate) -> Candidate:
        """The automatic tolerance is enough to choose by; the winner gets a few steps more."""
        settings, ascent = self.config.fit, candidate.ascent
        is_loose = settings.tolerance == "auto" and self.limits.tolerance > PAPER_TOLERANCE
        steps = min(_POLISH, settings.max_iterations - 1 - len(ascent.trace))
        if not (is_loose and ascent.converged and ascent.clusters > 1 and steps > 0):
            return candidate
        (ascent,) = self.finisher.finish(
            [Entrant(candidate.family, ascent, PAPER_TOLERANCE)], steps
        )
        return replace(candidate, ascent=replace(ascent, converged=True))

    def with_blocks(self, candidate: Candidate) -> Candidate:
        if not (direction := self.config.model.blocks):
            return candidate
        dataset = self.dataset.with_contexts(candidate.family.layout.contexts.longer)
        return find_blocks(candidate, dataset, direction, self.limits)

    def _finished(self, entrants: list[Entrant], limits: Limits) -> list[Ascent]:
        if limits.accelerate and entrants:
            return self.finisher.finish(entrants, limits.iterations)
        views = (
            self.dataset.with_contexts(each.family.layout.contexts.longer) for each in entrants
        )
        return [
            climb(Problem(each.family, view.data), [each.ascent], limits)[0]
            for each, view in zip(entrants, views, strict=True)
        ]

    def _price(self, contest: Contest, favourite: int | None) -> float:
        clusters, sessions = contest.starts[0].clusters, self.dataset.sessions
        if favourite:
            return 0 if clusters == favourite else 1e3 * sessions
        each = {"aic": 1.0, "heldout": 0.0}.get(self.config.model.criterion, math.log(sessions) / 2)
        return each * contest.family.parameter_count(clusters)

    def _contests(
        self, family: Family, counts: list[int], name: str, checkpoints: Checkpoints
    ) -> Iterator[Contest]:
        settings, known = self.config.fit, self.previous.clusters if self.previous else None
        wanted = [count for count in counts if count != known]
        emem = Emem(Problem(family, self.dataset.data), wanted, settings)
        if settings.search == "auto":
            wanted = list(path_to(wanted, max(len(self.dataset.labelled), 1)))
        parent = None
        for count in sorted({*counts, *wanted}):
            if count == known and count in counts:
                contest = self.from_previous(family)
                if count + 1 in wanted:  # A parent must have an objective to beat.
                    contest = replace(
                        contest, starts=self._search(family).race.finish(contest.starts)
                    )
            elif saved := checkpoints.load(f"{name}-{count}"):
                is_finished = settings.search == "emem" or self._search(family).race.ladder.is_whole
                contest = Contest(family, *saved, is_finished=is_finished)
            elif settings.search == "emem":
                best, tried = emem.best(count)
                contest = Contest(family, [best], tried, is_finished=True)
                checkpoints.save(f"{name}-{count}", [best], tried)
            else:
                search, grows = self._search(family), parent and parent.clusters == count - 1
                found, tried = search.contenders(count, parent if grows else None, count in counts)
                contest = Contest(family, found, tried, is_finished=search.race.ladder.is_whole)
                checkpoints.save(f"{name}-{count}", found, tried)
            parent = contest.starts[0]
            if count in counts:
                yield contest

    def _search(self, family: Family) -> Search:
        return Search(self.dataset, family, self.config.fit, self.finisher.ladder(family.layout))


def path_to(counts: Sequence[int], fewest: int) -> Iterator[int]:
    """The counts, and those below them that their starts grow from."""
    for below, count in zip([fewest - 1, *counts], counts, strict=False):
        yield from range(below + 1 if count - below <= _LONGEST_PATH else count, count + 1)
