"""The default search: grow the mixture a cluster at a time, race the starts, improve the winner."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from streammix.config import FitSettings
from streammix.fitting.em import Ascent, Limits, Problem, single_cluster
from streammix.fitting.ladder import Ladder
from streammix.fitting.race import Race
from streammix.fitting.rare import rare_cluster
from streammix.fitting.starts import Starts
from streammix.fitting.stopping import choose_tolerance
from streammix.models.family import Family
from streammix.store.samples import Sessions

_START_CELLS = 8_000_000  # Starts times clusters times columns; very large models get fewer starts.
_BRIEF_START_CELLS = 400_000  # The same for a brief search, of which a run makes dozens.
_FEWEST_STARTS = 4  # Two splits and two seeded ones.
_PATIENCE = 2  # Rounds of moves without gain; a third has rarely found anything.
_MOST_ROUNDS = 8  # It bounds the time on logs with endless small gains.
_BRIEF_ROUNDS = 1  # The first mends a cluster that is plainly misplaced; later ones gain little.
_MOST_ATTEMPTS = 3  # One in five ends in a poor basin on a hard log, so three seldom all do.
_REAL_GAIN = 10  # Tolerances; less may be the same optimum, climbed a little further.
_CHEAP_ENTRIES = 100_000  # Up to here, a round of moves takes a fraction of a second.
_WITHIN_SIGHT = 0.5  # Of BIC's price. Moves do not double what a cluster gains.
_RIVAL_SHARE = 0.1  # Of the best split's gain. A rare cluster's bound is loose, but not looser.


class Search:
    def __init__(
        self,
        sessions: Sessions,
        family: Family,
        settings: FitSettings,
        ladder: Ladder | None = None,
        brief: bool = False,
    ) -> None:
        """brief: for a fit that held-out sessions will judge, and not BIC."""
        self._sessions, self._family, self._settings = sessions, family, settings
        self._ladder, self._brief = ladder, brief

    @cached_property
    def race(self) -> Race:
        tolerance = choose_tolerance(self._settings, self._sessions.sessions)
        ladder = self._ladder or Ladder.build(self._sessions, self._settings.seed)
        return Race(self._family, ladder, Limits(tolerance, self._settings.max_iterations))

    @cached_property
    def _starts(self) -> Starts:
        ladder = self.race.ladder
        return Starts(self._family, ladder.smallest, ladder.levels[0], len(self._sessions.labelled))

    def best(self, clusters: int, parent: Ascent | None) -> tuple[Ascent, int]:
        """The first of the contenders."""
        found, tried = self.contenders(clusters, parent)
        return found[0], tried

    def contenders(
        self, clusters: int, parent: Ascent | None, wanted: bool = True
    ) -> tuple[list[Ascent], int]:
        """The best fits, best first, and the number of starts tried.

        If all the data are in memory there is one, and it has converged. The parent has one cluster
        fewer. wanted: whether the fit is a candidate, and not only a step toward more clusters.
        """
        if clusters == 1:
            return [single_cluster(Problem(self._family, self.race.ladder.largest))], 1
        random = np.random.default_rng([self._settings.seed, clusters])
        found, tried = self._raced(clusters, parent, random), self._count(clusters)
        rare = self._promising_rare(parent, found[0]) if parent else []
        if self.race.ladder.is_whole:
            found, rare = self.race.distinct(found + self.race.finish(rare)), []
        if found[0].starts < tried / 2:  # Where most starts agree, moves find nothing.
            found, attempts = self._searched_harder(found, parent, wanted, random)
            tried *= attempts
        # A sample may hold none of a rare cluster, which must therefore pass it by.
        return sorted(self.race.contenders(found) + rare, key=lambda each: -each.objective), tried

    def _promising_rare(self, parent: Ascent, best: Ascent) -> list[Ascent]:
        if self._brief or not self._is_sampled:
            return []
        rare, gain = self.rare(parent)
        split = (best.objective - parent.objective) * self.race.beats_chance(best, parent)
        if gain <= max(_WITHIN_SIGHT * self._price(best.clusters), _RIVAL_SHARE * split):
            return []
        return [
            replace(rare, objective=(parent.objective + gain if split else best.objective + gain))
        ]

    def _searched_harder(
        self, found: list[Ascent], parent: Ascent | None, wanted: bool, random: np.random.Generator
    ) -> tuple[list[Ascent], int]:
        """The optima, best first; and the number of attempts."""
        if self._brief or not (self._is_sampled and self._within_sight(found[0], parent)):
            return self._improved(found, parent, random), 1
        found = self._improved(found, parent, random, patience=1)
        if not wanted:
            return found, 1
        # Moves explore one basin, as one sample sees it. So begin again, until two attempts meet.
        for attempt in range(1, _MOST_ATTEMPTS):
            again = Search(
                self._sessions, self._family, self._settings, self.race.ladder.redrawn(attempt)
            )
            rivals = again._raced(found[0].clusters, parent, random)
            rivals = again._improved(rivals, parent, random, patience=1)
            met = abs(rivals[0].objective - found[0].objective) < self._real_gain
            found = self.race.distinct(found + rivals)
            if met:
                return found, attempt + 1
        return self._improved(found, parent, random), _MOST_ATTEMPTS

    def _raced(
        self, clusters: int, parent: Ascent | None, random: np.random.Generator
    ) -> list[Ascent]:
        """The optima that fresh starts reach, best first."""
        starts = self._first_starts(clusters, self._count(clusters), parent, random)
        return self.race.finish(self.race.finalists(starts, parent))

    @property
    def _is_sampled(self) -> bool:
        return len(self.race.ladder.shares) > 1 or not self.race.ladder.is_whole

    def contenders_from(self, starts: list[Ascent]) -> list[Ascent]:
        """The best of some good starts; improved by moves, unless they all meet."""
        found = self.race.finish(starts)
        random = np.random.default_rng([self._settings.seed, found[0].clusters])
        return self.race.contenders(self._improved(found, None, random) if found[1:] else found)

    def rare(self, parent: Ascent) -> tuple[Ascent, float]:
        """The parent with a small cluster more, and a lower bound on what that gains."""
        return rare_cluster(self._sessions, self._starts, parent)

    @property
    def _real_gain(self) -> float:
        return _REAL_GAIN * self.race.limits.tolerance

    def _count(self, clusters: int) -> int:
        cells = _BRIEF_START_CELLS if self._brief else _START_CELLS
        affordable = cells // (clusters * self._family.layout.size)
        return min(self._settings.starts, max(affordable, _FEWEST_STARTS * (1 + self._brief)))

    def _first_starts(
        self, clusters: int, count: int, parent: Ascent | None, random: np.random.Generator
    ) -> list[Ascent]:
        starts = self._starts.splits(parent, count // 2, random) if parent else []
        if self._starts.labels:
            guided = math.ceil((count - len(starts)) / 2)
            starts += [self._starts.from_labels(clusters, random) for _ in range(guided)]
        return starts + [self._starts.seeded(clusters, random) for _ in range(count - len(starts))]

    def _improved(
        self,
        found: list[Ascent],
        parent: Ascent | None,
        random: np.random.Generator,
        patience: int = _PATIENCE,
    ) -> list[Ascent]:
        """Best first. A move sets out from the winner, so it is no start that agrees with it."""
        count, failures = self._count(found[0].clusters), 0
        for done in range(_BRIEF_ROUNDS if self._brief else _MOST_ROUNDS):
            if failures == patience or not self._worth_a_round(found[0], parent, done):
                break
            moves = self._starts.moves(found, count, random)
            if self._is_sampled:
                moves += self._starts.swaps(found[0], count // 3, random)
            moves = self.race.challengers([replace(each, starts=0) for each in moves])
            before, rivals = found[0].objective, self.race.finish(moves)
            found = self.race.distinct(found + rivals)[:count]
            improved = found[0].objective - before > self._real_gain
            failures = 0 if improved else failures + 1
        return found

    def _worth_a_round(self, best: Ascent, parent: Ascent | None, rounds: int) -> bool:
        """A count that cannot win gets one round at most."""
        is_cheap = self._sessions.entries <= _CHEAP_ENTRIES and not self._brief
        return self._within_sight(best, parent) or (rounds == 0 and is_cheap)

    def _within_sight(self, best: Ascent, parent: Ascent | None) -> bool:
        if not parent:
            return True
        least = _WITHIN_SIGHT * self._price(best.clusters)
        return best.objective - parent.objective >= least and self.race.beats_chance(best, parent)

    def _price(self, clusters: int) -> float:
        """What BIC asks of the last cluster; if brief, twice what chance could give it."""
        if self._brief:
            return 2.0 * np.count_nonzero(self._family.pooled)
        added = self._family.parameter_count(clusters) - self._family.parameter_count(clusters - 1)
        return added * math.log(self._sessions.weight) / 2
