"""Growing a mixture on the two halves, and keeping the clusters that predict the other half."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from streammix.config import Config
from streammix.config.model import MAX_ORDER
from streammix.fitting.em import Ascent, Limits, Problem
from streammix.fitting.emem import Emem
from streammix.fitting.halves import Fold, Halves
from streammix.fitting.search import Search
from streammix.fitting.stopping import choose_tolerance
from streammix.fitting.trials import Gain, Trial, carried_over
from streammix.models.family import Family
from streammix.models.model import Model
from streammix.models.shrinkage import Shrinkage

# A cluster earns its place if held-out sessions gain all three of these.
STANDARD_ERRORS = 2.0  # Chance seldom gives it: a cluster of noise predicts worse than none.
LEAST_GAIN = 10.0  # Tuning the shrinkage on the held-out sessions flatters them by a few.
GAIN_A_MEMBER = 0.1  # For each of its own sessions: enough to place three in four of them rightly.
GAIN_A_JUMP = (
    0.02  # In its place where that is less, since memory explains much of a short session.
)

_USUAL_STRENGTH = (
    8.0  # Where tuning starts; and the most in a search, which must see any difference.
)
_DEEPEST_SEARCH = 2  # A third step of memory costs a search much, and seldom changes where it ends.
_ORDER_ERRORS = 2.0  # A needless step of memory does little harm, so it needs less proof.
_MOST_ITERATIONS = (
    45  # A real cluster has long settled by then; one of noise can creep on for ever.
)
_GLANCE = 6  # Iterations, after which a small and distinct cluster already predicts.
_TOLERANCE_A_SESSION = 1e-4  # A thousandth of what a cluster must gain.


@dataclass(frozen=True, eq=False)
class Growth:
    halves: Halves
    like: Family
    """Of the kind to fit, on any data."""

    @property
    def config(self) -> Config:
        return self.halves.config

    @cached_property
    def one_kind(self) -> Trial:
        """The rival: a single chain, with whatever memory predicts best."""
        orders = range(1, self.config.model.stored_order + 1)
        trials = [self._single(self.halves.folds(order, False), tuned=True) for order in orders]
        return max(trials, key=self.log_likelihood)

    @cached_property
    def whole_folds(self) -> tuple[Fold, Fold]:
        """With every context, so that any model can be scored on them."""
        return self.halves.folds(MAX_ORDER, False)

    def log_likelihood(self, trial: Trial) -> float:
        return float(np.dot(self.halves.row_weights, trial.densities))

    def trials(self, counts: Sequence[int]) -> Iterator[Trial]:
        """For each of some rising counts, at the order that suits it."""
        by_order = [self._single(folds, self._tunes) for folds in self._folds]
        best, last_earned = self._plainest(by_order), self.one_kind
        for count in counts:
            if count > 1:
                parents, searched = by_order, min(by_order.index(best), _DEEPEST_SEARCH - 1)
                by_order = self._grown(parents, searched, count, last_earned)
                best = self._plainest(by_order)
                last_earned = best if self.earns(best, last_earned) else last_earned
            yield best

    def rival(self, trial: Trial, fewer: Trial) -> Trial:
        """A trial smooths its contexts in two stages, and one kind may gain as much by that."""
        if fewer.clusters > 1 or trial.clusters == 1 or fewer.order == 1:
            return fewer
        return max(fewer, fewer.shrunk(trial.shrinkage), key=self.log_likelihood)

    def earns(self, trial: Trial, fewer: Trial) -> bool:
        """Whether the clusters that the trial has beyond those of another are worth having."""
        gain = Gain.of(trial, self.rival(trial, fewer), self.halves)
        members = self._newcomers(trial, fewer)
        visits = self.halves.visits_a_session
        each = min(GAIN_A_MEMBER, GAIN_A_JUMP * (visits - 1))
        each = max(each, self.config.model.min_gain * visits)
        return gain.total > max(STANDARD_ERRORS * gain.standard_error, LEAST_GAIN, each * members)

    def _grown(self, parents: list[Trial], searched: int, count: int, fewer: Trial) -> list[Trial]:
        """At each order. A search for any difference can miss a faint one, or a small cluster."""
        parent = parents[searched]
        by_order = self._at_each_order(self._searched(self._mild(parent), count), parents)
        if self.earns(best := self._plainest(by_order), fewer):
            return by_order
        gain = Gain.of(best, fewer, self.halves)
        if self._tunes and gain.total > gain.standard_error:
            found = self._searched(parent.shrunk(by_order[searched].shrinkage), count)
            again = self._at_each_order(
                found, [p.shrunk(t.shrinkage) for p, t in zip(parents, by_order, strict=True)]
            )
            by_order = max(
                by_order, again, key=lambda each: self.log_likelihood(self._plainest(each))
            )
            if self.earns(self._plainest(by_order), fewer):
                return by_order
        rare = self._with_rare_cluster(self._mild(parent)) if count == parent.clusters + 1 else None
        return self._at_each_order(rare, parents) if rare and self.earns(rare, parent) else by_order

    def _newcomers(self, trial: Trial, fewer: Trial) -> float:
        """How many sessions lie in the clusters that have no match among the fewer."""
        from scipy.optimize import linear_sum_assignment  # Slow to import.

        total = 0.0
        for fold, model, other in zip(trial.folds, trial.models, fewer.models, strict=True):
            sums = carried_over(model, fold.layout, fold.data).sums
            fits = np.einsum("if,kf->ik", other.weights(fold.layout, _chain_of(other)), sums)
            own = np.einsum("kf,kf->k", model.weights(fold.layout, _chain_of(model)), sums)
            sizes = model.mixing.weight * fold.training.weight
            _, matched = linear_sum_assignment((own - fits) / (sizes + 1))
            total += np.delete(sizes, matched).sum()
        return total

    @property
    def _tunes(self) -> bool:
        return self.config.model.shrinkage == "auto"

    @cached_property
    def _limits(self) -> Limits:
        fit, sessions = self.config.fit, self.halves.samples[0].sessions
        tolerance = max(choose_tolerance(fit, sessions), _TOLERANCE_A_SESSION * sessions)
        return Limits(tolerance, min(fit.max_iterations, _MOST_ITERATIONS))

    @cached_property
    def _folds(self) -> list[tuple[Fold, Fold]]:
        """For each order to try, from the lowest. One that adds no context is left out."""
        if (order := self.config.model.order) != "auto":
            return [self.halves.folds(order, False)]
        found = (self.halves.folds(order, True) for order in range(1, MAX_ORDER + 1))
        by_size: dict[int, tuple[Fold, Fold]] = {}
        for folds in found:
            by_size.setdefault(sum(each.layout.contexts.size for each in folds), folds)
        return list(by_size.values())

    def _single(self, folds: Sequence[Fold], tuned: bool) -> Trial:
        shrinkage = Shrinkage.uniform(_USUAL_STRENGTH) if tuned else self.like.shrinkage
        families = [
            replace(self.like, layout=each.layout, pooled=each.training.pooled, shrinkage=shrinkage)
            for each in folds
        ]
        trial = Trial(folds, families, [Ascent(each.pooled[None]) for each in families])
        return trial.tuned(Limits(0, 0)) if tuned else trial

    def _plainest(self, by_order: list[Trial]) -> Trial:
        best = by_order[0]
        least = self.config.model.min_gain * self.halves.visits_a_session * self.halves.sessions
        for trial in by_order[1:]:
            gain = Gain.of(trial, best, self.halves)
            if gain.total > max(_ORDER_ERRORS * gain.standard_error, least):
                best = trial
        return best

    def _mild(self, trial: Trial) -> Trial:
        if not self._tunes:
            return trial
        toward_all = {
            part: each for part, each in asdict(trial.shrinkage).items() if "memory" not in part
        }
        mild = {part: min(each, _USUAL_STRENGTH) for part, each in toward_all.items()}
        return trial.shrunk(replace(trial.shrinkage, **mild))

    def _searches(self, parent: Trial) -> list[Search]:
        settings = self.config.fit.model_copy(
            update={"tolerance": self._limits.tolerance, "max_iterations": self._limits.iterations}
        )
        return [
            Search(fold.training, family, settings, fold.ladder, brief=True)
            for fold, family in zip(parent.folds, parent.families, strict=True)
        ]

    def _searched(self, parent: Trial, count: int) -> Trial:
        searches = self._searches(parent)
        ascents = []
        grows = count == parent.clusters + 1 and count > len(self.halves.samples[0].labelled)
        starts = parent.climbed(Limits(0, 1)).ascents if grows else [None, None]
        for search, start, fold, family in zip(
            searches, starts, parent.folds, parent.families, strict=True
        ):
            if self.config.fit.search == "emem":
                ascents.append(
                    Emem(Problem(family, fold.data), [count], self.config.fit).best(count)[0]
                )
            else:
                ascents.append(search.best(count, start)[0])
        return replace(parent, ascents=ascents)

    def _with_rare_cluster(self, parent: Trial) -> Trial | None:
        """A split of noise can gain more on its own half than a small, real cluster does."""
        if parent.clusters < len(self.halves.samples[0].labelled):
            return None
        searches = self._searches(parent)
        starts = parent.climbed(Limits(0, 1)).ascents
        ascents = [search.rare(start)[0] for search, start in zip(searches, starts, strict=True)]
        trial = replace(parent, ascents=ascents).climbed(self._limits._replace(iterations=_GLANCE))
        if Gain.of(trial, parent, self.halves).total < LEAST_GAIN / 2:
            return None
        return self._settled(trial.climbed(self._limits))

    def _at_each_order(self, found: Trial, parents: list[Trial]) -> list[Trial]:
        trials = []
        for parent in parents:
            trial = found
            if parent.folds is not found.folds:
                pairs = zip(found.models, parent.folds, strict=True)
                starts = [carried_over(model, fold.layout, fold.data) for model, fold in pairs]
                starts = [
                    replace(a, starts=b.starts) for a, b in zip(starts, found.ascents, strict=True)
                ]
                trial = replace(parent, ascents=starts).climbed(self._limits)
            trials.append(self._settled(trial))
        return trials

    def _settled(self, trial: Trial) -> Trial:
        return trial.tuned(self._limits) if self._tunes else trial


def _chain_of(model: Model) -> list[str]:
    return [term.part for term in model.terms if term is not model.mixing]
