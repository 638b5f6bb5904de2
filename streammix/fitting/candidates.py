"""A fitted mixture as a candidate for the final model, and the criteria that compare candidates."""

import math
from dataclasses import dataclass

from streammix.fitting.em import Ascent
from streammix.models.family import Family


@dataclass(frozen=True, eq=False)
class Candidate:
    family: Family
    run: Ascent
    sessions: int
    starts_tried: int

    @property
    def clusters(self) -> int:
        return self.run.clusters

    @property
    def parameters(self) -> int:
        return self.family.parameter_count(self.clusters)

    def criterion(self, name: str) -> float:
        """Larger is better."""
        deviance = 2 * self.run.log_likelihood
        if name == "aic":
            return deviance - 2 * self.parameters
        bic = deviance - self.parameters * math.log(self.sessions)
        return bic + 2 * self.run.log_certainty if name == "icl" else bic
