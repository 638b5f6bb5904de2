"""The paper's search: many short runs of plain EM on all the data, and then the best to the end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streammix.config import FitSettings
from streammix.engines.passes import expect
from streammix.fitting.em import Ascent, Limits, Problem, batches, climb, single_cluster
from streammix.fitting.stopping import choose_tolerance
from streammix.models.groups import Groups

_SHARED_ENTRIES = 200_000  # Up to here, a pass costs less than the loop around it.
_SAME_OPTIMUM = 10  # Tolerances apart; Aitken's rule is only an estimate.


class Emem:
    def __init__(self, problem: Problem, counts: Sequence[int], settings: FitSettings) -> None:
        self._problem, self._counts, self._settings = problem, counts, settings
        self._winners: dict[int, Ascent] = {}

    def best(self, clusters: int) -> tuple[Ascent, int]:
        """The winner, and the number of starts tried."""
        if clusters == 1:
            return single_cluster(self._problem), 1
        if clusters not in self._winners:
            small = self._problem.data.entries <= _SHARED_ENTRIES
            counts = [count for count in self._counts if count > 1] if small else [clusters]
            self._winners |= _winners(self._problem, counts, self._settings)
        return self._winners[clusters], self._settings.starts


def _winners(problem: Problem, counts: Sequence[int], settings: FitSettings) -> dict[int, Ascent]:
    columns = problem.family.layout.size
    tolerance = choose_tolerance(settings, problem.data.sessions)
    sizes = np.repeat(np.array(counts, np.int64), settings.starts)
    salts = [
        np.random.default_rng([settings.seed, count]).integers(2**63, size=(settings.starts, count))
        for count in counts
    ]
    by_start = [row for block in salts for row in block]
    short = Limits(tolerance, min(settings.short_iterations, settings.max_iterations), False)
    best: dict[int, Ascent] = {}
    objectives: dict[int, list[float]] = {count: [] for count in counts}
    for batch in batches((sizes * columns).tolist()):
        bounds = Groups(sizes[batch]).bounds
        weights, batch_salts = np.zeros((bounds[-1], columns)), np.concatenate(by_start[batch])
        sums = expect(problem.data, weights, bounds, batch_salts).sums
        for ascent in climb(
            problem, [Ascent(each) for each in np.split(sums, bounds[1:-1])], short
        ):
            objectives[ascent.clusters].append(ascent.objective)
            if ascent.clusters not in best or ascent.objective > best[ascent.clusters].objective:
                best[ascent.clusters] = ascent
    winners = {}
    for ascent in climb(
        problem, list(best.values()), Limits(tolerance, settings.max_iterations, False)
    ):
        reached = sum(
            each > ascent.objective - _SAME_OPTIMUM * tolerance
            for each in objectives[ascent.clusters]
        )
        winners[ascent.clusters] = replace(ascent, starts=max(reached, 1))
    return winners
