"""From visits to each session's sparse row of statistics.

A column is a (state, slot) pair. The first slots are the statistics named below; slot SLOTS + k
counts jumps to state k.
"""

import math
from typing import NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.visits import Visits

# Nearly every jump ends a known dwell, so only the difference between the two counts is stored.
FIRST, EXIT, SURPLUS, ZERO, TIME, LOG, LOG_SQUARE, OUTSIDE = range(8)
SLOTS = 8


class Wanted(NamedTuple):
    exit: bool
    dwell: bool
    time: bool
    log: bool
    log_square: bool
    shortest: float  # Dwells outside these bounds count as unknown, and as OUTSIDE.
    longest: float


class Counter(NamedTuple):
    """Columns are numbered as they first occur. All arrays start zeroed."""

    column_of: Array  # int32 [states * (SLOTS + states)]: the column + 1, or 0
    cell_of: Array  # int64 [columns]: the inverse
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
    if not counter.column_of[np.uint64(cell)]:
        counter.cell_of[np.uint64(columns)] = cell
        columns += 1
        counter.column_of[np.uint64(cell)] = columns
    column = np.uint64(counter.column_of[np.uint64(cell)] - 1)
    # Written always and kept only if new: whether it is new is too random to branch on.
    counter.columns[np.uint64(entries)] = column
    entries += int(counter.owner[column] != session + 1)
    counter.owner[column] = session + 1
    counter.totals[column] += amount
    return columns, entries


@kernel
def count_statistics(
    offsets: Array, visits: Visits, ended: Array, states: int, wanted: Wanted, counter: Counter
) -> int:
    """Fill the counter with one row for each session; return the number of columns."""
    filled = (0, 0)
    for session in range(offsets.size - 1):
        low, high = offsets[session], offsets[session + 1]
        cells = visits.state[low] * (SLOTS + states)
        filled = _add(counter, cells + FIRST, 1.0, session, filled)
        for visit in range(low, high):
            cells = visits.state[np.uint64(visit)] * (SLOTS + states)
            surplus = 0.0
            if visit + 1 < high:
                target = visits.state[np.uint64(visit + 1)]
                filled = _add(counter, cells + SLOTS + target, 1.0, session, filled)
                surplus = -1.0
            if not wanted.dwell:
                continue
            dwell = visits.dwell[np.uint64(visit)]
            if dwell < wanted.shortest or dwell > wanted.longest:
                filled = _add(counter, cells + OUTSIDE, 1.0, session, filled)
            elif not math.isnan(dwell):
                complete = not visits.censored[np.uint64(visit)]
                surplus += complete
                if dwell > 0 and wanted.time:
                    filled = _add(counter, cells + TIME, dwell, session, filled)
                if dwell > 0 and wanted.log:
                    log = math.log(dwell)
                    filled = _add(counter, cells + LOG, log, session, filled)
                    if wanted.log_square:
                        filled = _add(counter, cells + LOG_SQUARE, log * log, session, filled)
                if dwell == 0 and complete:
                    filled = _add(counter, cells + ZERO, 1.0, session, filled)
            if surplus:
                filled = _add(counter, cells + SURPLUS, surplus, session, filled)
        if wanted.exit and ended[session]:
            filled = _add(counter, cells + EXIT, 1.0, session, filled)
        for entry in range(np.uint64(counter.offsets[session]), np.uint64(filled[1])):
            counter.values[entry] = counter.totals[counter.columns[entry]]
            counter.totals[counter.columns[entry]] = 0.0
        counter.offsets[session + 1] = filled[1]
    return filled[0]
