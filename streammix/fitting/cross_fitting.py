"""Candidates whose order and shrinkage, and perhaps count, the two halves have chosen."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from streammix.config import Config
from streammix.fitting.candidates import Candidate
from streammix.fitting.contexts import telling_contexts
from streammix.fitting.em import Ascent, Limits, Problem, climb, single_cluster
from streammix.fitting.growth import Growth
from streammix.fitting.search import Search
from streammix.fitting.starts import start_sums
from streammix.fitting.stopping import choose_tolerance
from streammix.fitting.trials import Trial, carried_over
from streammix.fitting.validation import Validation
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.store.dataset import Dataset
from streammix.wording import counted

_PATIENCE = 2  # Counts that earn nothing; the second allows for a search that missed a cluster.
_LOSERS_TOLERANCE = 1e-3  # For each session. A count that is not chosen is only there to compare.


def validate(growth: Growth, counts: Sequence[int], stops: bool, progress: Progress) -> Validation:
    """counts: rising. stops: whether to end where more clusters no longer earn their place."""
    progress.begin("Fitting each half of the ids, and testing on the other", len(counts))
    earned: list[int] = []
    trials, failures, fewer = {}, 0, growth.one_kind
    for trial in growth.trials(counts):
        trials[trial.clusters], failures = trial, failures + 1
        if trial.clusters == 1 or growth.earns(trial, fewer):
            earned, failures = [*earned, trial.clusters], 0
            fewer = fewer if trial.clusters == 1 else trial
        held_out = growth.log_likelihood(trial) / growth.halves.sessions
        progress.note(f"{counted(trial.clusters, 'cluster')}: held out {held_out:,.4f} a session")
        progress.advance()
        if stops and failures == _PATIENCE:
            break
    return Validation(growth, trials, earned)


@dataclass(frozen=True)
class Refitter:
    """Takes the halves' fits to all the data."""

    dataset: Dataset
    """With all its contexts."""
    config: Config
    previous: Model | None

    def candidates(self, trials: Sequence[Trial], chosen: int | None) -> Iterator[Candidate]:
        """chosen: the count to take most care over; None for all."""
        views = {order: self._view(order) for order in {trial.order for trial in trials}}
        for trial in trials:
            yield self._refit(trial, views[trial.order], chosen in (None, trial.clusters))

    def _view(self, order: int) -> Dataset:
        whole, layout = self.dataset, self.dataset.layout.up_to(order)
        if self.config.model.order != "auto":
            return whole.with_contexts(layout.contexts.longer)
        pooled = whole.layout.folded(whole.pooled, layout)
        return whole.with_contexts(telling_contexts(layout, pooled))

    def _refit(self, trial: Trial, dataset: Dataset, with_care: bool) -> Candidate:
        settings, layout, sessions = self.config.fit, dataset.layout, dataset.sessions
        pooled = self.dataset.layout.folded(self.dataset.pooled, layout)
        family = replace(trial.families[0], layout=layout, pooled=pooled)
        problem = Problem(family, dataset.data)
        limits = Limits(choose_tolerance(settings, sessions), settings.max_iterations)
        if trial.clusters == 1:
            return Candidate(family, single_cluster(problem), sessions, 1)
        if self.previous and self.previous.clusters == trial.clusters:
            start = Ascent(start_sums(self.previous, dataset))
            return Candidate(family, climb(problem, [start], limits)[0], sessions, 1)
        starts = [
            replace(carried_over(model, layout, dataset.data), starts=ascent.starts)
            for model, ascent in zip(trial.models[: 1 + with_care], trial.ascents, strict=False)
        ]
        if with_care:
            best = Search(dataset, family, settings, brief=True).best_from(starts)
        else:
            loose = limits._replace(tolerance=max(limits.tolerance, _LOSERS_TOLERANCE * sessions))
            (best,) = climb(problem, starts, loose)
        return Candidate(family, best, sessions, len(starts) * settings.starts)
