"""Attributes as the columns that clusters' weights depend on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array

OTHER, MISSING = "(other)", "(missing)"


class Covariate(NamedTuple):
    """Its columns: one for a number, or one for each level; then other values; then none.

    A value that has no column counts as the reference, or as a number's centre.
    """

    name: str
    reference: str | None = None
    """None for a number."""
    levels: tuple[str, ...] = ()
    """Besides the reference."""
    centre: float = 0.0
    scale: float = 1.0
    """A number's column holds (value - centre) / scale. Zero for one that never varies."""
    other: bool = False
    missing: bool = False

    @property
    def labels(self) -> list[str | None]:
        """Of its columns; None for the number itself."""
        own = [None] * bool(self.scale) if self.reference is None else self.levels
        return [*own, *[OTHER] * self.other, *[MISSING] * self.missing]

    @property
    def has_slope(self) -> bool:
        return self.reference is None and bool(self.scale)

    @property
    def is_standardised(self) -> bool:
        """A flag is left as 0 and 1."""
        return self.has_slope and (self.centre, self.scale) != (0, 1)

    def column_of(self, level: str) -> int | None:
        if level in self.levels:
            return self.levels.index(level)
        return len(self.levels) if self.other and level != self.reference else None


class Patterns(NamedTuple):
    """A few rows that stand for all. They shape the steps of a fit, and never where it ends."""

    values: Array
    """[patterns, 1 + columns], beginning with the 1."""
    shares: Array


@dataclass(frozen=True)
class Covariates:
    """A cluster's *coefficients* are its intercept, and then one for each column."""

    listed: tuple[Covariate, ...]
    patterns: Patterns | None = field(default=None, compare=False)

    @cached_property
    def starts(self) -> list[int]:
        """Of each one's columns among the coefficients; and where the last ends."""
        return np.cumsum([1, *(len(each.labels) for each in self.listed)]).tolist()  # type: ignore[no-any-return]

    @property
    def width(self) -> int:
        """The number of a cluster's coefficients."""
        return self.starts[-1]

    @property
    def names(self) -> list[str]:
        return [each.name for each in self.listed]

    @cached_property
    def to_natural(self) -> Array:
        """coefficients @ this: those for numbers in their own units, and counted from zero."""
        matrix = np.eye(self.width)
        for each, start in zip(self.listed, self.starts, strict=False):
            if each.has_slope:
                matrix[start, [0, start]] = np.array([-each.centre, 1]) / each.scale
        return matrix

    def translated(self, coefficients: Array, target: "Covariates") -> Array:
        """For another data set's columns. Levels that it pools count as other values."""
        if target == self:
            return coefficients
        found, none = np.zeros((len(coefficients), target.width)), np.zeros(len(coefficients))
        found[:, 0] = coefficients[:, 0]
        by_name = dict(zip(self.names, zip(self.listed, self.starts, strict=False), strict=True))
        for new, first in zip(target.listed, target.starts, strict=False):
            if new.name not in by_name:
                continue
            old, start = by_name[new.name]
            own = coefficients[:, start : start + len(old.labels)].T
            if new.reference is None:
                slope = own[0] / old.scale if old.has_slope else none
                base = slope * (new.centre - old.centre)
                effects = [base + slope * new.scale] * new.has_slope
            else:
                places = map(old.column_of, [new.reference, *new.levels, *[OTHER] * new.other])
                base, *effects = (none if place is None else own[place] for place in places)
            effects += [own[-1] if old.missing else none] * new.missing
            found[:, 0] += base
            for column, effect in enumerate(effects, start=first):
                found[:, column] = effect - base
        return found
