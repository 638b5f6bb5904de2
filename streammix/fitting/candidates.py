"""A fitted mixture as a candidate for the final model."""

from dataclasses import dataclass, replace
from functools import cached_property

from streammix.fitting.em import Ascent
from streammix.models.family import Family
from streammix.models.layout import ROWS
from streammix.models.model import Model


@dataclass(frozen=True, eq=False)
class Candidate:
    family: Family
    ascent: Ascent
    sessions: int
    starts_tried: int

    @cached_property
    def model(self) -> Model:
        return replace(self.ascent.model(self.family), sums=self.ascent.sums)

    @property
    def clusters(self) -> int:
        return self.ascent.clusters

    @property
    def parameters(self) -> int:
        return self.model.parameter_count

    @property
    def weight(self) -> float:
        """How many sessions its rows stand for."""
        return float(self.family.pooled[ROWS])

    @cached_property
    def criteria(self) -> dict[str, float]:
        ascent = self.ascent
        return self.model.criteria(ascent.log_likelihood, ascent.log_certainty, self.weight)
