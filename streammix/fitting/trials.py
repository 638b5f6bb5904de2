"""One kind of mixture, fitted to each half and judged on the other; and its shrinkage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streammix.engines.passes import Data
from streammix.fitting.em import Ascent, Limits, Problem, climb, sums_under
from streammix.fitting.halves import Fold, Halves
from streammix.models.family import Family
from streammix.models.groups import Array
from streammix.models.layout import Layout
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage

_STRIDE = 4.0  # Held-out likelihood is flat in a strength; a finer grid would only fit its noise.
_WEAKEST, _STRONGEST = 0.125, 2.0**15  # All but none; and all but complete in a half's data.
_WORTH_A_STEP = 0.5  # In held-out log-likelihood. Chasing less would flatter it.
_MOST_STEPS = 6  # Enough to go from the usual strength to either end.


@dataclass(frozen=True, eq=False)
class Trial:
    folds: Sequence[Fold]
    families: Sequence[Family]
    ascents: Sequence[Ascent]

    @property
    def clusters(self) -> int:
        return self.ascents[0].clusters

    @property
    def order(self) -> int:
        return max(each.layout.contexts.order for each in self.folds)

    @property
    def shrinkage(self) -> Shrinkage:
        return self.families[0].shrinkage

    @cached_property
    def models(self) -> list[Model]:
        return [
            each.model(family) for each, family in zip(self.ascents, self.families, strict=True)
        ]

    @cached_property
    def densities(self) -> Array:
        """Of each held-out row, fold after fold."""
        pairs = zip(self.folds, self.models, strict=True)
        return np.concatenate([fold.scores(model)[0] for fold, model in pairs])

    def shrunk(self, shrinkage: Shrinkage) -> "Trial":
        return replace(
            self, families=[replace(each, shrinkage=shrinkage) for each in self.families]
        )

    def climbed(self, limits: Limits) -> "Trial":
        ascents = [
            climb(Problem(family, fold.data), [start.restarted()], limits)[0]
            for fold, family, start in zip(self.folds, self.families, self.ascents, strict=True)
        ]
        return replace(self, ascents=ascents)

    def tuned(self, limits: Limits) -> "Trial":
        """With the strengths that predict the other half best, and fitted again under them."""
        trial, parts = self, self._tunable()
        for _ in range(_MOST_STEPS):
            steps = [
                {},
                *(trial._step(part, by) for part in parts for by in (_STRIDE, 1 / _STRIDE)),
            ]
            options = [trial.shrunk(replace(trial.shrinkage, **step)) for step in steps]
            totals = sum(
                fold.held_out(
                    [each.families[at].estimate(trial.ascents[at].sums) for each in options]
                )
                for at, fold in enumerate(self.folds)
            )
            gains = np.reshape(totals[1:] - totals[0], (-1, 2))  # type: ignore[index]
            taken: dict[str, float] = {}
            for at in np.flatnonzero(gains.max(axis=1, initial=0) > _WORTH_A_STEP):
                taken |= steps[1 + 2 * at + gains[at].argmax()]
            if not taken:
                break
            # A part that has stopped moving seldom starts again.
            parts = [part for part in parts if part in taken]
            trial = trial.shrunk(replace(trial.shrinkage, **taken))
        return self if trial is self else trial.climbed(limits)

    def _tunable(self) -> list[str]:
        memory = ["memory"] * (self.order > 1)
        if self.clusters == 1:
            return memory
        model = self.models[0]
        return [term.part for term in model.terms if term is not model.mixing] + memory

    def _step(self, part: str, factor: float) -> dict[str, float]:
        strength = min(max(getattr(self.shrinkage, part) * factor, _WEAKEST), _STRONGEST)
        # One cluster's chain is the pooled one.
        return {part: strength} | ({"pooled_memory": strength} if self.clusters == 1 else {})


class Gain(NamedTuple):
    """In log-likelihood, over all held-out sessions."""

    total: float
    standard_error: float

    @classmethod
    def of(cls, trial: Trial, rival: Trial, halves: Halves) -> "Gain":
        gains, weights = trial.densities - rival.densities, halves.row_weights
        total = float(np.dot(weights, gains))
        return cls(total, float(np.dot(weights, (gains - total / halves.sessions) ** 2)) ** 0.5)


def carried_over(model: Model, layout: Layout, data: Data) -> Ascent:
    """A start on other data, or in other columns: their sums under a model's posteriors."""
    return Ascent(sums_under(model.weights(layout), layout, data))
