"""Sessions of visits to sparse rows of statistics, and rearranging such rows."""

import math

import numpy as np

from streammix.config import ModelSettings
from streammix.models.dwells import FAMILIES
from streammix.models.layout import Statistic
from streammix.store.sessions import SessionChunk
from streammix.store.texts import offsets_of
from streammix_kernels import statistics as kernels
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows, take_entries

NO_WEIGHTS, NO_LABELS = frozen(np.zeros(0, np.float32)), frozen(np.zeros(0, np.int32))
SLOT_OF = {statistic: getattr(kernels, statistic.name) for statistic in Statistic}


def statistics_for(model: ModelSettings) -> tuple[Statistic, ...]:
    needed = {Statistic.FIRST}
    if model.exit:
        needed.add(Statistic.EXIT)
    if model.kind == "continuous":
        families = FAMILIES.values() if model.dwell == "auto" else [FAMILIES[model.dwell]]
        needed.update([Statistic.SURPLUS, Statistic.ZERO], *(each.statistics for each in families))
    if model.truncated:
        needed.add(Statistic.OUTSIDE)
    return tuple(statistic for statistic in Statistic if statistic in needed)


def count_rows(chunk: SessionChunk, states: int, model: ModelSettings) -> tuple[Rows, Array, Array]:
    """The sessions' rows, and each column's state and slot."""
    statistics = statistics_for(model)
    wanted = kernels.Wanted(
        exit=model.exit,
        dwell=model.kind == "continuous",
        time=Statistic.TIME in statistics,
        log=Statistic.LOG in statistics,
        log_square=Statistic.LOG_SQUARE in statistics,
        shortest=float(model.min_dwell),
        longest=float(model.max_dwell or math.inf),
    )
    cells, sessions = states * (kernels.SLOTS + states), chunk.offsets.size - 1
    entries = int(np.minimum(np.diff(chunk.offsets) * (len(statistics) + 1), cells).sum()) + 1
    room = min(cells, entries)
    counter = kernels.Counter(
        column_of=np.zeros(cells, np.int32),
        cell_of=np.empty(room, np.int64),
        totals=np.zeros(room),
        columns=np.empty(entries, np.uint32),
        values=np.empty(entries, np.float32),
        offsets=np.zeros(sessions + 1, np.int64),
        owner=np.zeros(room, np.int32),
    )
    ended = chunk.facts["ended"]
    columns = kernels.count_statistics(chunk.offsets, chunk.visits, ended, states, wanted, counter)
    filled = slice(counter.offsets[-1])
    narrow = counter.columns[filled].astype(column_type(columns))
    state, slot = np.divmod(counter.cell_of[:columns], kernels.SLOTS + states)
    rows = make_rows(counter.offsets, narrow, counter.values[filled])
    return rows, state.astype(np.int32), slot.astype(np.int32)


def column_type(columns: int) -> type[np.uint16] | type[np.uint32]:
    return np.uint16 if columns <= 2**16 else np.uint32


def make_rows(
    offsets: Array,
    columns: Array,
    values: Array,
    weights: Array = NO_WEIGHTS,
    labels: Array = NO_LABELS,
) -> Rows:
    return Rows(*map(frozen, (offsets, columns, values, weights, labels)))


def take_rows(rows: Rows, chosen: Array) -> Rows:
    offsets = offsets_of(rows.offsets[chosen + 1] - rows.offsets[chosen])
    columns, values = np.empty(offsets[-1], rows.columns.dtype), np.empty(offsets[-1], np.float32)
    take_entries(rows, chosen, columns, values)
    weights, labels = (each[chosen] if each.size else each for each in (rows.weights, rows.labels))
    return make_rows(offsets, columns, values, weights, labels)


def by_length(rows: Rows) -> Array:
    """An order with equally long rows together, so that the CPU predicts where each one ends."""
    return np.argsort(np.minimum(np.diff(rows.offsets), 255).astype(np.uint8), kind="stable")
