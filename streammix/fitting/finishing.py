"""Taking fits from a sample to all the data, in a handful of reads.

All fits share each read. Between two reads, each climbs on the sample, corrected by what the last
read showed the sample to lack (as in variance-reduced EM: Chen, Zhu, Teh and Zhang, 2018). That
has the fixed point of EM on all the data, and a read then gains what ten would alone. Every
figure that is kept comes from a read, and a step that a read shows to be worse is taken back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from streammix.engines.passes import Data, expect
from streammix.fitting.em import Ascent, Heights, Limits, Problem, climb
from streammix.fitting.ladder import Ladder
from streammix.models.family import Family
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout
from streammix.store.dataset import Dataset

_INNER_ITERATIONS = 9  # Two leaps. More would mostly follow the sample's own error.
_FEWEST_READS = 3  # Before that, what a fit has yet to gain cannot be judged.
_TELLING_READS = 4  # Even if every leap is taken back, two of them are plain steps.
_OUT_OF_REACH = 30  # Times what its next step promises: a fit further behind cannot catch up.


@dataclass(eq=False)
class Entrant:
    family: Family
    ascent: Ascent
    """At first a start; then the best that a read has shown."""
    tolerance: float
    price: float = 0.0
    """What its parameters cost it against the others."""
    source: Array = field(init=False)
    """The sums whose model the next read is for."""
    promise: float = np.inf
    """What the sample says that this gains."""
    iterations: int = _INNER_ITERATIONS
    objectives: list[float] = field(default_factory=list)
    """After each read."""

    @property
    def outlook(self) -> float:
        """A small sample promises a surplus cluster much that no read then bears out."""
        if len(self.objectives) <= _TELLING_READS:
            return self.promise
        return min(self.promise, self.objectives[-1] - self.objectives[-1 - _TELLING_READS])

    @property
    def worth(self) -> float:
        return self.ascent.objective - self.price

    def take(self, sums: Array, heights: Heights, sample: Data) -> None:
        """Learn from a read, and choose the next step."""
        before, objective = self.ascent, float(heights.objective[0])
        if objective < before.objective:
            was_plain, self.source = self.iterations == 0, before.sums
            self.promise, self.iterations = 0 if was_plain else self.promise / 4, 0
            return
        self.iterations = min(self.iterations + 3, _INNER_ITERATIONS)
        self.ascent = Ascent(
            sums=sums,
            source=self.source,
            objective=objective,
            log_likelihood=float(heights.log_likelihood[0]),
            log_certainty=float(heights.log_certainty[0]),
            trace=(*before.trace, objective),
            starts=before.starts,
        )
        if before.clusters == 1:
            self.promise = 0
            return
        seen, on_sample = Problem(self.family, sample).step(self.source, Groups.one(len(sums)))
        corrected = Problem(self.family, sample, fixed=sums - seen, least=sums / 4)
        weights = self.family.estimate(self.source).weights(self.family.layout)
        here = on_sample.objective[0] + np.einsum("kf,kf->", weights, sums - seen)
        (ahead,) = climb(corrected, [Ascent(sums)], Limits(self.tolerance / 4, self.iterations))
        self.source, self.promise = ahead.sums, ahead.objective - here


class Finisher:
    def __init__(self, dataset: Dataset, seed: int) -> None:
        """The data set has every context of the families that are to be finished."""
        self.dataset, self._seed = dataset, seed
        self._ladders: dict[Layout, Ladder] = {}

    def ladder(self, layout: Layout) -> Ladder:
        if layout not in self._ladders:
            self._ladders[layout] = self._ladder.on(layout)
        return self._ladders[layout]

    def finish(self, entrants: Sequence[Entrant], iterations: int) -> list[Ascent]:
        """One that cannot catch up with the best counts as converged where it then is."""
        if self._ladder.is_whole or any(each.family.logit for each in entrants):
            return [self._alone(each, iterations) for each in entrants]
        going = list(entrants)
        for each in going:
            each.source = each.ascent.sums
        for read in range(1, iterations + 1):
            self._read(going)
            leader = max(entrants, key=lambda each: each.worth)
            for each in going.copy():
                rivals = [e for e in entrants if e.ascent.clusters == each.ascent.clusters]
                # While the leader goes on, a read is free for the best of every other count.
                ahead = max(rivals, key=lambda e: e.worth)
                ahead = leader if leader.promise < leader.tolerance else ahead
                lost = (
                    read >= _FEWEST_READS
                    and ahead.worth - each.worth > _OUT_OF_REACH * each.outlook
                )
                if lost or each.promise < each.tolerance:
                    each.ascent = replace(each.ascent, converged=True)
                    going.remove(each)
            if not going:
                break
        return [each.ascent for each in entrants]

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder.build(self.dataset, self._seed)

    def _alone(self, entrant: Entrant, iterations: int) -> Ascent:
        layout, ascent = entrant.family.layout, entrant.ascent
        data = self.ladder(layout).largest
        if not self._ladder.is_whole:
            data = self.dataset.with_contexts(layout.contexts.longer).data
        if ascent.clusters == 1:
            iterations = 1
        limits = Limits(entrant.tolerance, len(ascent.trace) + iterations)
        (found,) = climb(Problem(entrant.family, data), [ascent], limits)
        return replace(found, converged=found.converged or found.clusters == 1)

    def _read(self, entrants: list[Entrant]) -> None:
        whole, mixtures = self.dataset.layout, Groups(np.array([len(e.source) for e in entrants]))
        models = [each.family.estimate(each.source) for each in entrants]
        weights = [
            model.weights(model.layout)[:, whole.columns_in(model.layout)] for model in models
        ]
        found = expect(self.dataset.data, np.concatenate(weights), mixtures.bounds)
        for at, (each, model) in enumerate(zip(entrants, models, strict=True)):
            sums = whole.folded(found.sums[slice(*mixtures.bounds[at : at + 2])], model.layout)
            log_likelihood = found.log_likelihood[[at]]
            objective = log_likelihood + each.family.log_prior(model).sum()
            heights = Heights(objective, log_likelihood, found.log_certainty[[at]])
            each.take(sums, heights, self.ladder(model.layout).largest)
            each.objectives.append(each.ascent.objective)
