"""The default search: grow the mixture a cluster at a time, race the starts, improve the winner."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from streammix.config import FitSettings
from streammix.fitting.em import Ascent, Limits, Problem, single_cluster
from streammix.fitting.race import Ladder, Race
from streammix.fitting.rare import rare_cluster
from streammix.fitting.starts import Starts
from streammix.fitting.stopping import choose_tolerance
from streammix.models.family import Family
from streammix.store.dataset import Dataset

_START_CELLS = 8_000_000  # Starts times clusters times columns; very large models get fewer starts.
_FEWEST_STARTS = 4  # Two splits and two seeded ones.
_PATIENCE = 2  # Rounds of moves without gain; a third has rarely found anything.
_MOST_ROUNDS = 8  # It bounds the time on logs with endless small gains.
_REAL_GAIN = 10  # Tolerances; less may be the same optimum, climbed a little further.
_CHEAP_ENTRIES = 100_000  # Up to here, a round of moves takes a fraction of a second.
_WITHIN_SIGHT = 0.5  # Of BIC's price. Moves do not double what a cluster gains.
_RIVAL_SHARE = 0.1  # Of the best split's gain. A rare cluster's bound is loose, but not looser.


class Search:
    def __init__(self, dataset: Dataset, family: Family, settings: FitSettings) -> None:
        self._dataset, self._family, self._settings = dataset, family, settings

    @cached_property
    def race(self) -> Race:
        tolerance = choose_tolerance(self._settings, self._dataset.sessions)
        ladder = Ladder.build(self._dataset, salt=self._settings.seed)
        return Race(self._family, ladder, Limits(tolerance, self._settings.max_iterations))

    @cached_property
    def _starts(self) -> Starts:
        ladder = self.race.ladder
        return Starts(self._family, ladder.smallest, ladder.levels[0], len(self._dataset.labelled))

    def best(self, clusters: int, parent: Ascent | None) -> tuple[Ascent, int]:
        """The best fit found, and the number of starts tried. The parent has one cluster fewer."""
        if clusters == 1:
            return single_cluster(Problem(self._family, self._dataset.data)), 1
        random = np.random.default_rng([self._settings.seed, clusters])
        affordable = _START_CELLS // (clusters * self._family.layout.size)
        count = min(self._settings.starts, max(affordable, _FEWEST_STARTS))
        finalists = self.race.finalists(self._first_starts(clusters, count, parent, random), parent)
        found, tried, failures = self.race.finish(finalists), count, 0
        if parent and len(self.race.ladder.levels) > 1:
            rare, gain = rare_cluster(self._dataset, self._starts, parent)
            of_the_best = _RIVAL_SHARE * (found[0].objective - parent.objective)
            if gain > max(_WITHIN_SIGHT * self._price(clusters), of_the_best):
                found = self.race.distinct(found + self.race.finish([rare]))
        for done in range(_MOST_ROUNDS):
            if failures == _PATIENCE or not self._worth_improving(found[0], parent, tried, done):
                break
            moves, before = self._starts.moves(found, count, random), found[0].objective
            rivals = self.race.finish(self.race.finalists(moves, None))
            found, tried = self.race.distinct(found + rivals)[:count], tried + count
            improved = found[0].objective - before > _REAL_GAIN * self.race.limits.tolerance
            failures = 0 if improved else failures + 1
        return replace(found[0], starts=min(found[0].starts, tried)), tried

    def _first_starts(
        self, clusters: int, count: int, parent: Ascent | None, random: np.random.Generator
    ) -> list[Ascent]:
        starts = self._starts.splits(parent, count // 2, random) if parent else []
        if self._starts.labels:
            guided = math.ceil((count - len(starts)) / 2)
            starts += [self._starts.from_labels(clusters, random) for _ in range(guided)]
        return starts + [self._starts.seeded(clusters, random) for _ in range(count - len(starts))]

    def _worth_improving(
        self, best: Ascent, parent: Ascent | None, tried: int, rounds: int
    ) -> bool:
        """Not if most starts agree; and a count that cannot win gets one round at most."""
        if parent and best.objective - parent.objective < _WITHIN_SIGHT * self._price(
            best.clusters
        ):
            return rounds == 0 and self._dataset.entries <= _CHEAP_ENTRIES
        return best.starts < tried / 2

    def _price(self, clusters: int) -> float:
        """The log-likelihood that BIC asks of the last cluster."""
        added = self._family.parameter_count(clusters) - self._family.parameter_count(clusters - 1)
        return added * math.log(self._dataset.sessions) / 2
