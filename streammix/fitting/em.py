"""The EM loop, for many starts at once.

A mixture is carried as its sums, [clusters, columns], from which the M-step makes its parameters.
Sums can be added, scaled and extrapolated without knowing the family.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streammix.engines.passes import Data, expect
from streammix.fitting.stopping import aitken_converged
from streammix.models.family import Family
from streammix.models.layout import Array, Groups
from streammix.models.parameters import Parameters

BATCH_CELLS = 1_000_000  # Clusters times columns in one pass; it bounds the loop's memory.
_LEAST_KEPT = 0.1  # An extrapolation leaves a count at least this much of itself.
_REACH_FACTOR = 4.0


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

    def parameters(self, family: Family) -> Parameters:
        sums = self.sums if self.source is None else self.source
        return family.estimate(sums, Groups(np.array([self.clusters])))


class Step(NamedTuple):
    sums: Array
    figures: Array
    """[runs, 3]: objective, log-likelihood and log-certainty."""


@dataclass(frozen=True, eq=False)
class Problem:
    family: Family
    data: Data
    fixed: Array | None = None
    """[clusters, columns]: the sums of further sessions, whose posteriors are held as they are."""

    def step(self, sums: Array, runs: Groups) -> Step:
        """An M-step, and then an E-step."""
        weights, prior = self.family.weights(self.family.estimate(sums, runs))
        log_likelihood, log_certainty, sums = expect(self.data, weights, runs.bounds)
        if self.fixed is not None:
            fixed = np.tile(self.fixed, (runs.sizes.size, 1))
            sums, prior = sums + fixed, prior + np.einsum("kf,kf->k", weights, fixed)
        objective = log_likelihood + runs.total(prior)
        return Step(sums, np.stack([objective, log_likelihood, log_certainty], axis=1))


class Limits(NamedTuple):
    tolerance: float
    iterations: int
    """In all, counting those that a run has already had."""
    accelerate: bool = True


def climb(problem: Problem, runs: Sequence[Ascent], limits: Limits) -> list[Ascent]:
    """Take each run to convergence or to the limit. No run's objective ever falls."""
    results = list(runs)
    unfinished = [i for i, run in enumerate(runs) if len(run.trace) < limits.iterations]
    sizes = [runs[i].sums.size for i in unfinished]
    for batch in batches(sizes):
        chosen = unfinished[batch]
        for i, run in zip(chosen, _climb(problem, [runs[i] for i in chosen], limits), strict=True):
            results[i] = run
    return results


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
class _Field:
    """The runs still going, side by side."""

    numbers: Array
    runs: Groups
    sums: Array
    source: Array
    earlier: Array
    """The source of `source`."""
    figures: Array
    recent: Array
    """[runs, 3]: the objectives of the last consecutive plain steps."""
    at_last_check: Array
    reach: Array
    """The longest leap allowed."""

    def keep(self, going: Array) -> None:
        clusters = self.runs.spread(going)
        self.runs = Groups(self.runs.sizes[going])
        for name in ("sums", "source", "earlier"):
            setattr(self, name, getattr(self, name)[clusters])
        for name in ("numbers", "figures", "recent", "at_last_check", "reach"):
            setattr(self, name, getattr(self, name)[going])

    def plain_step(self, problem: Problem) -> None:
        self.earlier, self.source = self.source, self.sums
        self.sums, self.figures = problem.step(self.source, self.runs)
        self.recent = np.concatenate([self.recent[:, 1:], self.figures[:, :1]], axis=1)

    def leap(self, problem: Problem) -> None:
        """SQUAREM (Varadhan and Roland, 2008), kept only where it raises the objective."""
        layout = problem.family.layout
        first, bend = self.source - self.earlier, self.sums - 2 * self.source + self.earlier
        # Counts alone set the length, so that it does not depend on the unit of time.
        metric = layout.visit_columns / (np.abs(problem.family.pooled) + 1)
        norms = [self.runs.total(np.einsum("kf,kf,f->k", d, d, metric)) for d in (first, bend)]
        length = np.clip(np.sqrt(norms[0] / (norms[1] + 1e-300)), 1, self.reach)
        stride = self.runs.spread(length)[:, None]
        target = self.earlier + 2 * stride * first + stride**2 * bend
        least = np.where(layout.signed_columns, -np.inf, _LEAST_KEPT * self.sums)
        target = np.maximum(target, least)
        step = problem.step(target, self.runs)
        better = step.figures[:, 0] >= self.figures[:, 0]
        grown = np.where(length == self.reach, self.reach * _REACH_FACTOR, self.reach)
        self.reach = np.where(better, grown, np.maximum(length / _REACH_FACTOR, 1))
        clusters = self.runs.spread(better)[:, None]
        self.source = np.where(clusters, target, self.source)
        self.sums = np.where(clusters, step.sums, self.sums)
        self.figures[better] = step.figures[better]
        self.recent[better] = np.nan
        self.recent[:, 2] = self.figures[:, 0]


def _climb(problem: Problem, runs: Sequence[Ascent], limits: Limits) -> list[Ascent]:
    count, sums = len(runs), np.concatenate([run.sums for run in runs])
    going = _Field(
        np.arange(count),
        Groups(np.array([run.clusters for run in runs])),
        *(sums, sums, sums),
        figures=np.zeros((count, 3)),
        recent=np.full((count, 3), np.nan),
        at_last_check=np.full(count, np.nan),
        reach=np.full(count, _REACH_FACTOR),
    )
    allowed = np.array([limits.iterations - len(run.trace) for run in runs])
    results = list(runs)
    history: list[Array] = []
    while going.numbers.size:
        iteration = len(history) + 1
        if limits.accelerate and iteration > 3 and iteration % 3 == 1:
            going.leap(problem)
        else:
            going.plain_step(problem)
        history.append(np.empty(count))
        history[-1][going.numbers] = going.figures[:, 0]
        converged = aitken_converged(going.recent, limits.tolerance)
        if limits.accelerate:
            # After a leap Aitken sees only the fast directions, so the leap must gain little too.
            gain = going.figures[:, 0] - going.at_last_check
            converged &= (iteration % 3 == 0) & (gain < limits.tolerance)
            if iteration == 1 or iteration % 3 == 0:
                going.at_last_check = going.figures[:, 0].copy()
        capped = iteration >= allowed[going.numbers]
        if (done := converged | capped).any():
            traces = np.array(history)[:, going.numbers[done]].T.tolist()
            for at, trace in zip(np.flatnonzero(done), traces, strict=True):
                own, run = slice(*going.runs.bounds[at : at + 2]), runs[going.numbers[at]]
                objective, log_likelihood, log_certainty = going.figures[at].tolist()
                results[going.numbers[at]] = Ascent(
                    *(going.sums[own].copy(), going.source[own].copy()),
                    *(objective, log_likelihood, log_certainty),
                    trace=(*run.trace, *trace),
                    converged=not capped[at],
                    starts=run.starts,
                )
            going.keep(~done)
    return results


def single_cluster(problem: Problem) -> Ascent:
    """One cluster needs no iteration: the pooled sums are the answer."""
    run = climb(problem, [Ascent(problem.family.pooled[None])], Limits(0, 1))[0]
    return replace(run, converged=True)
