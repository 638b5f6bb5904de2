"""What every term does. Nothing outside a term asks what kind it is.

A `Term` holds fitted parameters, for any number of clusters. Its `Learner` makes one from sums.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from streammix.models.coordinates import Coordinates
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout, Statistic
from streammix.models.shrinkage import Shrinkage

# So many pooled observations go into every estimate: too few to move one that has data, and enough
# to give the pooled value to a cluster that is empty or has never been in a state.
TRACE = 1e-12


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """The first axis of every array is the cluster."""

    part: ClassVar[str]
    """What reports and `Shrinkage` call it."""

    layout: Layout

    @abstractmethod
    def take(self, clusters: Array) -> Self: ...

    @abstractmethod
    def aligned(self, layout: Layout, numbers: Array) -> Self:
        """On another layout, whose states have these numbers here. -1 gets meaningless values."""

    @abstractmethod
    def add_weights(self, weights: Array) -> None:
        """Add to [clusters, columns], so that a session's row times a cluster's gains this term."""

    def columns_involving(self, states: Array) -> Array:
        """From a mask of states to a mask of the columns whose weight depends on any of them."""
        return self.layout.columns_touching(states)

    def weights_of_unseen(self, unseen: Array) -> Array | float:
        """[columns]: what steps cost that involve these states, of which nothing is known."""
        return 0.0

    @property
    @abstractmethod
    def parameter_count(self) -> int: ...

    @abstractmethod
    def coordinates(self, sums: Array) -> Iterator[Coordinates]:
        """sums: [clusters, columns], expected under the model, with this term's prior."""

    @abstractmethod
    def saved(self, cluster: int) -> dict[str, Any]:
        """Its keys in the cluster's entry of the model file."""

    @property
    def needs_format(self) -> int:
        """The earliest version of the model file that can hold it."""
        return 1

    def by_state(self) -> dict[str, Array]:
        """Its columns in the table of states, each [clusters, states]."""
        return {}

    def saved_header(self) -> dict[str, Any]:
        """Its keys at the top of the model file."""
        return {}


@dataclass(frozen=True, eq=False)
class Pool:
    """All of a data set's sessions, which clusters are pulled toward."""

    layout: Layout
    sums: Array
    shrinkage: Shrinkage
    known_dwells: Array
    """[states]"""

    @cached_property
    def one_observation(self) -> Array:
        """The sums, scaled to one first state and to one stay in each state."""
        layout, left = self.layout, self.layout.left(self.sums)
        ended = layout.by_state(layout.read(self.sums, Statistic.EXIT))
        scale = layout.columns_leaving(np.maximum(np.maximum(left + ended, self.known_dwells), 1))
        scale[layout.of(Statistic.FIRST)] = layout.read(self.sums, Statistic.FIRST).sum()
        scale[layout.mixing] = np.inf  # Shrinkage adds no sessions.
        one = self.sums / scale
        one[layout.jumps] += (left == 0)[layout.sources] * 1e-100  # A fold may lack a state.
        return np.asarray(one)

    def prior(self, part: str) -> Array:
        """The sums that shrinkage adds to each cluster's, for one term."""
        return np.asarray(getattr(self.shrinkage, part, 0) * self.one_observation)


Fitted = TypeVar("Fitted", bound=Term)


class Learner(ABC, Generic[Fitted]):
    """A term's M-step and prior on one data set."""

    signed_statistics: tuple[str, ...] = ()
    """Those of its statistics whose sums can be negative."""

    @abstractmethod
    def estimate(self, sums: Array, mixtures: Groups) -> Fitted:
        """sums: [clusters, columns], one mixture's clusters after another's."""

    def log_prior(self, term: Fitted) -> Array | float:
        """For each cluster, up to a constant. EM raises this and the likelihood together."""
        return 0.0
