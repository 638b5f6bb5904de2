"""What a family of dwell distributions must do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streammix.models.coordinates import Coordinates, Scale
from streammix.models.document import SavedDwell
from streammix.models.groups import Array
from streammix.models.layout import Layout

DwellParameters = dict[str, Array]
"""Each is [clusters, states], or has a further axis that only its family knows."""

FAMILIES: dict[str, type["DwellFamily"]] = {}


class Measure(NamedTuple):
    """A function of a dwell. The store sums it over a session's positive dwells, for each state."""

    name: str
    of: Callable[[Array], Array]
    signed: bool = False
    largest: float = 1e40
    """No stored dwells have a larger mean; extrapolated sums can."""
    stand_in: float = 1.0
    """Its mean in a log with no known dwell."""


TIME = Measure("TIME", lambda dwell: dwell)
LOG = Measure("LOG", np.log, signed=True, largest=110, stand_in=0.0)
LOG_SQUARE = Measure("LOG_SQUARE", lambda dwell: np.log(dwell) ** 2, largest=110**2)


@dataclass(frozen=True)
class DwellFamily(ABC):
    name: ClassVar[str]
    parameter_scales: ClassVar[dict[str, Scale]]
    measures: ClassVar[tuple[Measure, ...]] = ()
    bin_names: ClassVar[tuple[str, ...]] = ()
    """Statistics that count dwells in bins, for a family that wants those and no measures."""
    skewed_pace: ClassVar[bool] = True
    """Whether sums of paces are about gamma distributed; if not, they are normal."""
    usual: ClassVar[str] = "mean"
    """What reports give as a typical dwell: the mean, or the median where a mean would mislead."""

    resolution: float
    """The clock's step, in seconds."""
    shortest: float = 0.0
    longest: float = math.inf

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @classmethod
    def load(cls, saved: SavedDwell) -> "DwellFamily":
        return cls(saved.resolution, saved.min, saved.max or math.inf)

    def saved(self) -> dict[str, Any]:
        longest = None if math.isinf(self.longest) else self.longest
        return {
            "family": self.name,
            "resolution": self.resolution,
            "min": self.shortest,
            "max": longest,
        }

    @staticmethod
    def bin_of(dwell: Array) -> Array:
        """For positive dwells, their places in `bin_names`, as uint8."""
        raise NotImplementedError

    def on(self, layout: Layout) -> "DwellFamily":
        """Ready to be fitted to a data set."""
        return self

    @property
    @abstractmethod
    def statistics(self) -> tuple[str, ...]:
        """Those that every layout for it has."""

    @property
    def signed_statistics(self) -> tuple[str, ...]:
        return ()

    @abstractmethod
    def totals(self, layout: Layout, sums: Array) -> Array:
        """[..., columns] to [1 + n, ..., states]: the known dwells, and what else a fit needs."""

    def known(self, layout: Layout, sums: Array) -> Array:
        """[..., columns] to [..., states]: how many dwells are known."""
        return np.asarray(np.maximum(self.totals(layout, sums)[0], 0))

    def typical_totals(self, layout: Layout, pooled: Array) -> Array:
        """[1 + n, states]: the totals for one dwell; of all states, where a state has none."""
        totals = self.totals(layout, pooled)
        overall = totals.sum(axis=1) if totals[0].any() else self._stand_in_totals()
        totals[:, totals[0] == 0] = overall[:, None]
        return np.asarray(totals / totals[0])

    @abstractmethod
    def _stand_in_totals(self) -> Array: ...

    @abstractmethod
    def fit(self, totals: Array, typical: Array) -> DwellParameters:
        """The M-step. A cluster with no dwell in a state gets the typical ones."""

    def prior_totals(self, totals: Array, pooled: Array, typical: Array) -> Array:
        """What shrinkage adds to each cluster's totals, given so many pooled observations."""
        return pooled[:, None]

    @abstractmethod
    def log_prior(self, parameters: DwellParameters, prior: Array) -> Array:
        """[clusters, states]: the log-likelihood of the prior's totals, up to a constant."""

    @abstractmethod
    def add_weights(self, parameters: DwellParameters, layout: Layout, weights: Array) -> None: ...

    @abstractmethod
    def pace_weights(self, parameters: DwellParameters, layout: Layout) -> list[Array]:
        """Weights that sum a measure which grows with a dwell, its mean, and its variance."""

    @abstractmethod
    def coordinates(
        self, parameters: DwellParameters, layout: Layout, sums: Array
    ) -> Iterator[Coordinates]: ...

    @abstractmethod
    def check(self, parameters: DwellParameters) -> None:
        """Raise a ValueError if parameters from a file break the family's constraints."""

    def parameter_count(self, parameters: DwellParameters) -> int:
        return sum(values.size for values in parameters.values())

    def columns(self, parameters: DwellParameters) -> dict[str, Array]:
        """The parameters as tables show them, each [clusters, states]."""
        return parameters

    @abstractmethod
    def mean(self, parameters: DwellParameters) -> Array: ...

    @abstractmethod
    def cdf(self, parameters: DwellParameters, dwell: Array) -> Array: ...

    @abstractmethod
    def quantile(self, parameters: DwellParameters, share: Array) -> Array: ...

    def sample(
        self, parameters: DwellParameters, visits: tuple[Array, Array], random: np.random.Generator
    ) -> Array:
        """A dwell for each of some visits, given by their clusters and states."""
        own = {name: values[visits] for name, values in parameters.items()}
        return self.quantile(own, random.random(visits[0].size))
