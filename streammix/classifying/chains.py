"""One chain for each label, fitted to the labelled and the unlabelled sessions together."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from streammix.classifying.examples import Examples, as_data
from streammix.classifying.features import as_matrix
from streammix.engines.passes import Data, project
from streammix.engines.threads import Engine
from streammix.fitting.em import Ascent, Limits, Problem, climb
from streammix.fitting.naming import pair_up
from streammix.fitting.starts import label_sums
from streammix.models.family import Family
from streammix.models.groups import Array
from streammix.models.layout import ROWS, Layout
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage
from streammix.store.row_blocks import MemoryBlock
from streammix.store.rows import NO_LABELS, joined_rows, make_rows, take_rows

_LEAST_SHRINKAGE = 0.5  # So that one jump that a label's sessions lack does not rule it out.
_BALLAST = 3.0  # Average sessions added to a start, for the same reason.
_ITERATIONS = 30  # Where the chains are right, the labels start them close to their optimum.
_TOLERANCE, _TOLERANCE_A_SESSION = 0.3, 1e-4  # In log-likelihood; no ranking turns on less.
_FREE_STARTS, _FREE_ENTRIES = 12, 200_000
_MOST_FREE_LABELS = 10  # Random starts seldom find more clusters than the labels do.


@dataclass(frozen=True, eq=False)
class ChainFitter:
    like: Model
    """Its kind of chain is taken, and none of its parameters: they have seen every label."""
    layout: Layout
    labels: tuple[str, ...]
    labelled: Examples
    unlabelled: Examples
    engine: Engine
    seed: int

    def fit(self, training: Array) -> Model:
        """training: a mask of the labelled sessions. The others count as unlabelled."""
        family, count = self.family, len(self.labels)
        labels = np.append(np.where(training, self.labelled.labels, -1), self.unlabelled.labels)
        data = self._data(labels)
        own = label_sums(data, self.layout, count)
        starts = [Ascent(own + _BALLAST * self._usual_session)]
        if free := self._free:
            fits = np.einsum("if,kf->ik", own, free.model(family).weights(self.layout))
            unnamed = [None] * count
            starts.append(Ascent(free.sums[pair_up(fits.max() - fits, unnamed, unnamed)[1]]))
        return replace(self._best(data, starts).model(family), names=self.labels)

    def scores(self, model: Model, chosen: Array) -> Array:
        """[chosen, labels], for some of the labelled sessions."""
        block = MemoryBlock(self.labelled.rows, self.labelled.hashes).take(chosen).unweighted()
        return project(block, model.weights(self.layout)).T

    @cached_property
    def family(self) -> Family:
        layout, like = self.layout, self.like
        pooled = as_matrix(self._all.content, layout.size).T @ self._all.content.weights.astype(
            float
        )
        pooled[ROWS] = self._all.content.weights.sum(dtype=float)
        least = {part: max(own, _LEAST_SHRINKAGE) for part, own in asdict(like.shrinkage).items()}
        dwell = like.dwell.family if like.dwell else None
        return Family(
            layout, pooled, like.jumps.repeats, bool(like.exits), dwell, Shrinkage(**least)
        )

    @cached_property
    def _all(self) -> MemoryBlock:
        both = self.labelled, self.unlabelled
        hashes = np.concatenate([each.hashes for each in both])
        return MemoryBlock(joined_rows([each.rows for each in both]), hashes)

    @property
    def _usual_session(self) -> Array:
        return np.asarray(self.family.pooled / self.family.pooled[ROWS])

    @cached_property
    def _free(self) -> Ascent | None:
        """The clusters that are found without any label, which a few labels can fail to lead to."""
        if len(self.labels) > _MOST_FREE_LABELS:
            return None
        rows, random = self._all.content, np.random.default_rng(self.seed)
        count = rows.offsets.size - 1
        size = min(count, max(count * _FREE_ENTRIES // rows.columns.size, len(self.labels)))
        chosen = np.sort(random.permutation(count)[:size])
        lengths = np.diff(rows.offsets)[chosen]
        seeds = random.choice(chosen, (_FREE_STARTS, len(self.labels)), p=lengths / lengths.sum())
        ballast, columns = _BALLAST * self._usual_session, self.layout.size
        starts = [
            Ascent(np.array([self._all.total([row], columns) + ballast for row in own]))
            for own in seeds
        ]
        sample = take_rows(rows._replace(labels=NO_LABELS), chosen)
        return self._best(as_data(sample, columns, self.engine), starts)

    def _data(self, labels: Array) -> Data:
        rows = make_rows(*self._all.content[:4], labels.astype(np.int32))
        return as_data(rows, self.layout.size, self.engine)

    def _best(self, data: Data, starts: list[Ascent]) -> Ascent:
        limits = Limits(max(_TOLERANCE, _TOLERANCE_A_SESSION * data.sessions), _ITERATIONS)
        ascents = climb(Problem(self.family, data), starts, limits)
        return max(ascents, key=lambda ascent: ascent.objective)
