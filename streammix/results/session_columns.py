"""The assignments' columns that come from the log: extent, user, weight and attributes."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from streammix.config.attributes import is_taken
from streammix.logs import ids
from streammix.logs.attributes import USER, WEIGHT
from streammix.logs.values import only_where
from streammix.store.attribute_values import AttributeValues, user_keys
from streammix.store.bundle import Bundle
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock
from streammix.store.session_facts import NO_USER
from streammix_kernels.accelerate import Array


def as_times(name: str, ticks: Array, calendar: bool) -> pl.Series:
    """Timestamps, or else seconds."""
    times = pl.Series(name, ticks)
    if not times.dtype.is_integer():
        return times
    return times.cast(pl.Datetime("ns", "UTC")) if calendar else times / 1e9


def durations(extents: Bundle | dict[str, Array], rows: Array) -> Array | None:
    """Seconds from the first event to the last; or, with a column of dwells, their sum."""
    if "start" not in extents:
        return extents["duration"][rows] if "duration" in extents else None
    ticks = extents["end"][rows] - extents["start"][rows]
    return np.asarray(ticks / 1e9 if ticks.dtype.kind == "i" else ticks)


def beside(taken: Collection[str], columns: Iterable[pl.Series]) -> list[pl.Series]:
    """The user's columns keep their names. Where one of ours has the same, it gains a `_`."""
    named = []
    for column in columns:
        name = column.name
        while name in taken:
            name += "_"
        named.append(column.alias(name))
    return named


@dataclass(frozen=True)
class SessionColumns:
    states: tuple[str, ...]
    calendar: bool
    attributes: AttributeValues

    @classmethod
    def of(cls, dataset: Dataset) -> "SessionColumns":
        return cls(dataset.layout.states, dataset.calendar, dataset.attributes)

    def added_to(self, table: pl.DataFrame, block: ShardBlock, rows: Array) -> pl.DataFrame:
        carried = {each.name: each for each in self._carried(block, rows)}
        theirs = [each for name, each in carried.items() if name not in table.columns]
        ours = beside([*table.columns, *carried], self._extent(block, rows))
        return table.hstack(ours + theirs)

    def _extent(self, block: ShardBlock, rows: Array) -> Iterable[pl.Series]:
        extents, states = block.extents(), pl.Series(self.states, dtype=pl.String)
        if "start" in extents:
            if "part" not in block.shard:  # Otherwise the start is among the ids.
                yield as_times("session_start", extents["start"][rows], self.calendar)
            yield as_times("session_end", extents["end"][rows], self.calendar)
        yield pl.Series("events", extents["all_events"][rows])
        if (seconds := durations(extents, rows)) is not None:
            yield pl.Series("duration", seconds, nan_to_null=True)
        for name, own in zip(("entry_state", "last_state"), block.end_states(rows), strict=True):
            yield states.gather(own).alias(name)

    def _carried(self, block: ShardBlock, rows: Array) -> Iterable[pl.Series]:
        shard, attributes = block.shard, self.attributes
        if WEIGHT in shard:
            name = str(attributes.weight)
            yield pl.Series(name + "_" * is_taken(name), shard[WEIGHT][rows])
        for name, values in attributes.read(shard, rows):
            yield values.series().alias(name)
        if USER in shard:
            keys = user_keys(shard, rows).to_series()
            keys = only_where(keys, ~keys.str.starts_with(NO_USER))
            yield from ids.decode(keys, attributes.user_types)
