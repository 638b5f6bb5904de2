"""Each cluster's mean of each column, in two ways, and the variances of their ratios.

*Corrected* is the three-step method of Bolck, Croon and Hagenaars with proportional assignment. If
a value says no more of a session's path than its cluster does, its mean given the path is Σ pₖ μₖ,
so μ is the regression of the value on the posteriors p. Any plain average is pulled toward the
other clusters'.

*Weighted* is the average with weights p. It is right for what the posteriors already allow for: a
covariate, or a fact of the path itself.

Both are Σ uᵢ yᵢ, where uᵢ is a matrix times pᵢ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.models.groups import Array, mixed, products
from streammix.results.profiles.outcomes import Observations
from streammix.results.profiles.totals import Totals

FEWEST_SESSIONS = 0.5
"""A smaller cluster has no profile."""
_DISTINCT = 1e-4  # Below this eigenvalue, a correction would multiply errors a hundredfold.


def ratio(part: Array, whole: Array) -> Array:
    """NaN where there is no whole."""
    return np.asarray(part / np.where(whole > 1e-12, whole, np.nan))


@dataclass(frozen=True, eq=False)
class Means:
    mixing: Array
    """[clusters, clusters]: from p to u."""
    of_columns: Array
    """[clusters, columns]"""
    divisors: Array
    is_corrected: bool

    @classmethod
    def weighted(cls, totals: Totals, divisors: Array) -> "Means":
        sizes = np.split(totals.sizes, 2)[0]
        mixing = np.diag((sizes >= FEWEST_SESSIONS) / np.maximum(sizes, FEWEST_SESSIONS))
        return cls(mixing, mixing @ np.split(totals.values, 2)[0], divisors, is_corrected=False)

    @classmethod
    def corrected(cls, totals: Totals, divisors: Array) -> "Means | None":
        """None if the posteriors cannot tell some clusters apart."""
        sizes = np.split(totals.sizes, 2)[0]
        filled = np.ix_(*[sizes >= FEWEST_SESSIONS] * 2)
        scale, mixing = np.sqrt(np.outer(sizes, sizes))[filled], np.zeros_like(totals.overlap)
        if not scale.size or np.linalg.eigvalsh(totals.overlap[filled] / scale)[0] < _DISTINCT:
            return None
        mixing[filled] = np.linalg.inv(totals.overlap[filled] / scale) / scale
        return cls(mixing, mixing @ np.split(totals.values, 2)[0], divisors, is_corrected=True)

    @cached_property
    def estimates(self) -> Array:
        return ratio(self.of_columns, self.known)

    @cached_property
    def known(self) -> Array:
        return np.asarray(self.of_columns[:, self.divisors])

    def linearised(self, cluster: int, changes: Array) -> Array:
        """From changes in a cluster's means, [columns, ...], to those in its estimates."""
        estimates, known = self.estimates[cluster, :, None], self.known[cluster, :, None]
        return ratio(changes - estimates * changes[self.divisors], known)

    def variance(self, part: Observations) -> Array:
        """[clusters, columns]: these sessions' part of it, were they independent."""
        own, squares = self._residuals(part), mixed(self.mixing, part.posterior) ** 2 * part.weights
        below, estimates = own[self.divisors], self.estimates
        total = products(squares, own**2) - 2 * estimates * products(squares, own * below)
        return ratio(total + estimates**2 * products(squares, below**2), self.known**2)

    def design_effect(self, sample: Observations, users: Array) -> Array:
        """How many times larger the variance is, since one user's sessions are alike."""
        order, residuals = np.argsort(users, kind="stable"), self._residuals(sample)
        firsts = np.flatnonzero(np.append(True, users[order][1:] != users[order][:-1]))
        copies = np.add.reduceat(sample.weights[order], firsts) / np.diff(firsts, append=order.size)
        together = []
        for cluster, u in enumerate(mixed(self.mixing, sample.posterior) * sample.weights):
            by_user = np.add.reduceat((residuals * u)[:, order], firsts, axis=1)
            squares = self.linearised(cluster, by_user) ** 2
            together.append((squares / np.maximum(copies, 1e-300)).sum(axis=1))
        apart = self.variance(sample)
        return np.asarray(np.where(apart > 0, np.array(together) / np.maximum(apart, 1e-300), 1))

    def _residuals(self, part: Observations) -> Array:
        if not self.is_corrected:
            return part.values
        return np.asarray(part.values - mixed(self.of_columns.T, part.posterior))
