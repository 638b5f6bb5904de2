"""Successive halving: all starts run on a small sample, and the better ones on larger samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.ladder import Ladder
from streammix.models.family import Family
from streammix.models.layout import ROWS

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
class Race:
    family: Family
    ladder: Ladder
    limits: Limits

    def finalists(self, starts: Sequence[Ascent], parent: Ascent | None) -> list[Ascent]:
        """The best few, as starts for the largest level. The parent has one cluster fewer."""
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
        """The best few of a winner's rearrangements, as starts for the largest level.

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
        """Best first: converged on all the data if that is in memory, or settled on the sample."""
        iterations = self.limits.iterations if self.ladder.is_whole else _SETTLING_ITERATIONS
        return self.distinct(self._climb(-1, ascents, iterations))

    def contenders(self, ascents: list[Ascent]) -> list[Ascent]:
        """Of finished ones, those that could be the best on all the data."""
        return (
            ascents[:1] if self.ladder.is_whole else self._within_reach(ascents, -1)[:_FEWEST_KEPT]
        )

    def beats_chance(self, ascent: Ascent, parent: Ascent) -> bool:
        return self.ladder.is_whole or self._stands_out([ascent], parent, -1)

    def distinct(self, ascents: Sequence[Ascent]) -> list[Ascent]:
        return self._best(ascents, len(self.ladder.levels) - 1, len(ascents))

    def _stands_out(self, ascents: Sequence[Ascent], parent: Ascent, level: int) -> bool:
        """Whether the new cluster gains more on the sample than its parameters would by chance."""
        gain = (max(ascent.objective for ascent in ascents) - parent.objective) * self._share(level)
        count = self.family.parameter_count
        return gain > _CHANCE_GAIN * (count(parent.clusters + 1) - count(parent.clusters))

    def _within_reach(self, ascents: list[Ascent], level: int) -> list[Ascent]:
        """Without those that have settled further behind the first than chance explains."""
        visits = self.family.pooled[self.family.layout.visit_columns].sum()
        least = ascents[0].objective - _FAR_BEHIND * math.sqrt(visits / self._share(level))
        return [ascent for ascent in ascents if ascent.objective >= least or not ascent.converged]

    def _climb(self, level: int, ascents: Sequence[Ascent], iterations: int) -> list[Ascent]:
        limits = Limits(self._tolerance(level), min(iterations, self.limits.iterations))
        return climb(Problem(self.family, self.ladder.levels[level]), ascents, limits)

    def _best(self, ascents: Sequence[Ascent], level: int, count: float) -> list[Ascent]:
        """Best first, with those that have met counted as one."""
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
        return self.ladder.levels[level].sessions / self.ladder.sessions

    def _tolerance(self, level: int) -> float:
        share = self._share(level)
        return self.limits.tolerance if share >= 1 else _SAMPLE_TOLERANCE / share
