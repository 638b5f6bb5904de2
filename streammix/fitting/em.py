"""The EM loop, for many starts at once.

A mixture is carried as its sums, [clusters, columns], from which the M-step makes its parameters.
Sums can be added, scaled and extrapolated without knowing the family.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from streammix.engines.logits import expect_priors
from streammix.engines.passes import Data, expect
from streammix.fitting.stopping import aitken_converged
from streammix.models.family import Family
from streammix.models.groups import Array, Groups
from streammix.models.layout import Layout
from streammix.models.model import Model
from streammix.models.terms.logit import carry

BATCH_CELLS = 1_000_000  # Clusters times columns in one pass; it bounds the loop's memory.
_CYCLE = 3  # A leap needs two plain steps to extrapolate from, and so does Aitken's rule.
_LEAST_KEPT = 0.1  # A leap leaves a count this much of itself, since EM barely revives one of zero.
_REACH_FACTOR = 4.0  # Varadhan and Roland's, for growing and shrinking the longest leap allowed.


@dataclass(frozen=True, eq=False)
class Ascent:
    """A start, and how far EM has taken it on one data set."""

    sums: Array
    """Where the next iteration begins."""
    source: Array | None = None
    """The sums whose parameters gave the figures below."""
    objective: float = -np.inf
    """The log-likelihood, plus the log-prior of any shrinkage."""
    log_likelihood: float = -np.inf
    log_certainty: float = 0.0
    trace: tuple[float, ...] = ()
    """The objective after each iteration."""
    converged: bool = False
    starts: int = 1
    """How many starts are known to have come this way."""

    @property
    def clusters(self) -> int:
        return len(self.sums)

    def restarted(self) -> "Ascent":
        """The same mixture, as a start on other data."""
        return Ascent(self.sums, starts=self.starts)

    def model(self, family: Family) -> Model:
        return family.estimate(self.sums if self.source is None else self.source)


class Heights(NamedTuple):
    """Each has a value for each mixture."""

    objective: Array
    log_likelihood: Array
    log_certainty: Array


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    data: Data
    fixed: Array | None = None
    """[clusters, columns]: the sums of further sessions, whose posteriors are held as they are."""
    least: Array | None = None
    """Where those are a correction, and can be negative: what no count may fall below."""

    def step(self, sums: Array, mixtures: Groups) -> tuple[Array, Heights]:
        """An M-step, and then an E-step: the new sums, and how good the M-step's models are."""
        layout, logit = self.family.layout, self.family.logit
        if logit and self.fixed is not None:  # Held sums cannot normalise a logit, so do without.
            sums, logit = sums.copy(), None
            sums[:, layout.carrying] = 0
        model = self.family.estimate(sums, mixtures)
        weights, prior = model.weights(layout), self.family.log_prior(model)
        log_likelihood, log_certainty, sums = expect(self.data, weights, mixtures.bounds)
        if logit:
            before, own = (
                expect_priors(self.data, weights, mixtures.bounds, layout.logits),
                slice(layout.logits),
            )
            log_likelihood = log_likelihood - before.log_likelihood
            better = logit.improved(weights[:, own], sums[:, own] - before.sums[:, own], mixtures)
            carry(sums, better, layout, mixtures)
        if self.fixed is not None:
            fixed = np.tile(self.fixed, (mixtures.sizes.size, 1))
            sums, prior = sums + fixed, prior + np.einsum("kf,kf->k", weights, fixed)
        if self.least is not None:
            sums = np.where(self.family.signed_columns, sums, np.maximum(sums, self.least))
        return sums, Heights(log_likelihood + mixtures.total(prior), log_likelihood, log_certainty)


class Limits(NamedTuple):
    tolerance: float
    iterations: int
    """In all, counting those that an ascent has already had."""
    accelerate: bool = True


def climb(problem: Problem, ascents: Sequence[Ascent], limits: Limits) -> list[Ascent]:
    """Take each to convergence or to the limit. No exact M-step lowers an objective."""
    results = list(ascents)
    unfinished = [i for i, each in enumerate(ascents) if len(each.trace) < limits.iterations]
    for batch in batches([ascents[i].sums.size for i in unfinished]):
        chosen = unfinished[batch]
        for place, finished in _climb_together(problem, [ascents[i] for i in chosen], limits):
            results[chosen[place]] = finished
    return results


def sums_under(weights: Array, layout: Layout, data: Data) -> Array:
    """A start from one mixture's weights: the data's sums under its posteriors."""
    sums = expect(data, weights, np.array([0, len(weights)])).sums
    if layout.covariates:
        coefficients = weights[:, : layout.logits]
        carry(sums, coefficients - coefficients.mean(axis=0), layout, Groups.one(len(weights)))
    return sums


def single_cluster(problem: Problem) -> Ascent:
    """One cluster needs no iteration: the pooled sums are the answer."""
    (ascent,) = climb(problem, [Ascent(problem.family.pooled[None])], Limits(0, 1))
    return replace(ascent, sums=problem.family.pooled[None], converged=True)


def batches(cells: Sequence[int]) -> Iterator[slice]:
    first = total = 0
    for index, size in enumerate(cells):
        if total and total + size > BATCH_CELLS:
            yield slice(first, index)
            first, total = index, 0
        total += size
    if total:
        yield slice(first, len(cells))


