"""Each attribute's rate, mean or distribution in each cluster, with intervals."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streammix.engines.passes import draws
from streammix.errors import ModelError
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.results.profiles.fit_error import added_variance
from streammix.results.profiles.means import Means, ratio
from streammix.results.profiles.outcomes import Observations, Outcome, Outcomes
from streammix.results.profiles.records import AttributeProfile, Estimate, ProfileRow, Reason
from streammix.results.profiles.totals import ENTERED, REACHED, Totals
from streammix.store.attribute_values import user_hashes
from streammix.store.dataset import Dataset
from streammix.store.posteriors import deciding_rows
from streammix.store.row_blocks import ShardBlock
from streammix.store.rows import joined_rows
from streammix_kernels.rows import Rows

_Z = 1.959963984540054
_SAMPLE_SESSIONS, _SAMPLE_ENTRIES = 20_000, 1_000_000  # For second-order terms of the variance.
_SALT = 2**40  # Any that the search and the held-out splits do not use.
_MOST_CELLS = 2500  # Clusters times statistics. Their covariance then takes a few seconds.
_CERTAIN = 0.995  # With such a mean posterior, the fit's own error moves no profile.
_RESTATES = 0.9  # A correlation; it leaves room for a few lost events.
_NEARLY_ALL, _AT_MOST_HALF, _ENOUGH_TO_TELL = 0.98, 0.5, 20
_IMPOSSIBLE = 3  # Standard errors beyond what the attribute can be.


class _Sample(NamedTuple):
    sessions: Observations
    users: Array
    rows: Rows


class _Doubt(NamedTuple):
    reason: Reason | None = None
    state: str | None = None


def profile_attributes(
    model: Model, dataset: Dataset, outcomes: Outcomes, totals: Totals, was_fitted: bool
) -> tuple[list[AttributeProfile], bool]:
    """The profiles, and whether their intervals allow for the fit. was_fitted: to this data set."""
    weighted, corrected = (
        way(totals, outcomes.divisors) for way in (Means.weighted, Means.corrected)
    )
    assert weighted
    ways = [weighted, *filter(None, [corrected])]
    variances, sample = _variances(ways, outcomes, model, dataset)
    if dataset.attributes.user_types and sample.users.size:
        for way in ways:
            variances[way] *= way.design_effect(sample.sessions, sample.users)
    chosen, covariates = [], model.covariates.names if model.covariates else []
    for outcome in outcomes.listed:
        doubt = _on_the_path(outcome, totals, dataset.layout.states, covariates)
        if not (doubt.reason or corrected):
            doubt = _Doubt("alike_clusters")
        if not doubt.reason and corrected and _is_impossible(outcome, corrected, variances):
            doubt = _Doubt("follows_path")
        chosen.append((outcome, doubt, weighted if doubt.reason else ways[-1]))
    sizes = np.split(totals.sizes, 2)[0]
    is_certain = np.trace(totals.overlap) > _CERTAIN * sizes.sum()
    covariance = _covariance(model, dataset) if was_fitted and not is_certain else None
    if covariance is not None:
        from streammix.fitting.intervals import as_matrix

        rows = as_matrix(sample.rows, dataset.layout.size)
        logits = model.weights(dataset.layout)[:, : dataset.layout.logits]
        for way in {way for _, _, way in chosen}:
            variances[way] += added_variance(way, sample.sessions, rows, logits, covariance)
    profiles = [_profile(*each, variances[each[2]], totals) for each in chosen]
    return profiles, bool(is_certain or covariance is not None)


def _variances(
    ways: Sequence[Means], outcomes: Outcomes, model: Model, dataset: Dataset
) -> tuple[dict[Means, Array], _Sample]:
    share = min(1, _SAMPLE_SESSIONS / dataset.sessions, _SAMPLE_ENTRIES / dataset.entries)
    work = partial(_of_block, ways, outcomes, model.weights(dataset.layout), share)
    variances, samples = zip(*dataset.engine.map(work, dataset.blocks), strict=True)
    parts, users, rows = zip(*samples, strict=True)
    sessions = _joined(parts)
    sample = _Sample(
        sessions._replace(weights=sessions.weights / share),
        np.concatenate(users),
        joined_rows(rows),
    )
    return dict(zip(ways, np.maximum(np.sum(variances, axis=0), 0), strict=True)), sample


def _of_block(
    ways: Sequence[Means], outcomes: Outcomes, weights: Array, share: float, block: ShardBlock
) -> tuple[Array, _Sample]:
    users, variances, kept = user_hashes(block.shard), [], []
    for part in outcomes.slices(block, weights):
        variances.append([way.variance(part) for way in ways])
        drawn = draws(users[part.rows], [_SALT])[0] < share
        kept.append(Observations._make(each[..., drawn] for each in part))
    sample = _joined(kept)
    rows = deciding_rows(block, sample.rows, weights.shape[1])
    return np.sum(variances, axis=0), _Sample(sample, users[sample.rows], rows)


def _joined(parts: Sequence[Observations]) -> Observations:
    return Observations._make(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _covariance(model: Model, dataset: Dataset) -> Array | None:
    if model.clusters * dataset.layout.size > _MOST_CELLS:
        return None
    from streammix.fitting.intervals import weight_covariance  # SciPy is slow to load.

    try:
        return weight_covariance(model, dataset)
    except ModelError:
        return None


def _on_the_path(
    outcome: Outcome, totals: Totals, states: Sequence[str], covariates: Collection[str]
) -> _Doubt:
    """Whether the posteriors have seen the attribute already, in another form."""
    if outcome.name in covariates:
        return _Doubt("covariate")
    clusters, sessions = len(totals.overlap), totals.sizes.sum() / 2
    visiting = totals.by_state[..., :clusters].sum(axis=-1, keepdims=True) / sessions
    # An outcome may be told by its value, or by whether it has one.
    own = slice(outcome.columns.start, outcome.columns.stop + 1)
    both: Array = totals.by_state[..., 2 * clusters :][..., own] / sessions
    having = both[ENTERED].sum(axis=0)
    enough = np.minimum(having, 1 - having) * sessions >= _ENOUGH_TO_TELL
    spread = np.sqrt(np.maximum(visiting * (1 - visiting) * having * (1 - having), 0))
    likeness: Array = np.nan_to_num(np.abs(ratio(both - visiting * having, spread))) * enough
    if likeness.max() >= _RESTATES:
        # Reaching a state is the plainest way to say it.
        best = likeness[REACHED] if likeness[REACHED].max() >= _RESTATES else likeness.max(axis=0)
        return _Doubt("restates_state", states[int(best.max(axis=1).argmax())])
    without = ratio((visiting - both)[REACHED], 1 - having)
    needs = (both[REACHED] >= _NEARLY_ALL * having) & (without <= _AT_MOST_HALF) & enough
    if needs.any():
        return _Doubt("needs_state", states[int((needs * likeness[REACHED]).max(axis=1).argmax())])
    return _Doubt()


def _is_impossible(outcome: Outcome, means: Means, variances: dict[Means, Array]) -> bool:
    """A rate well below zero, say, refutes what the correction assumes."""
    (low, high), estimates = outcome.bounds, means.estimates[:, outcome.columns]
    margin = _IMPOSSIBLE * np.sqrt(variances[means][:, outcome.columns]) + 1e-9 * (high - low)
    unknown = (
        np.isnan(estimates) & (means.mixing.diagonal()[:, None] != 0) & (outcome.contents.known > 0)
    )
    return bool(((estimates < low - margin) | (estimates > high + margin) | unknown).any())


def _profile(
    outcome: Outcome, doubt: _Doubt, means: Means, variances: Array, totals: Totals
) -> AttributeProfile:
    columns, contents = outcome.columns, outcome.contents
    soft, hard = np.split(totals.values, 2)
    overall = ratio(soft[:, columns].sum(axis=0), soft[:, columns.stop].sum())
    assigned = ratio(hard[:, columns], hard[:, [columns.stop]])
    raw, variance = means.estimates[:, columns], variances[:, columns]
    estimates = np.clip(raw, *outcome.bounds)
    if outcome.measure == "mean":
        ends = estimates + np.multiply.outer([-_Z, _Z], np.sqrt(variance))
    else:
        ends = _score_interval(estimates, variance, soft[:, [columns.stop]])
    if outcome.measure == "share":
        estimates = ratio(estimates, estimates.sum(axis=1, keepdims=True))
    lower, upper = np.clip(ends, *outcome.bounds)
    figures = np.stack([estimates, np.fmin(lower, estimates), np.fmax(upper, estimates), assigned])
    rows = [
        ProfileRow(
            value=label,
            overall=_figure(overall[place]),
            clusters=[
                Estimate(**dict(zip(Estimate.model_fields, map(_figure, own), strict=True)))
                for own in figures[..., place].T
            ],
        )
        for place, label in enumerate(outcome.labels)
        if label is None or overall[place] > 0
    ]
    return AttributeProfile(
        name=outcome.name,
        measure=outcome.measure,
        known=contents.known / ((contents.known + contents.missing) or 1),
        method="corrected" if means.is_corrected else "weighted",
        reason=doubt.reason,
        state=doubt.state,
        rows=rows,
    )


def _score_interval(rates: Array, variance: Array, sessions: Array) -> Array:
    """Wilson's, with any variance beyond the binomial's added as it is. It never has no width."""
    pull = ratio(np.array(_Z**2), sessions)
    beyond = _Z**2 * np.maximum(variance - ratio(rates * (1 - rates), sessions), 0)
    half = np.sqrt(pull * rates * (1 - rates) + pull**2 / 4 + (1 + pull) * beyond)
    return np.asarray((rates + pull / 2 + np.multiply.outer([-1, 1], half)) / (1 + pull))


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
