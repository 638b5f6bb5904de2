"""Attributes as columns of numbers, so that every figure of a profile is a ratio of two means."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.results.profiles.records import Measure
from streammix.store.attribute_survey import Contents, places_among, survey
from streammix.store.attribute_values import AttributeValues
from streammix.store.dataset import Dataset
from streammix.store.posteriors import session_scores
from streammix.store.row_blocks import ShardBlock

OTHER, MISSING = "(other)", "(missing)"
_MOST_LEVELS = 20
_FEWEST_SESSIONS = 2  # So that a column of ids is pooled in a small log too.
_CELLS_A_SLICE = 2**18  # Sessions times columns: it bounds memory, and suits the cache.


class Outcome(NamedTuple):
    name: str
    measure: Measure
    contents: Contents
    levels: list[str]
    columns: slice
    """One for a number; or one for each level, other values and none. The divisor comes next."""

    @property
    def bounds(self) -> tuple[float, float]:
        return (self.contents.lowest, self.contents.highest) if self.measure == "mean" else (0, 1)

    @property
    def labels(self) -> list[str | None]:
        return [*self.levels, OTHER, MISSING] if self.measure == "share" else [None]


class Observations(NamedTuple):
    rows: Array
    weights: Array
    posterior: Array
    """[clusters, sessions]"""
    values: Array
    """[columns, sessions]"""


@dataclass(frozen=True, eq=False)
class Outcomes:
    """It travels to workers."""

    attributes: AttributeValues
    listed: list[Outcome]

    @classmethod
    def of(cls, dataset: Dataset) -> "Outcomes":
        attributes, listed, first = dataset.attributes, [], 0
        found = survey(attributes, list(attributes.sources), dataset.blocks, dataset.engine)
        for name, contents in found.items():
            measure: Measure = "rate" if contents.is_binary else "mean"
            levels, width = contents.commonest(_MOST_LEVELS, _FEWEST_SESSIONS), 1
            if not attributes.sources[name].is_numeric:
                measure, width = "share", len(levels) + 2
            listed.append(Outcome(name, measure, contents, levels, slice(first, first + width)))
            first += width + 1
        return cls(attributes, listed)

    @cached_property
    def divisors(self) -> Array:
        """For each column, the one that is 1 in the sessions that it is averaged over."""
        ends = np.array([each.columns.stop for each in self.listed], np.int64)
        return np.repeat(ends, np.diff(ends, prepend=-1))

    def slices(self, block: ShardBlock, model_weights: Array) -> Iterator[Observations]:
        """The block's live sessions, a bounded number at a time."""
        rows = block.live()
        weights, posterior = block.weights_of(rows), session_scores(block, rows, model_weights)[0]
        found = self.attributes.read(block.shard, rows, [each.name for each in self.listed])
        compact = [
            places_among(values, each.levels) if each.measure == "share" else values.numbers()
            for each, (_, values) in zip(self.listed, found, strict=True)
        ]
        step = _CELLS_A_SLICE // (self.divisors.size + 2 * len(posterior)) + 1
        for part in (slice(first, first + step) for first in range(0, rows.size, step)):
            values = np.zeros((self.divisors.size, rows[part].size))
            for (_, measure, _, _, columns), own in zip(self.listed, compact, strict=True):
                if measure == "share":
                    values[columns.start + own[part], np.arange(values.shape[1])] = 1
                    values[columns.stop] = 1
                else:
                    values[columns.stop] = known = ~np.isnan(own[part])
                    values[columns.start] = np.where(known, own[part], 0)
            yield Observations(rows[part], weights[part], posterior[:, part], values)