@dataclass
class _Climbers:
    """The ascents still going, side by side."""

    places: Array
    """Each one's place among those that set out."""
    mixtures: Groups
    sums: Array
    source: Array
    earlier: Array
    """The source of `source`."""
    recent: Array
    """[ascents, 3]: the objectives of the last consecutive plain steps."""
    at_last_check: Array
    reach: Array
    """The longest leap allowed."""
    heights: Heights = field(init=False)

    @classmethod
    def of(cls, ascents: Sequence[Ascent]) -> "_Climbers":
        count, sums = len(ascents), np.concatenate([each.sums for each in ascents])
        return cls(
            places=np.arange(count),
            mixtures=Groups(np.array([each.clusters for each in ascents])),
            sums=sums,
            source=sums,
            earlier=sums,
            recent=np.full((count, 3), np.nan),
            at_last_check=np.full(count, np.nan),
            reach=np.full(count, _REACH_FACTOR),
        )

    def keep(self, going: Array) -> None:
        clusters = self.mixtures.spread(going)
        self.mixtures = Groups(self.mixtures.sizes[going])
        self.heights = Heights._make(each[going] for each in self.heights)
        for name in ("sums", "source", "earlier"):
            setattr(self, name, getattr(self, name)[clusters])
        for name in ("places", "recent", "at_last_check", "reach"):
            setattr(self, name, getattr(self, name)[going])

    def plain_step(self, problem: Problem) -> None:
        self.earlier, self.source = self.source, self.sums
        self.sums, self.heights = problem.step(self.source, self.mixtures)
        self.recent = np.column_stack([self.recent[:, 1:], self.heights.objective])

    def leap(self, problem: Problem) -> None:
        """SQUAREM (Varadhan and Roland, 2008), kept only where it raises the objective."""
        family, mixtures = problem.family, self.mixtures
        first, bend = self.source - self.earlier, self.sums - 2 * self.source + self.earlier
        # Counts alone set the length, so that it does not depend on the unit of time.
        metric = family.layout.visit_columns / (np.abs(family.pooled) + 1)
        speed, turn = (mixtures.total(np.einsum("kf,kf,f->k", d, d, metric)) for d in (first, bend))
        length = np.clip(np.sqrt(speed / (turn + 1e-300)), 1, self.reach)
        stride = mixtures.spread(length)[:, None]
        target = self.earlier + 2 * stride * first + stride**2 * bend
        target = np.maximum(
            target, np.where(family.signed_columns, -np.inf, _LEAST_KEPT * self.sums)
        )
        sums, heights = problem.step(target, mixtures)
        better = heights.objective >= self.heights.objective
        grown = np.where(length == self.reach, self.reach * _REACH_FACTOR, self.reach)
        self.reach = np.where(better, grown, np.maximum(length / _REACH_FACTOR, 1))
        clusters = mixtures.spread(better)[:, None]
        self.source = np.where(clusters, target, self.source)
        self.sums = np.where(clusters, sums, self.sums)
        self.heights = Heights._make(np.where(better, heights, self.heights))
        self.recent[better] = np.nan
        self.recent[:, -1] = self.heights.objective

    def converged(self, iteration: int, limits: Limits) -> Array:
        converged = aitken_converged(self.recent, limits.tolerance)
        if limits.accelerate:
            # After a leap Aitken sees only the fast directions, so the leap must gain little too.
            cycle_ends = iteration % _CYCLE == 0
            gain = self.heights.objective - self.at_last_check
            converged &= cycle_ends & (gain < limits.tolerance)
            if iteration == 1 or cycle_ends:
                self.at_last_check = self.heights.objective
        return converged

    def result(self, at: int, start: Ascent, trace: list[float], converged: bool) -> Ascent:
        own = slice(*self.mixtures.bounds[at : at + 2])
        return Ascent(
            sums=self.sums[own].copy(),
            source=self.source[own].copy(),
            objective=float(self.heights.objective[at]),
            log_likelihood=float(self.heights.log_likelihood[at]),
            log_certainty=float(self.heights.log_certainty[at]),
            trace=(*start.trace, *trace),
            converged=converged,
            starts=start.starts,
        )


def _climb_together(
    problem: Problem, ascents: Sequence[Ascent], limits: Limits
) -> Iterator[tuple[int, Ascent]]:
    """Each as it finishes, with its place."""
    going = _Climbers.of(ascents)
    allowed = np.array([limits.iterations - len(each.trace) for each in ascents])
    objectives: list[Array] = []
    while going.places.size:
        iteration = len(objectives) + 1
        if limits.accelerate and iteration > _CYCLE and iteration % _CYCLE == 1:
            going.leap(problem)
        else:
            going.plain_step(problem)
        objectives.append(np.empty(len(ascents)))
        objectives[-1][going.places] = going.heights.objective
        capped = iteration >= allowed[going.places]
        if (done := going.converged(iteration, limits) | capped).any():
            traces = np.array(objectives)[:, going.places[done]].T.tolist()
            for at, trace in zip(np.flatnonzero(done).tolist(), traces, strict=True):
                place = going.places[at]
                yield place, going.result(at, ascents[place], trace, converged=not capped[at])
            going.keep(~done)
