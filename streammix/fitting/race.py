"""Successive halving: all starts run on a small sample, and the better ones on larger samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streammix.engines.passes import Data
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.models.family import Family
from streammix.models.layout import ROWS
from streammix.store.row_blocks import MemoryBlock
from streammix.store.samples import Sessions, as_data, draw_sample

# The smallest sample has at least so much, or good and bad starts could not be told apart on it.
_FEWEST_SESSIONS, _FEWEST_ENTRIES, _ENTRIES_A_COLUMN = 2000, 50_000, 20
_SESSIONS_HOWEVER_LONG = 20  # A few for each cluster, even if that breaks the limit on memory.
_GROWTH = 4  # Each level halves the noise of the one before.
_LARGEST_SHARE = 0.5  # A larger sample saves too little over all the data.
_ENTRIES_IN_MEMORY = 5_000_000  # Fixed, so that the memory setting changes no result.
# Starts show their promise within a dozen iterations, and nearly all have settled by thirty.
_FIRST_ITERATIONS, _SETTLING_ITERATIONS = 12, 30
_KEPT_SHARE = 0.4  # About one over the growth in cost from rung to rung, so each costs the same.
_FEWEST_KEPT = 3  # A sample's ranking of the first few is mostly noise.
_SAMPLE_TOLERANCE = 0.2  # In a sample's own log-likelihood, whose noise is far larger.
_SAME_OPTIMUM = 2  # Tolerances apart, since each of two ascents may stop one short.
_FAR_BEHIND = 5  # Roots of the sample's visits; a visit's noise between two fits is less than 1.
_SETTLING_ENTRIES = 150_000  # A pass over so many costs about what the M-step beside it does.
_REVIVAL = 0.02  # Of the pooled chain: enough to lift a count off the floor, and gone in a step.
_CHANCE_GAIN = 1.5  # A needless parameter gains 1/2; the best of many starts, up to thrice that.


@dataclass(frozen=True)
class Ladder:
    """Nested samples, weighted to stand for all sessions; the last level is all sessions."""

    levels: list[Data]
    smallest: MemoryBlock

    @classmethod
    def build(cls, dataset: Sessions, salt: int) -> "Ladder":
        entries = max(_FEWEST_ENTRIES, _ENTRIES_A_COLUMN * dataset.layout.size)
        largest = _ENTRIES_IN_MEMORY / dataset.entries
        share = min(max(_FEWEST_SESSIONS / dataset.sessions, entries / dataset.entries), largest)
        share = max(share, _SESSIONS_HOWEVER_LONG / dataset.sessions)
        shares: list[float] = []
        while share < _LARGEST_SHARE and (share <= largest or not shares):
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
        levels, ascents = self.ladder.levels, list(starts)
        for rung, iterations in enumerate((_FIRST_ITERATIONS, _SETTLING_ITERATIONS)):
            ascents = self._best(
                self._climb(0, ascents, iterations), 0, _KEPT_SHARE ** (rung + 1) * len(starts)
            )
        if len(levels) == 1:
            return ascents
        for level in range(1, len(levels) - 1):
            entrants = [ascent.restarted() for ascent in [*ascents, *([parent] if parent else [])]]
            ascents = self._climb(level, entrants, _SETTLING_ITERATIONS)
            keep = max(_KEPT_SHARE * len(ascents), _FEWEST_KEPT)
            if parent and not self._stands_out(ascents, ascents.pop(), level):
                keep = 1
            ascents = self._within_reach(self._best(ascents, level, keep), level)
        return [ascent.restarted() for ascent in ascents]

    def challengers(self, moves: Sequence[Ascent]) -> list[Ascent]:
        """The best few of a winner's rearrangements, as starts for all the data.

        Those that go on to beat it mostly lag at first, behind those that fall back into it, and a
        small sample prefers whatever fits its own noise. So all settle, on a larger sample.
        """
        levels, ascents = self.ladder.levels, list(moves)
        if len(levels) == 1:
            return self.finalists(moves, None)
        affordable = [
            at for at, each in enumerate(levels[:-1]) if each.entries <= _SETTLING_ENTRIES
        ]
        first = max(affordable, default=0)
        for level in range(first, len(levels) - 1):
            iterations = _SETTLING_ITERATIONS if level == first else _FIRST_ITERATIONS
            ascents = self._climb(level, ascents, iterations)
            keep = max(_KEPT_SHARE**2 * len(ascents), _FEWEST_KEPT)
            ascents = [self._revived(each) for each in self._best(ascents, level, keep)]
        return ascents

    def _revived(self, ascent: Ascent) -> Ascent:
        """A jump that a sample lacks gets the floor, from which EM would never lift it."""
        pooled = self.family.pooled
        usual = ascent.sums[:, [ROWS]] / pooled[ROWS] * pooled
        return Ascent(ascent.sums + _REVIVAL * (usual - ascent.sums), starts=ascent.starts)

    def finish(self, ascents: Sequence[Ascent]) -> list[Ascent]:
        """Converged on all the data, best first."""
        return self.distinct(climb(self.everything, ascents, self.limits))

    def distinct(self, ascents: Sequence[Ascent]) -> list[Ascent]:
        return self._best(ascents, len(self.ladder.levels) - 1, len(ascents))

    def _stands_out(self, ascents: Sequence[Ascent], parent: Ascent, level: int) -> bool:
        """Whether the new cluster gains more on the sample than its parameters would by chance."""
        gain = (max(ascent.objective for ascent in ascents) - parent.objective) * self._share(level)
        count = self.family.parameter_count
        return gain > _CHANCE_GAIN * (count(parent.clusters + 1) - count(parent.clusters))

    def _within_reach(self, ascents: list[Ascent], level: int) -> list[Ascent]:
        """Without the runs that have settled further behind the first than chance explains."""
        visits = self.family.pooled[self.family.layout.visit_columns].sum()
        least = ascents[0].objective - _FAR_BEHIND * math.sqrt(visits / self._share(level))
        return [ascent for ascent in ascents if ascent.objective >= least or not ascent.converged]

    def _climb(self, level: int, ascents: Sequence[Ascent], iterations: int) -> list[Ascent]:
        limits = Limits(self._tolerance(level), min(iterations, self.limits.iterations))
        return climb(Problem(self.family, self.ladder.levels[level]), ascents, limits)

    def _best(self, ascents: Sequence[Ascent], level: int, count: float) -> list[Ascent]:
        """Best first, with runs that have met counted as one."""
        best: list[Ascent] = []
        for ascent in sorted(ascents, key=lambda ascent: -ascent.objective):
            if best and best[-1].objective - ascent.objective < _SAME_OPTIMUM * self._tolerance(
                level
            ):
                best[-1] = replace(best[-1], starts=best[-1].starts + ascent.starts)
            else:
                best.append(ascent)
        return best[: math.ceil(count)]

    def _share(self, level: int) -> float:
        return self.ladder.levels[level].sessions / self.ladder.levels[-1].sessions

    def _tolerance(self, level: int) -> float:
        share = self._share(level)
        return self.limits.tolerance if share == 1 else _SAMPLE_TOLERANCE / share
