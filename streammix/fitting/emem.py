"""The paper's search: many short runs of plain EM on all the data, and then the best to the end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streammix.config import FitSettings
from streammix.engines.passes import expect
from streammix.fitting.em import Limits, Problem, Run, batches, climb, single_cluster
from streammix.fitting.stopping import choose_tolerance
from streammix.models.layout import Groups


def emem(problem: Problem, counts: Sequence[int], settings: FitSettings) -> list[Run]:
    """The winner for each count. All counts share their passes over the data."""
    columns = problem.family.layout.size
    tolerance = choose_tolerance(settings, problem.data.sessions)
    mixed = [count for count in counts if count > 1]
    sizes = np.repeat(np.array(mixed, np.int64), settings.starts)
    salts = [
        np.random.default_rng([settings.seed, count]).integers(2**63, size=(settings.starts, count))
        for count in mixed
    ]
    by_start = [row for block in salts for row in block]
    short = Limits(tolerance, min(settings.short_iterations, settings.max_iterations), False)
    best: dict[int, Run] = {}
    objectives: dict[int, list[float]] = {count: [] for count in mixed}
    for batch in batches((sizes * columns).tolist()):
        bounds = Groups(sizes[batch]).bounds
        weights, batch_salts = np.zeros((bounds[-1], columns)), np.concatenate(by_start[batch])
        sums = expect(problem.data, weights, bounds, batch_salts).sums
        for run in climb(problem, [Run(each) for each in np.split(sums, bounds[1:-1])], short):
            objectives[run.clusters].append(run.objective)
            if run.clusters not in best or run.objective > best[run.clusters].objective:
                best[run.clusters] = run
    winners = [single_cluster(problem)] if 1 in counts else []
    for run in climb(
        problem, list(best.values()), Limits(tolerance, settings.max_iterations, False)
    ):
        reached = sum(each > run.objective - 10 * tolerance for each in objectives[run.clusters])
        winners.append(replace(run, starts=max(reached, 1)))
    return winners
