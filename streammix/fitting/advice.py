"""What the user should know before trusting a choice."""

from collections import Counter
from collections.abc import Iterator

from streammix.config import Config
from streammix.fitting.misfits import misfits
from streammix.fitting.naming import names_given
from streammix.fitting.selection import Selection
from streammix.models.family import Family
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.store import accounts
from streammix.store.dataset import Dataset
from streammix.wording import counted, listed

_LIGHT_WEIGHTS = 0.5  # A mean below this suggests shares, and not numbers of sessions.
_TINY_SHARE, _TINY_SESSIONS = 0.005, 5  # So small a cluster may be a few odd sessions.


def warnings_for(
    selection: Selection, model: Model, dataset: Dataset, config: Config
) -> Iterator[str]:
    yield from _on_the_fit(selection, model, dataset, config)
    yield from _on_the_settings(model, dataset, config)
    yield from misfits(selection, model, dataset, config)
    if model.dwell:
        yield from _on_the_dwells(selection.chosen.family, dataset)


def _on_the_fit(
    selection: Selection, model: Model, dataset: Dataset, config: Config
) -> Iterator[str]:
    chosen, counts = selection.chosen, {each.clusters for each in selection.candidates}
    if len(counts) > 1 and chosen.clusters == max(counts):
        key = "max_clusters" if config.model.clusters == "auto" else "clusters"
        cure = (
            "With many sessions, more clusters nearly always seem better. Set model.criterion: "
            "predictive, which keeps only those that earn their place; or widen model.clusters."
        )
        if config.model.criterion == "predictive":
            cure = f"More may earn their place; to look for them, raise model.{key}."
        yield f"The chosen count, {chosen.clusters}, is the largest tried. {cure}"
    if stopped := sorted(
        {each.clusters for each in selection.candidates if not each.ascent.converged}
    ):
        yield (
            f"The fit with {', '.join(map(str, stopped))} clusters did not converge in "
            f"{counted(config.fit.max_iterations, 'iteration')}. Raise fit.max_iterations."
        )
    for number, weight in enumerate(model.mixing.weight, start=1):
        sessions = weight * chosen.weight
        if model.clusters > 1 and (weight < _TINY_SHARE or sessions < _TINY_SESSIONS):
            yield (
                f"Cluster {number} is tiny: its weight, {weight:.2%}, is worth "
                f"{counted(round(sessions), config.model.per)}. It may be a rare kind of visitor, "
                "or a few odd sessions; look at its examples."
            )
    visits = round(dataset.pooled[dataset.layout.visit_columns].sum())
    if chosen.parameters > visits and config.model.shrinkage != "auto":
        yield (
            f"The model has {chosen.parameters:,} parameters for {counted(visits, 'visit')}, so "
            "most rest on no data. Use fewer states (states.top), or model.shrinkage: auto."
        )


def _on_the_settings(model: Model, dataset: Dataset, config: Config) -> Iterator[str]:
    wanted, given = config.model.names, names_given(model)
    moved = {number: name for number, name in wanted.items() if given.get(number) == name}
    if gone := [name for name in moved.values() if name not in model.names]:
        yield f"No cluster matches {listed(gone)} any more. The others keep their names."
    if dataset.weight < _LIGHT_WEIGHTS * dataset.sessions:
        yield (
            f"The weights add up to {dataset.weight:.3g}, so criteria and intervals take the log "
            f"for so many sessions, and not {dataset.sessions:,}. Scale them to a mean of 1."
        )
    if beyond := [number for number in wanted if number > model.clusters and number not in moved]:
        yield f"model.names has a cluster {beyond[0]}, but there are only {model.clusters}."
    if model.order > 1 and not config.model.shrinkage and model.parameter_count > dataset.sessions:
        yield (
            "Many contexts have little data, and without shrinkage they barely back off to "
            "shorter ones. Set model.shrinkage: auto."
        )
    if config.model.names and model.clusters > 1 and not config.fit.start_from:
        yield (
            "model.names go by number, and a fresh fit numbers its clusters by size. Set "
            "fit.start_from: latest, so that names stay with their clusters."
        )
    if absent := [state for state in config.states.keep or () if state not in model.states]:
        yield f"states.keep has {listed(absent, 5)}, which the log has not. Check the spelling."
    folded = Counter(label.lower() for label in dataset.labelled)
    if alike := [label for label in dataset.labelled if folded[label.lower()] > 1]:
        yield (
            f"The labels {listed(alike, 4)} differ only in letter case, and get a cluster each. "
            "Spell them alike if they are one."
        )
    if (
        config.model.exit
        and accounts.set_aside(dataset.manifest).get("missing_state")
        and config.sessions.missing_state == "skip_session"
    ):
        yield (
            "sessions.missing_state: skip_session drops long sessions more often than short ones, "
            "so exits are overestimated. Use keep or skip_event."
        )
    sessions_end = config.sessions.timeout or config.sessions.gap
    if config.model.exit and config.input.before and not sessions_end:
        yield (
            "Sessions that input.before cuts short count as exits. Set sessions.timeout, so that "
            "those near the cut count as still open."
        )


def _on_the_dwells(family: Family, dataset: Dataset) -> Iterator[str]:
    known, zeros = family.pool.known_dwells.sum(), dataset.count(Statistic.ZERO)
    if not known:
        yield "No dwell is known, so the dwell parameters mean nothing. Try model.kind: discrete."
    elif zeros > known / 2:
        yield (
            f"{zeros / known:.0%} of the dwells are zero, and count as {dataset.resolution / 2:,g} "
            "s, half the clock's step. Give input.time a finer column, or try model.kind: discrete."
        )
    if outside := dataset.count(Statistic.OUTSIDE):
        yield (
            f"{counted(outside, 'dwell')} outside model.min_dwell and model.max_dwell count as "
            "unknown; their visits and jumps are used."
        )
