"""Weights that depend on covariates: a multinomial logit.

A row's score has the cluster's logit in place of log π. What normalises the logits is the same for
all clusters, so posteriors need nothing more; a likelihood takes it off after a second pass.

No sums determine a logit's M-step. So an ascent carries the coefficients themselves, times the
cluster's size, in columns that no row uses; there they are split and extrapolated as sums are.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from streammix.models.coordinates import Coordinates, ParameterName, Scale, cell_numbers
from streammix.models.covariates import Covariate, Covariates
from streammix.models.document import Document, require
from streammix.models.groups import Array, Groups, mixed, products
from streammix.models.layout import ROWS, Layout
from streammix.models.probabilities import safe_log
from streammix.models.terms.base import TRACE, Pool
from streammix.models.terms.mixing import Mixing, MixingLearner

PRIOR_SPREAD = 40.0
"""Of a normal prior on each slope. It keeps those finite, and moves no other by a thousandth."""
_STEPS = 2  # In each M-step. One gets most of the way, and a third saves no iteration of EM.


@dataclass(frozen=True, eq=False)
class LogitMixing(Mixing):
    """`weight` is the average over the sessions that it was fitted to."""

    design: Covariates
    coefficients: Array
    """[clusters, design.width]"""

    @classmethod
    def around(cls, plain: Mixing, document: Document) -> Self:
        design = Covariates(tuple(Covariate(**dict(each)) for each in document.covariates))
        saved = [cluster.coefficients for cluster in document.clusters]
        complete = all(len(each) == design.width for each in saved)
        require(complete, f"every cluster needs {design.width} coefficients")
        coefficients = np.array(saved) @ np.linalg.inv(design.to_natural)
        return cls(plain.layout, plain.weight, design, coefficients)

    @property
    def covariates(self) -> Covariates:
        return self.design

    @property
    def reference(self) -> int:
        """The cluster that odds are stated against."""
        return int(self.weight.argmax())

    @property
    def natural(self) -> Array:
        """The coefficients against the reference, for numbers in their own units."""
        relative = self.coefficients - self.coefficients[self.reference]
        return np.asarray(relative @ self.design.to_natural)

    def take(self, clusters: Array) -> Self:
        return replace(super().take(clusters), coefficients=self.coefficients[clusters])

    def add_weights(self, weights: Array) -> None:
        """Where sessions have no covariates, each has the average weights."""
        if target := self.layout.covariates:
            weights[:, : target.width] += self.design.translated(self.coefficients, target)
        else:
            super().add_weights(weights)

    def columns_involving(self, states: Array) -> Array:
        return np.zeros(self.layout.size, bool)

    @property
    def parameter_count(self) -> int:
        return (self.weight.size - 1) * self.design.width

    def saved(self, cluster: int) -> dict[str, Any]:
        return super().saved(cluster) | {"coefficients": self.natural[cluster].tolist()}

    def saved_header(self) -> dict[str, Any]:
        return {"covariates": [each._asdict() for each in self.design.listed]}

    def logit_coordinates(self, sums: Array, curvature: Array) -> Coordinates:
        """curvature: [clusters, width, clusters, width], Σ (diag π - π πᵀ) ⊗ x xᵀ over the rows."""
        clusters, width = self.coefficients.shape
        free = np.delete(np.arange(clusters), self.reference)
        size, is_slope = free.size * width, np.diag(np.arange(width) > 0)
        prior = np.kron(np.eye(free.size) - 1 / clusters, is_slope / PRIOR_SPREAD**2)
        spread = sums[:, ROWS].sum() * np.maximum(self.weight * (1 - self.weight), 1e-300)
        of_weights = curvature[:, 0, free].reshape(clusters, size) / spread[:, None]
        terms = [(each.name, label) for each in self.design.listed for label in each.labels]
        names = [ParameterName(cluster + 1, "weight") for cluster in range(clusters)]
        for number in (free + 1).tolist():
            names.append(ParameterName(number, "intercept"))
            names += [ParameterName(number, "coefficient", *term) for term in terms]
        return Coordinates(
            place=(0,),
            cells=cell_numbers(sums)[free, :width].ravel(),
            slopes=np.eye(size),
            information=curvature[free][:, :, free].reshape(size, size) + prior,
            names=[[name] for name in names],
            estimates=np.concatenate([self.weight, self.natural[free].ravel()]),
            scales=[Scale.LOGIT] * clusters + [Scale.LINEAR] * size,
            gradients=np.vstack([of_weights, np.kron(np.eye(free.size), self.design.to_natural.T)]),
        )


class LogitLearner(MixingLearner):
    def __init__(self, pool: Pool, design: Covariates) -> None:
        super().__init__(pool)
        assert design.patterns
        self._design, (values, shares) = design, design.patterns
        self._x = np.ascontiguousarray(values.T)
        self._counts = shares * pool.sums[ROWS]
        self._penalty = (np.arange(design.width) > 0) / PRIOR_SPREAD**2
        moments = products(self._x * self._counts, self._x) + np.diag(self._penalty)
        spread = np.sqrt(np.diag(moments))
        self._untangle = np.linalg.inv(moments / np.outer(spread, spread))

    def estimate(self, sums: Array, mixtures: Groups) -> LogitMixing:
        weight = super().estimate(sums, mixtures).weight
        coefficients = sums[:, self._layout.carrying] / (sums[:, [ROWS]] + TRACE)
        coefficients[:, 0] += safe_log(weight)
        return LogitMixing(self._layout, weight, self._design, coefficients)

    def log_prior(self, term: Mixing) -> Array:
        assert isinstance(term, LogitMixing)
        return np.asarray(-(term.coefficients**2) @ self._penalty / 2)

    def improved(self, coefficients: Array, gradient: Array, mixtures: Groups) -> Array:
        """Nearer the M-step's maximum. gradient: Σ (posterior - π) x, exact, over all rows.

        The patterns supply only the curvature, so the steps end where the exact gradient is zero.
        """
        x, counts, penalty = self._x, self._counts, self._penalty

        def together(values: Array, how: np.ufunc = np.add) -> Array:
            """Over each mixture's clusters, and given back to each of them."""
            return np.asarray(how.reduceat(values, mixtures.bounds[:-1]).repeat(mixtures.sizes, 0))

        logits, target = mixed(coefficients, x), None
        for _ in range(_STEPS):
            odds = np.exp(logits - together(logits, np.maximum))
            prior = odds / together(odds)
            expected = prior * counts
            totals = products(expected, x)
            target = gradient + totals if target is None else target
            slope = target - totals - penalty * coefficients
            spread = np.sqrt(products(expected, x**2) + penalty + TRACE)
            direction = mixed(slope / spread, self._untangle) / spread
            change = mixed(direction, x)
            centred = change - together(prior * change)
            bend = together((expected * centred**2).sum(axis=1) + direction**2 @ penalty)
            newton = together((slope * direction).sum(axis=1)) / (bend + 1e-300)
            # Along a step, the curvature grows by at most e to the widest change in a log-odds.
            reach = together(np.abs(centred).max(axis=1), np.maximum) * 2 + 1e-300
            length = (np.log1p(np.maximum(newton, 0) * reach) / reach)[:, None]
            coefficients, logits = coefficients + length * direction, logits + length * change
        return coefficients - together(coefficients) / mixtures.spread(mixtures.sizes)[:, None]


def carry(sums: Array, coefficients: Array, layout: Layout, mixtures: Groups) -> None:
    """Put into the sums what makes the M-step give these coefficients."""
    weight = MixingLearner.weights(sums, mixtures)
    offsets = coefficients.copy()
    offsets[:, 0] -= safe_log(weight)
    offsets[:, 0] -= mixtures.spread(mixtures.total(weight * offsets[:, 0]))
    sums[:, layout.carrying] = offsets * (sums[:, [ROWS]] + TRACE)
