"""The M-step: mixtures from posterior-weighted sums, for many candidates at once."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from streammix.config import ModelSettings
from streammix.models.dwells import DwellFamily, families_for
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout, Statistic
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage
from streammix.models.terms.base import Learner, Pool
from streammix.models.terms.dwell import DwellLearner
from streammix.models.terms.entry import Entry, EntryLearner
from streammix.models.terms.exits import ExitLearner, Exits
from streammix.models.terms.jumps import JumpLearner
from streammix.models.terms.logit import LogitLearner
from streammix.models.terms.mixing import MixingLearner
from streammix.models.terms.ties import Ties


@dataclass(frozen=True, eq=False)
class Family:
    """Mixtures of one kind of chain, over one data set's columns."""

    layout: Layout
    pooled: Array
    """The sums of all sessions."""
    repeats: bool
    """Whether a state can follow itself."""
    exit: bool = False
    dwell: DwellFamily | None = None
    shrinkage: Shrinkage = field(default_factory=Shrinkage)
    ties: Ties | None = None
    """With these, the layout lists every pair: a state may use a jump that only its block made."""

    @classmethod
    def of(cls, model: Model, layout: Layout, pooled: Array) -> "Family":
        """The one that a fitted model belongs to."""
        dwell, ties = model.dwell.family if model.dwell else None, model.aligned(layout).jumps.ties
        return cls(
            layout, pooled, model.jumps.repeats, bool(model.exits), dwell, model.shrinkage, ties
        )

    @cached_property
    def pool(self) -> Pool:
        states = len(self.layout.states)
        known = self.dwell.known(self.layout, self.pooled) if self.dwell else np.zeros(states)
        return Pool(self.layout, self.pooled, self.shrinkage, known)

    @cached_property
    def logit(self) -> LogitLearner | None:
        design = self.layout.covariates
        return LogitLearner(self.pool, design) if design else None

    @cached_property
    def one_kind(self) -> Model:
        """The fit with a single cluster."""
        return self.estimate(self.pooled[None])

    @cached_property
    def signed_columns(self) -> Array:
        """A mask of the columns whose sums can be negative."""
        learners = self._learners.values()
        signed = self.layout.columns_of(*(s for each in learners for s in each.signed_statistics))
        signed[1 : self.layout.mixing.stop] = True
        return signed

    def parameter_count(self, clusters: int) -> int:
        return clusters * (self.one_kind.parameter_count + self.layout.logits) - self.layout.logits

    def estimate(self, sums: Array, mixtures: Groups | None = None) -> Model:
        """sums: [clusters, columns], of one mixture, or one mixture's clusters after another's."""
        mixtures = mixtures or Groups.one(len(sums))
        terms: dict[str, Any] = {"exits": None, "dwell": None}
        terms |= {name: each.estimate(sums, mixtures) for name, each in self._learners.items()}
        return Model(**terms, names=(None,) * len(sums), shrinkage=self.shrinkage)

    def log_prior(self, model: Model) -> Array:
        """For each cluster. EM raises this and the likelihood together."""
        return np.asarray(self._log_prior(model) - self._pooled_log_prior)

    def _log_prior(self, model: Model) -> Array:
        priors = (each.log_prior(getattr(model, name)) for name, each in self._learners.items())
        return np.asarray(sum(priors, np.zeros(model.clusters)))

    @cached_property
    def _pooled_log_prior(self) -> Array:
        """Taken off, so that a cluster like all sessions costs nothing, and counts compare."""
        return self._log_prior(self.one_kind)

    @cached_property
    def _learners(self) -> dict[str, Learner[Any]]:
        pool = self.pool
        learners: dict[str, Learner[Any]] = {
            "mixing": self.logit or MixingLearner(pool),
            "entry": EntryLearner(pool),
            "jumps": JumpLearner(pool, self.repeats, self.ties),
        }
        if self.exit:
            learners["exits"] = ExitLearner(pool, self.repeats, self.ties)
        if self.dwell:
            learners["dwell"] = DwellLearner(pool, self.dwell)
        return learners


def statistics_for(settings: ModelSettings) -> tuple[str, ...]:
    """What the terms want of a store. Its fingerprint holds them in this order."""
    wanted: list[str] = [*Entry.statistics, *Exits.statistics * settings.exit]
    wanted += [name for family in families_for(settings) for name in family.statistics]
    return tuple(dict.fromkeys(wanted + [Statistic.OUTSIDE] * settings.truncated))
