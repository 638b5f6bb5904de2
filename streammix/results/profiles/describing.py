"""A model's profiles on a data set."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta

import numpy as np

from streammix.config import Config
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.results.profiles import totals as counting
from streammix.results.profiles.attributes import profile_attributes
from streammix.results.profiles.means import FEWEST_SESSIONS, Means
from streammix.results.profiles.outcomes import Outcomes
from streammix.results.profiles.records import Periods, Profiles, Reach
from streammix.results.profiles.totals import REACHED, Totals
from streammix.store.dataset import Dataset
from streammix.wording import listed, quoted

_MOST_DAYS = 62
_DAYS_FROM_MONDAY = 3  # 1970 began on a Thursday.


def find_profiles(model: Model, dataset: Dataset, config: Config, was_fitted: bool) -> Profiles:
    """was_fitted: whether the model comes from these very sessions."""
    dataset, funnel = dataset.under(model), config.profiles.funnel or []
    outcomes, zone = Outcomes.of(dataset), config.input.time_zone or "UTC"
    totals = counting.count(dataset, outcomes, model.weights(dataset.layout), len(funnel), zone)
    reached = totals.by_state[REACHED, :, : totals.sizes.size]
    profiles = Profiles(attributes=[], reach=_reach(dataset.layout.states, reached, totals.sizes))
    if funnel:
        profiles.funnel = _reach(funnel, totals.by_depth[::-1].cumsum(axis=0)[-2::-1], totals.sizes)
    if totals.by_day:
        profiles.periods = _periods(totals, config.profiles.period)
    if outcomes.listed and totals.sizes.any():
        profiles.attributes, profiles.allows_for_fit = profile_attributes(
            model, dataset, outcomes, totals, was_fitted
        )
    return profiles


def profile_warnings(profiles: Profiles, dataset: Dataset) -> Iterator[str]:
    states = dataset.layout.states
    if profiles.funnel and (absent := sorted(set(profiles.funnel.states) - set(states))):
        yield (
            f"profiles.funnel has {listed(absent, 5)}, which no session visits. "
            f"The states are {listed(states)}."
        )
    for each in profiles.attributes:
        source = dataset.attributes.sources[each.name]
        table, settings = source.table, source.settings
        if not each.known or (table and each.rows[0].overall == 0):
            cure = " Its table's ids must be written as in the log." if table else ""
            yield f"No session has a value for the attribute {quoted(each.name)}.{cure}"
        elif settings.equals and each.rows[0].overall == 0:
            yield f"No session has a value that {quoted(each.name)} lists in `equals`."
        elif settings.reduce == "any" and not settings.equals and each.rows[0].overall == 1:
            yield (
                f"The attribute {quoted(each.name)} is true for every session. To flag only some "
                "of its column's values, list them in `equals`."
            )


def _reach(states: Sequence[str], sessions: Array, sizes: Array) -> Reach:
    """sessions: [states, 2 clusters]. A path is what the posteriors rest on: no correction."""
    shares = [
        np.minimum(own / size, 1).tolist() if size >= FEWEST_SESSIONS else None
        for own, size in zip(sessions.T, sizes, strict=True)
    ]
    clusters = sizes.size // 2
    return Reach(
        states=list(states),
        overall=(sessions[:, clusters:].sum(axis=1) / (sizes[clusters:].sum() or 1)).tolist(),
        clusters=shares[:clusters],
        assigned=shares[clusters:],
    )


def _periods(totals: Totals, unit: str) -> Periods:
    days = np.array(sorted(totals.by_day))
    by_week = unit == "week" or (unit == "auto" and days.size > _MOST_DAYS)
    starts = days - (days + _DAYS_FROM_MONDAY) % 7 * by_week
    starts, firsts = np.unique(starts, return_index=True)
    soft, hard = np.split(np.add.reduceat([totals.by_day[day] for day in days], firsts).T, 2)
    if means := Means.corrected(totals, np.zeros(0, np.int64)):
        soft = np.maximum(np.split(totals.sizes, 2)[0][:, None] * (means.mixing @ soft), 1e-300)
    return Periods(
        unit="week" if by_week else "day",
        starts=[str(date(1970, 1, 1) + timedelta(day)) for day in starts.tolist()],
        sessions=hard.sum(axis=0).tolist(),
        clusters=(soft / soft.sum(axis=0)).round(12).tolist(),
        assigned=(hard / hard.sum(axis=0)).tolist(),
    )
