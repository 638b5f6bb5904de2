"""Successive halving: all starts run on a small sample, and the better ones on larger samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streammix.engines.passes import Data
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.models.family import Family
from streammix.store.dataset import Dataset
from streammix.store.samples import Drawn, as_data, draw_sample

_FEWEST_SESSIONS, _FEWEST_ENTRIES = 2000, 50_000
_ENTRIES_A_COLUMN = 20
_GROWTH = 4
_ENTRIES_IN_MEMORY = 5_000_000  # Fixed, so that the memory setting changes no result.
_RUNG_ITERATIONS = (12, 30, 60)
_KEPT_SHARE = 0.4
_SAMPLE_TOLERANCE = 0.2  # In a sample's own log-likelihood, whose noise is far larger.
_SAME_OPTIMUM = 2  # Tolerances apart.
_FAR_BEHIND = 5  # Roots of the sample's visits; a visit's noise between two fits is less than 1.


@dataclass(frozen=True)
class Ladder:
    """Nested samples, weighted to stand for all sessions; the last level is all sessions."""

    levels: list[Data]
    smallest: Drawn

    @classmethod
    def build(cls, dataset: Dataset, salt: int) -> "Ladder":
        entries = max(_FEWEST_ENTRIES, _ENTRIES_A_COLUMN * dataset.layout.size)
        largest = _ENTRIES_IN_MEMORY / dataset.entries
        share = min(max(_FEWEST_SESSIONS / dataset.sessions, entries / dataset.entries), largest)
        share = max(share, 20 / dataset.sessions)  # However long they are, there must be some.
        shares: list[float] = []
        while share < 0.5 and (share <= largest or not shares):
            shares.append(share)
            share *= _GROWTH
        if largest >= 1 or not shares:
            shares.append(1.0)
        smallest = draw_sample(dataset, shares[0], salt)
        levels = [as_data(smallest, dataset)]
        levels += [as_data(draw_sample(dataset, share, salt), dataset) for share in shares[1:]]
        return cls(levels if shares[-1] == 1 else [*levels, dataset.data], smallest)


@dataclass(frozen=True)
class Race:
    family: Family
    ladder: Ladder
    limits: Limits

    @property
    def everything(self) -> Problem:
        return Problem(self.family, self.ladder.levels[-1])

    def finalists(self, starts: Sequence[Ascent], parent: Ascent | None) -> list[Ascent]:
        """The best few, as starts for all the data. The parent has one cluster fewer."""
        levels, runs = self.ladder.levels, list(starts)
        for rung, iterations in enumerate(_RUNG_ITERATIONS[:-1]):
            runs = self._best(
                self._climb(0, runs, iterations), 0, _KEPT_SHARE ** (rung + 1) * len(starts)
            )
        if len(levels) == 1:
            return runs
        for level in range(1, len(levels) - 1):
            entrants = [run.restarted() for run in [*runs, *([parent] if parent else [])]]
            runs = self._climb(level, entrants, _RUNG_ITERATIONS[1])
            keep = max(_KEPT_SHARE * len(runs), 3)
            if parent and not self._stands_out(runs, runs.pop(), level):
                keep = 1
            runs = self._within_reach(self._best(runs, level, keep), level)
        return [run.restarted() for run in runs]

    def finish(self, runs: Sequence[Ascent]) -> list[Ascent]:
        """Converged on all the data, best first."""
        return self.distinct(climb(self.everything, runs, self.limits))

    def distinct(self, runs: Sequence[Ascent]) -> list[Ascent]:
        return self._best(runs, len(self.ladder.levels) - 1, len(runs))

    def _stands_out(self, runs: Sequence[Ascent], parent: Ascent, level: int) -> bool:
        """Whether the new cluster gains more on the sample than its parameters would by chance."""
        gain = (max(run.objective for run in runs) - parent.objective) * self._share(level)
        count = self.family.parameter_count
        return gain > 1.5 * (count(parent.clusters + 1) - count(parent.clusters))

    def _within_reach(self, runs: list[Ascent], level: int) -> list[Ascent]:
        """Without the runs that have settled further behind the first than chance explains."""
        visits = self.family.pooled[self.family.layout.visit_columns].sum()
        least = runs[0].objective - _FAR_BEHIND * math.sqrt(visits / self._share(level))
        return [run for run in runs if run.objective >= least or not run.converged]

    def _climb(self, level: int, runs: Sequence[Ascent], iterations: int) -> list[Ascent]:
        limits = Limits(self._tolerance(level), min(iterations, self.limits.iterations))
        return climb(Problem(self.family, self.ladder.levels[level]), runs, limits)

    def _best(self, runs: Sequence[Ascent], level: int, count: float) -> list[Ascent]:
        """Best first, with runs that have met counted as one."""
        best: list[Ascent] = []
        for run in sorted(runs, key=lambda run: -run.objective):
            if best and best[-1].objective - run.objective < _SAME_OPTIMUM * self._tolerance(level):
                best[-1] = replace(best[-1], starts=best[-1].starts + run.starts)
            else:
                best.append(run)
        return best[: math.ceil(count)]

    def _share(self, level: int) -> float:
        return self.ladder.levels[level].sessions / self.ladder.levels[-1].sessions

    def _tolerance(self, level: int) -> float:
        share = self._share(level)
        return self.limits.tolerance if share == 1 else _SAMPLE_TOLERANCE / share
