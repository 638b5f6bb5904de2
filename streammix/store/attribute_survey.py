"""What an attribute holds in a whole data set, found in bounded memory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np
import polars as pl

from streammix.engines.threads import Engine
from streammix.logs.values import as_text
from streammix.store.attribute_values import AttributeValues, Values
from streammix.store.row_blocks import ShardBlock
from streammix_kernels.accelerate import Array

LEAST_SHARE = 0.005
"""A rarer value is pooled. Any value this common in all shards together is so in one of them."""


@dataclass
class Contents:
    """Sessions count by their weights."""

    known: float = 0.0
    missing: float = 0.0
    # Of numbers and flags:
    mean: float = 0.0
    squares: float = 0.0
    """Of the distances from the mean."""
    lowest: float = np.inf
    highest: float = -np.inf
    is_binary: bool = True
    # Of other values:
    counts: Counter[str] = field(default_factory=Counter)
    """Of the common ones."""

    def __add__(self, other: "Contents") -> "Contents":
        known, step = self.known + other.known, other.mean - self.mean
        share = other.known / known if known else 0
        return Contents(
            known=known,
            missing=self.missing + other.missing,
            mean=self.mean + share * step,
            squares=self.squares + other.squares + step**2 * share * self.known,
            lowest=min(self.lowest, other.lowest),
            highest=max(self.highest, other.highest),
            is_binary=self.is_binary and other.is_binary,
            counts=self.counts + other.counts,
        )

    def commonest(self, most: int, fewest_sessions: float = 0) -> list[str]:
        least = max(LEAST_SHARE * (self.known + self.missing), fewest_sessions)
        common = [value for value, count in self.counts.items() if count >= least]
        return sorted(common, key=lambda value: (-round(self.counts[value], 6), value))[:most]


def survey(
    attributes: AttributeValues, names: Sequence[str], blocks: Sequence[ShardBlock], engine: Engine
) -> dict[str, Contents]:
    """One look finds the values that are common anywhere, and a second counts those exactly."""

    def look(names: Sequence[str], counted: dict[str, list[str]] | None) -> dict[str, Contents]:
        parts = engine.map(partial(_look, attributes, names, counted), blocks) if names else [{}]
        return reduce(lambda one, other: {name: one[name] + other[name] for name in one}, parts)

    found = look(names, None)
    candidates = {name: sorted(each.counts) for name, each in found.items() if each.counts}
    return found | look(list(candidates), candidates) if len(blocks) > 1 else found


def places_among(values: Values, levels: Sequence[str]) -> Array:
    """Each session's place among the levels; after them come other values, and then none."""
    texts, numbers = as_text(values.listed), pl.Series(range(len(levels)), dtype=pl.Int32)
    places = texts.replace_strict(pl.Series(levels, dtype=pl.String), numbers, default=len(levels))
    empty = texts.is_null().to_numpy()
    return np.asarray(np.where(empty, len(levels) + 1, places.to_numpy())[values.codes], np.int32)


def _look(
    attributes: AttributeValues,
    names: Sequence[str],
    counted: dict[str, list[str]] | None,
    block: ShardBlock,
) -> dict[str, Contents]:
    rows, found = block.live(), {}
    weights = block.weights_of(rows)
    for name, values in attributes.read(block.shard, rows, names):
        if attributes.sources[name].is_numeric:
            found[name] = _of_numbers(values.numbers(), weights)
            continue
        texts = as_text(values.listed)
        counts = np.bincount(values.codes, weights, len(texts))
        # Rounding must not lose a value that is just common enough.
        common = counts >= 0.99 * LEAST_SHARE * weights.sum()
        wanted = texts.is_in(counted[name]).fill_null(False).to_numpy() if counted else common
        known = texts.is_not_null().to_numpy()
        found[name] = Contents(float(counts[known].sum()), float(counts[~known].sum()))
        for place in np.flatnonzero(wanted & known & (counts > 0)).tolist():
            found[name].counts[texts[place]] += counts[place].item()
    return found


def _of_numbers(numbers: Array, weights: Array) -> Contents:
    known = ~np.isnan(numbers) & (weights > 0)
    numbers, missing, weights = numbers[known], float(weights[~known].sum()), weights[known]
    if not numbers.size:
        return Contents(missing=missing)
    mean = float(np.average(numbers, weights=weights))
    return Contents(
        known=float(weights.sum()),
        missing=missing,
        mean=mean,
        squares=float((weights * (numbers - mean) ** 2).sum()),
        lowest=float(numbers.min()),
        highest=float(numbers.max()),
        is_binary=bool(((numbers == 0) | (numbers == 1)).all()),
    )
