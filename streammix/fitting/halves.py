"""Two halves of the ids, in memory. Each is fitted alone, and judged on the other."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from streammix.config import Config
from streammix.engines.logits import expect_normalised, score_normalised
from streammix.engines.passes import Data
from streammix.errors import ConfigError
from streammix.fitting.contexts import telling_contexts
from streammix.fitting.ladder import Ladder
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout
from streammix.models.model import Model
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import MemoryBlock, fold
from streammix.store.rows import joined_rows
from streammix.store.samples import SessionSample, as_data, draw_sample

_ENTRIES_A_HALF = 2_000_000  # Fixed, so that the memory setting changes no result.
_FEWEST_SESSIONS = 2  # In each half; a standard error needs two.


class TooFewSessionsError(ConfigError):
    pass


@dataclass(frozen=True, eq=False)
class Fold:
    """One half to fit, at one order, and the other half in the same columns."""

    training: SessionSample
    testing: Data
    seed: int

    @property
    def layout(self) -> Layout:
        return self.training.layout

    @cached_property
    def ladder(self) -> Ladder:
        return Ladder.build(self.training, salt=self.seed)

    @property
    def data(self) -> Data:
        return self.ladder.largest

    def held_out(self, models: list[Model]) -> Array:
        """Each one's log-likelihood on the other half."""
        weights = np.concatenate([each.weights(self.layout) for each in models])
        bounds = Groups(np.array([each.clusters for each in models])).bounds
        return expect_normalised(self.testing, weights, bounds, self.layout.logits).log_likelihood

    def scores(self, model: Model) -> tuple[Array, Array]:
        """For each row of the other half: its log-density, and its likeliest cluster."""
        weights = model.weights(self.layout)
        found = list(
            self.testing.engine.map(
                partial(_score_rows, weights, self.layout.logits), self.testing.blocks
            )
        )
        density, cluster = map(np.concatenate, zip(*found, strict=True))
        return density, cluster


@dataclass(frozen=True, eq=False)
class Halves:
    samples: tuple[SessionSample, SessionSample]
    """With all the contexts that the data set has."""
    config: Config
    held_out: tuple[MemoryBlock, MemoryBlock]
    """Each half's own sessions."""

    @classmethod
    def draw(cls, dataset: Dataset, config: Config) -> "Halves":
        salt = -1 - config.fit.seed  # The search's samples use the seed itself.
        share, halves = min(1, 2 * _ENTRIES_A_HALF / dataset.entries), []
        for low in (0.0, 0.5):
            half = dataset.only(partial(fold, salt, low, low + 0.5))
            drawn = draw_sample(half, share, salt - 1) if half.sessions else None
            if not drawn or drawn.hashes().size < _FEWEST_SESSIONS:
                raise TooFewSessionsError(
                    f"{dataset.sessions} sessions are too few to hold any out."
                )
            halves.append(drawn.scaled(share))
        one, other = halves
        samples = (
            SessionSample.of(_with_every_label(one, other), dataset),
            SessionSample.of(_with_every_label(other, one), dataset),
        )
        return cls(samples, config, (one, other))

    @cached_property
    def row_weights(self) -> Array:
        """How many sessions each held-out row stands for, fold after fold."""
        blocks = [block for data in self._testing for block in data.blocks]
        return np.concatenate([block.rows().weights for block in blocks]).astype(np.float64)

    @property
    def sessions(self) -> float:
        return float(self.row_weights.sum())

    @property
    def visits_a_session(self) -> float:
        visits = sum(each.pooled[each.layout.visit_columns].sum() for each in self.samples)
        return float(visits / self.sessions)

    def folds(self, order: int, telling_only: bool) -> tuple[Fold, Fold]:
        """telling_only: with just the contexts that the half to be fitted shows to matter."""
        found = []
        for sample, testing in zip(self.samples, self._testing, strict=True):
            layout = sample.layout.up_to(order)
            if telling_only:
                pooled = sample.layout.folded(sample.pooled, layout)
                layout = layout.keeping(telling_contexts(layout, pooled))
            columns = sample.layout.columns_in(layout).astype(np.int32)
            blocks = [replace(block, column_map=columns) for block in testing.blocks]  # type: ignore[type-var]
            found.append(
                Fold(sample.on(layout), replace(testing, blocks=blocks), self.config.fit.seed)
            )
        return found[0], found[1]

    @cached_property
    def _testing(self) -> list[Data]:
        """For each half, the other. Labels would hand a mixture what one kind cannot be told."""
        return [as_data(other.unlabelled(), self.samples[0]) for other in reversed(self.held_out)]


def _with_every_label(half: MemoryBlock, other: MemoryBlock) -> MemoryBlock:
    """A label's few examples may all lie in the other half, and its cluster then has no anchor."""
    labels = other.content.labels
    lent = other.take(np.flatnonzero((labels >= 0) & ~np.isin(labels, half.content.labels)))
    if not lent.hashes().size:
        return half
    hashes = np.concatenate([half.hashes(), lent.hashes()])
    return MemoryBlock(joined_rows([half.content, lent.content]), hashes)


def _score_rows(weights: Array, logits: int, block: MemoryBlock) -> tuple[Array, Array]:
    posterior, log_density = score_normalised(block, weights, logits)
    return log_density, posterior.argmax(axis=0)
