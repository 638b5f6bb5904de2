"""What the user should know before trusting a choice."""

from collections.abc import Iterator

from streammix.config import Config
from streammix.fitting.selection import Selection
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.store.dataset import Dataset
from streammix.wording import counted

_TINY_SHARE, _TINY_SESSIONS = 0.005, 5


def warnings_for(
    selection: Selection, model: Model, dataset: Dataset, config: Config
) -> Iterator[str]:
    chosen, counts = selection.chosen, {each.clusters for each in selection.candidates}
    if len(counts) > 1 and chosen.clusters == max(counts):
        yield (
            f"The chosen count, {chosen.clusters}, is the largest tried. Widen model.clusters, or "
            "judge by the gain per session; with many sessions, try model.criterion: heldout."
        )
    if stopped := sorted(
        {each.clusters for each in selection.candidates if not each.run.converged}
    ):
        yield (
            f"The fit with {', '.join(map(str, stopped))} clusters did not converge in "
            f"{counted(config.fit.max_iterations, 'iteration')}. Raise fit.max_iterations."
        )
    for number, weight in enumerate(model.parameters.weight, start=1):
        sessions = weight * dataset.sessions
        if model.clusters > 1 and (weight < _TINY_SHARE or sessions < _TINY_SESSIONS):
            yield (
                f"Cluster {number} is tiny: {counted(round(sessions), 'session')} ({weight:.2%}). "
                "It may be a rare kind of visitor, or a few odd sessions; look at its examples."
            )
    if beyond := [number for number in config.model.names if number > model.clusters]:
        yield f"model.names has a cluster {beyond[0]}, but there are only {model.clusters}."
    sessions_end = config.sessions.timeout or config.sessions.gap
    if config.model.exit and config.input.before and not sessions_end:
        yield (
            "Sessions that input.before cuts short count as exits. Set sessions.timeout, so that "
            "those near the cut count as still open."
        )
    visits = round(dataset.pooled[dataset.layout.visit_columns].sum())
    if chosen.parameters > visits:
        yield (
            f"The model has {chosen.parameters:,} parameters for {counted(visits, 'visit')}, so "
            "most rest on no data. Use fewer states (states.top) or clusters, or model.shrinkage."
        )
    if model.dwell and not chosen.family.known_dwells(dataset.pooled).any():
        yield "No dwell is known, so the dwell parameters mean nothing. Try model.kind: discrete."
    if outside := round(dataset.layout.read(dataset.pooled, Statistic.OUTSIDE).sum()):
        yield (
            f"{counted(outside, 'dwell')} outside model.min_dwell and model.max_dwell count as "
            "unknown; their visits and jumps are used."
        )
