"""Looking for a small cluster among the sessions that a mixture explains worst.

A sample holds few sessions of a rare cluster, or none. So all sessions are scored, and new clusters
are tried on the most unusual ones, with the others' posteriors held fixed. That is incremental EM
(Neal and Hinton, 1998): what a new cluster gains here, it gains at least on all the data.
"""

from functools import partial

import numpy as np

from streammix.engines.passes import expect, project, score
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.starts import Starts
from streammix.models.anomaly import AnomalyScorer
from streammix.models.groups import Array
from streammix.store.samples import AnyBlock, Sessions, as_data, collect

_SUSPECTS, _SUSPECT_ENTRIES = 3000, 150_000  # As much as the race's smallest sample, or thrice.
_SEEDS = 12  # Spread over the ranking, since the very oddest sessions may each be alone.
_LIMITS = Limits(tolerance=0.1, iterations=15)  # A distinct cluster shows within a few iterations.


def rare_cluster(dataset: Sessions, starts: Starts, parent: Ascent) -> tuple[Ascent, float]:
    """The parent with one more cluster, and a lower bound on what that gains."""
    family, layout = starts.family, dataset.layout
    model = parent.model(family)
    weights, scorer = model.weights(layout), AnomalyScorer.of(model, layout)
    wanted = max(_SEEDS, min(_SUSPECTS, _SUSPECT_ENTRIES * dataset.sessions // dataset.entries))
    drawn = collect(dataset, partial(_most_unusual, weights, scorer, wanted / dataset.sessions))
    ranking = np.argsort(-_surprise(weights, scorer, drawn.unweighted()), kind="stable")[:wanted]
    suspects = as_data(drawn.take(ranking), dataset)
    others = parent.sums - expect(suspects, weights, np.array([0, parent.clusters])).sums
    others = np.where(family.signed_columns, others, np.maximum(others, 0))
    seeds = ranking[np.geomspace(1, ranking.size, _SEEDS).astype(int) - 1]
    newborn = [starts.newborn(parent, drawn.total([row], layout.size)) for row in np.unique(seeds)]
    problem = Problem(family, suspects, np.vstack([others, np.zeros(layout.size)]))
    best = max(climb(problem, newborn, _LIMITS), key=lambda ascent: ascent.objective)
    before = climb(Problem(family, suspects, others), [parent.restarted()], _LIMITS)[0]
    return Ascent(best.sums, starts=0), best.objective - before.objective


def _surprise(weights: Array, scorer: AnomalyScorer, block: AnyBlock) -> Array:
    scores = scorer.scores(project(block, scorer.weights), score(block, weights).posterior)
    return np.asarray(np.nansum([each**2 for each in scores.values()], axis=0))


def _most_unusual(
    weights: Array, scorer: AnomalyScorer, share: float, block: AnyBlock
) -> tuple[Array, Array]:
    """Twice the block's fair share, and some: enough that the overall top is among them."""
    live = block.live()
    surprise, count = _surprise(weights, scorer, block)[live], int(2 * share * live.size) + 20
    if count < live.size:
        live = live[surprise >= np.partition(surprise, -count)[-count]][: 4 * count]
    weights = block.rows().weights
    return live, weights[live] if weights.size else np.ones(live.size)
