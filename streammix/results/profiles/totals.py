"""The sums that profiles are made from, in one pass over the shards.

Each is kept twice: with sessions weighted by their probabilities, and with each wholly in its
likeliest cluster. The two lie one after the other, on an axis of twice the number of clusters.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl

from streammix.models.groups import Array, products
from streammix.models.layout import Layout, Statistic
from streammix.results.profiles.outcomes import Observations, Outcomes
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock
from streammix.store.rows import take_rows
from streammix_kernels.accelerate import frozen
from streammix_kernels.profiles import add_by_group, add_by_state

REACHED, ENTERED, LEFT = range(3)
_DAY = 86_400 * 10**9


@dataclass
class Totals:
    sizes: Array
    """[2 clusters]"""
    overlap: Array
    """[clusters, clusters]: of the products of two posteriors."""
    values: Array
    """[2 clusters, columns]"""
    by_state: Array
    """[REACHED to LEFT, states, 2 clusters + columns]. A column counts where it is not zero."""
    by_depth: Array
    """[funnel's steps + 1, 2 clusters]"""
    by_day: dict[int, Array] = field(default_factory=dict)
    """[2 clusters], by days since 1970."""

    def add(self, other: "Totals") -> None:
        for name in ("sizes", "overlap", "values", "by_state", "by_depth"):
            getattr(self, name)[...] += getattr(other, name)
        for day, own in other.by_day.items():
            self.by_day[day] = self.by_day.get(day, 0) + own


@dataclass(frozen=True, eq=False)
class _Counter:
    outcomes: Outcomes
    weights: Array
    entered: Array
    """The state that each of the layout's columns counts a visit to, or -1."""
    states: int
    steps: int
    zone: str | None
    """None if times are no dates."""

    def empty(self) -> Totals:
        clusters, columns = len(self.weights), self.outcomes.divisors.size
        return Totals(
            sizes=np.zeros(2 * clusters),
            overlap=np.zeros((clusters, clusters)),
            values=np.zeros((2 * clusters, columns)),
            by_state=np.zeros((3, self.states, 2 * clusters + columns)),
            by_depth=np.zeros((self.steps + 1, 2 * clusters)),
        )

    def __call__(self, block: ShardBlock) -> Totals:
        totals, extents = self.empty(), block.extents() if self.zone else {}
        days = self._days(extents["start"]) if "start" in extents else None
        add = partial(self._add, totals, block, frozen(self.entered[block.column_map]), days)
        for sessions in self.outcomes.slices(block, self.weights):
            add(sessions)
        return totals

    def _add(
        self,
        totals: Totals,
        block: ShardBlock,
        entered: Array,
        days: Array | None,
        part: Observations,
    ) -> None:
        rows, weights, posterior, values = part
        assigned = posterior.argmax(axis=0) == np.arange(len(posterior))[:, None]
        amounts = np.concatenate([posterior, assigned, values != 0]) * weights
        shares = amounts[: 2 * len(posterior)]
        totals.sizes += shares.sum(axis=1)
        totals.overlap += products(shares[: len(posterior)], posterior)
        totals.values += products(shares, values)
        amounts = np.ascontiguousarray(amounts.T)
        seen = np.full(self.states, -1)
        add_by_state(
            take_rows(block.rows(), rows), entered, amounts, seen, totals.by_state[REACHED]
        )
        for kind, states in zip((ENTERED, LEFT), block.end_states(rows), strict=True):
            add_by_group(states, amounts, totals.by_state[kind])
        if self.steps:
            add_by_group(block.shard["funnel"][rows].astype(np.int64), amounts, totals.by_depth)
        if days is not None:
            first = int(days[rows].min())
            by_day = np.zeros((days[rows].max() - first + 1, len(shares)))
            add_by_group(days[rows] - first, amounts, by_day)
            for day in np.flatnonzero(by_day.any(axis=1)).tolist():
                totals.by_day[first + day] = totals.by_day.get(first + day, 0) + by_day[day]

    def _days(self, starts: Array) -> Array:
        ticks = starts if starts.dtype.kind == "i" else (starts * 1e9).astype(np.int64)
        if self.zone == "UTC":
            return np.asarray(ticks // _DAY)
        local = pl.Series(ticks).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(str(self.zone))
        return local.dt.date().cast(pl.Int64).to_numpy()


def count(dataset: Dataset, outcomes: Outcomes, weights: Array, steps: int, zone: str) -> Totals:
    layout = dataset.layout
    dated = zone if dataset.calendar else None
    counter = _Counter(outcomes, weights, _entered(layout), len(layout.states), steps, dated)
    totals = counter.empty()
    for part in dataset.engine.map(counter, dataset.blocks):
        totals.add(part)
    return totals


def _entered(layout: Layout) -> Array:
    entered = np.full(layout.size, -1, np.int32)
    entered[layout.of(Statistic.FIRST)] = np.arange(len(layout.states))
    entered[layout.jumps] = layout.targets
    return entered
