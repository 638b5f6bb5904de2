"""Candidates whose order and shrinkage, and perhaps count, the two halves have chosen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streammix.fitting.candidates import Candidate
from streammix.fitting.contexts import telling_contexts
from streammix.fitting.em import Ascent
from streammix.fitting.fitter import Contest, Fitter
from streammix.fitting.growth import Growth
from streammix.fitting.search import Search
from streammix.fitting.trials import Trial, carried_over
from streammix.fitting.validation import Validation
from streammix.models.family import Family
from streammix.progress import Progress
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


def refit(
    fitter: Fitter, trials: Sequence[Trial], chosen: int | None
) -> tuple[Fitter, list[Candidate]]:
    """The halves' fits, taken to all the data; and a fitter with only the contexts that they use.

    chosen: the count to take most care over; None for all.
    """
    whole, layouts = fitter.dataset, {}
    for order in {trial.order for trial in trials}:
        layouts[order] = layout = whole.layout.up_to(order)
        if fitter.config.model.order == "auto":
            layouts[order] = layout.keeping(
                telling_contexts(layout, whole.layout.folded(whole.pooled, layout))
            )
    longer = np.concatenate([each.contexts.longer for each in layouts.values()])
    fitter, contests = replace(fitter, dataset=whole.with_contexts(longer)), []
    for trial in trials:
        layout = layouts[trial.order]
        family = replace(
            trial.families[0], layout=layout, pooled=whole.layout.folded(whole.pooled, layout)
        )
        contests.append(_contest(fitter, family, trial, chosen in (None, trial.clusters)))
        fitter.progress.advance()
    return fitter, [fitter.with_blocks(each) for each in fitter.finish(contests, chosen)]


def _contest(fitter: Fitter, family: Family, trial: Trial, with_care: bool) -> Contest:
    if trial.clusters == 1:
        return Contest(family, [Ascent(family.pooled[None])], 1)
    if fitter.previous and fitter.previous.clusters == trial.clusters:
        return fitter.from_previous(family)
    settings, ladder = fitter.config.fit, fitter.finisher.ladder(family.layout)
    starts = [
        replace(carried_over(model, family.layout, ladder.largest), starts=ascent.starts)
        for model, ascent in zip(trial.models[: 1 + with_care], trial.ascents, strict=False)
    ]
    tried = len(starts) * settings.starts
    if not with_care:
        return Contest(family, starts, tried, tolerance=_LOSERS_TOLERANCE * fitter.dataset.sessions)
    found = Search(fitter.dataset, family, settings, ladder, brief=True).contenders_from(starts)
    return Contest(family, found, tried, is_finished=ladder.is_whole)
