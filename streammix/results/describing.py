"""The parts of the summary: the log, the fit, and the scores."""

from streammix.fitting.candidates import Candidate
from streammix.fitting.differences import sources_of_difference
from streammix.fitting.selection import Selection
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.results.assignments import Tally
from streammix.results.summary import CandidateSummary, ClusterSummary, DwellCounts, Summary
from streammix.store import accounts
from streammix.store.dataset import Dataset


def describe_log(dataset: Dataset) -> Summary:
    manifest = dataset.manifest
    return Summary(
        files=len(manifest.files),
        events=dataset.total("events"),
        sessions=dataset.sessions,
        visits=dataset.total("visits"),
        states=list(dataset.layout.states),
        labelled=dataset.labelled,
        set_aside=accounts.set_aside(manifest),
        set_aside_examples=accounts.examples(manifest.files),
    )


def describe_dwells(dataset: Dataset) -> Summary:
    if Statistic.ZERO not in dataset.layout.statistics:
        return Summary()
    zeros, outside = dataset.count(Statistic.ZERO), dataset.count(Statistic.OUTSIDE)
    return Summary(
        dwells=DwellCounts(resolution=dataset.resolution, zero=zeros, outside_bounds=outside)
    )


def describe_fit(selection: Selection, criterion: str, models: dict[Candidate, Model]) -> Summary:
    """`candidates` are those of the chosen dwell family, which have models; others lie apart."""
    fit = Summary(criterion=criterion, chosen=selection.chosen.clusters, candidates=[])
    others: list[CandidateSummary] = []
    for before, candidate in zip([None, *selection.candidates], selection.candidates, strict=False):
        row = _describe_candidate(candidate, before)
        if scores := selection.held_out.get(candidate):
            row.heldout = scores
            if criterion == "predictive" and before:  # Orders differ, so only this gain compares.
                gain = scores.log_likelihood - selection.held_out[before].log_likelihood
                row.gain_per_session = gain / (candidate.clusters - before.clusters)
        if model := models.get(candidate):
            row.differences = sources_of_difference(model, candidate.family)
            if validation := selection.validation:
                row.validation, row.stability = (
                    validation.gain(row.clusters),
                    validation.stability(model),
                )
        (fit.candidates if model else others).append(row)
    if others:
        fit.other_candidates = others
    return fit


def describe_model(model: Model) -> Summary:
    clusters = [
        ClusterSummary(cluster=index + 1, name=name, weight=model.mixing.weight[index])
        for index, name in enumerate(model.names)
    ]
    summary = Summary(chosen=model.clusters, clusters=clusters)
    if model.blocks:
        summary.blocks = model.blocks
    return summary


def describe_scores(model: Model, dataset: Dataset, tally: Tally) -> Summary:
    layout, summary = dataset.layout, describe_model(model)
    for cluster, bins, total in zip(
        summary.clusters, tally.certainty, tally.probability, strict=True
    ):
        cluster.sessions, cluster.certainty = int(bins.sum()), bins.tolist()
        cluster.mean_probability = float(total) / cluster.sessions if cluster.sessions else None
    for cluster, weight, own in zip(summary.clusters, tally.weight, tally.visits, strict=True):
        cluster.assigned_share = float(weight / (tally.weight.sum() or 1))
        cluster.mean_visits = float(own / weight) if weight else None
    visits = layout.visits_by_state(dataset.pooled)
    unseen = model.unseen(layout).nonzero()[0]
    summary.log_likelihood = tally.log_likelihood
    summary.new_states = {layout.states[state]: round(visits[state]) for state in unseen}
    summary.sessions_with_new_states = tally.with_new_states
    return summary


def _describe_candidate(candidate: Candidate, before: Candidate | None) -> CandidateSummary:
    ascent, dwell, gain = candidate.ascent, candidate.family.dwell, None
    if before and before.family.dwell == dwell:
        added = candidate.clusters - before.clusters
        gain = (ascent.log_likelihood - before.ascent.log_likelihood) / (added * candidate.sessions)
    row = CandidateSummary(
        clusters=candidate.clusters,
        dwell=dwell.name if dwell else None,
        log_likelihood=ascent.log_likelihood,
        parameters=candidate.parameters,
        bic=candidate.criteria["bic"],
        icl=candidate.criteria["icl"],
        aic=candidate.criteria["aic"],
        gain_per_session=gain,
        iterations=len(ascent.trace),
        converged=ascent.converged,
        starts=candidate.starts_tried,
        starts_at_best=ascent.starts,
        order=candidate.model.order,
        shrinkage=candidate.model.shrinkage.saved(),
        trace=[round(value, 4) for value in ascent.trace],
    )
    if blocks := candidate.model.blocks:
        row.blocks = blocks
    return row
