"""From visits to each session's sparse row of statistics.

A column is a *cell*: a context and a slot. The first slots are the statistics named below, and any
that the caller adds; after those, one for each state counts the jumps to it. A context is the
present state, plus `states` times a digit for each earlier step, in base `states + 2`.
"""

import math
from typing import NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.rows import mix
from streammix_kernels.visits import Visits

# Nearly every jump ends a known dwell, so only the difference between the two counts is stored.
FIRST, EXIT, SURPLUS, ZERO, OUTSIDE, SPARED, FIRST_BIN = 0, 1, 2, 3, 7, 8, 9
START, FIRST_STATE = 1, 2  # Digits; 0 is a step that is not remembered.


class Wanted(NamedTuple):
    states: int
    slots: int  # before those of the jumps
    order: int  # 1, 2 or 3
    exit: bool
    dwell: bool
    shortest: float  # Dwells outside these bounds count as unknown, and as OUTSIDE.
    longest: float
    measure_slots: Array  # int64 [measures]
    measured: Array  # float64 [measures, visits]: summed over positive dwells
    bins: Array  # uint8 [visits]: positive dwells are counted by these; or empty


class Counter(NamedTuple):
    """Columns are numbered as they first occur. All arrays start zeroed."""

    table: Array  # int32: a column + 1, or 0. By cell; or, if `mask` is set, by the cell's hash
    mask: int  # 0, or the table's size less one, where that is a power of two
    cell_of: Array  # int64 [columns]
    totals: Array  # float64 [columns]: the current session's
    columns: Array  # uint32 [entries + 1]
    values: Array  # float32 [entries]
    offsets: Array  # int64 [sessions + 1]
    owner: Array  # int32 [columns]: the last session, from 1, that has the column


@helper
def _add(
    counter: Counter, cell: int, amount: float, session: int, filled: tuple[int, int]
) -> tuple[int, int]:
    columns, entries = filled
    place = np.uint64(cell)
    if counter.mask:
        place = mix(place) & np.uint64(counter.mask)
        while counter.table[place] and counter.cell_of[counter.table[place] - 1] != cell:
            place = (place + np.uint64(1)) & np.uint64(counter.mask)
    if not counter.table[place]:
        counter.cell_of[np.uint64(columns)] = cell
        columns += 1
        counter.table[place] = columns
    column = np.uint64(counter.table[place] - 1)
    # Written always and kept only if new: whether it is new is too random to branch on.
    counter.columns[np.uint64(entries)] = column
    entries += int(counter.owner[column] != session + 1)
    counter.owner[column] = session + 1
    counter.totals[column] += amount
    return columns, entries


@kernel
def count_statistics(
    offsets: Array, visits: Visits, ended: Array, wanted: Wanted, counter: Counter
) -> int:
    """Fill the counter with one row for each session; return the number of columns."""
    filled, width = (0, 0), wanted.slots + wanted.states
    one_back = wanted.states * width if wanted.order > 1 else 0
    two_back = (wanted.states + 2) * one_back if wanted.order > 2 else 0
    for session in range(offsets.size - 1):
        low, high = offsets[session], offsets[session + 1]
        filled = _add(counter, visits.state[low] * width + FIRST, 1.0, session, filled)
        previous, before_that, context = START, 0, 0
        for visit in range(low, high):
            state = visits.state[np.uint64(visit)]
            cells, surplus = state * width, 0.0
            context = cells + previous * one_back + before_that * two_back
            previous, before_that = state + FIRST_STATE, previous
            if visit + 1 < high:
                target = visits.state[np.uint64(visit + 1)]
                filled = _add(counter, context + wanted.slots + target, 1.0, session, filled)
                surplus = -1.0
            if visits.spared.size and visits.spared[np.uint64(visit)]:
                spared = float(visits.spared[np.uint64(visit)])
                filled = _add(counter, context + SPARED, spared, session, filled)
            if not wanted.dwell:
                continue
            dwell = visits.dwell[np.uint64(visit)]
            if dwell < wanted.shortest or dwell > wanted.longest:
                filled = _add(counter, cells + OUTSIDE, 1.0, session, filled)
            elif not math.isnan(dwell):
                complete = not visits.censored[np.uint64(visit)]
                surplus += complete
                if dwell > 0 and wanted.bins.size:
                    cell = cells + FIRST_BIN + wanted.bins[np.uint64(visit)]
                    filled = _add(counter, cell, 1.0, session, filled)
                elif dwell > 0:
                    for measure in range(wanted.measure_slots.size):
                        amount = wanted.measured[measure, np.uint64(visit)]
                        cell = cells + wanted.measure_slots[measure]
                        filled = _add(counter, cell, amount, session, filled)
                elif complete:
                    filled = _add(counter, cells + ZERO, 1.0, session, filled)
            if surplus and not wanted.bins.size:
                filled = _add(counter, cells + SURPLUS, surplus, session, filled)
        if wanted.exit and ended[session]:
            filled = _add(counter, context + EXIT, 1.0, session, filled)
        for entry in range(np.uint64(counter.offsets[session]), np.uint64(filled[1])):
            counter.values[entry] = counter.totals[counter.columns[entry]]
            counter.totals[counter.columns[entry]] = 0.0
        counter.offsets[session + 1] = filled[1]
    return filled[0]
