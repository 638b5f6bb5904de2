"""The paper's search: many short runs of plain EM on all the data, and then the best to the end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streammix.config import FitSettings
from streammix.engines.passes import expect
from streammix.fitting.em import Ascent, Limits, Problem, batches, climb, single_cluster
from streammix.fitting.stopping import choose_tolerance
from streammix.models.layout import Groups

_SHARED_ENTRIES = 200_000


class Emem:
    def __init__(self, problem: Problem, counts: Sequence[int], settings: FitSettings) -> None:
        self._problem, self._counts, self._settings = problem, counts, settings
        self._winners: dict[int, Ascent] = {}

    def best(self, clusters: int, parent: Ascent | None) -> tuple[Ascent, int]:
        """The winner, and the number of starts tried. Starts are random, so no parent is used."""
        if clusters == 1:
            return single_cluster(self._problem), 1
        if clusters not in self._winners:
            # On little data the loop costs more than the passes, so all counts share one loop.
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
        for run in climb(problem, [Ascent(each) for each in np.split(sums, bounds[1:-1])], short):
            objectives[run.clusters].append(run.objective)
            if run.clusters not in best or run.objective > best[run.clusters].objective:
                best[run.clusters] = run
    winners = {}
    for run in climb(
        problem, list(best.values()), Limits(tolerance, settings.max_iterations, False)
    ):
        reached = sum(each > run.objective - 10 * tolerance for each in objectives[run.clusters])
        winners[run.clusters] = replace(run, starts=max(reached, 1))
    return winners
