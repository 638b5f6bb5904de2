"""The clock's resolution, from facts that each segment gives and that merge in any order."""

import math
from collections.abc import Sequence

import numpy as np

from streammix.store.bundle import Bundle
from streammix.store.manifest import SegmentEntry
from streammix_kernels.accelerate import Array

_KEPT = 256
_FINEST_GRID = 1000  # A step below this fraction of the smallest value is chance, not a clock.
_CLOCK_STEPS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 60.0, 3600.0, 86400.0)
_FEWEST_VALUES = 5  # Fewer may be a timer that fires on the minute, and not the clock.


def smallest_values(values: Array) -> Array:
    distinct = np.unique(values)
    return np.array(distinct[~np.isnan(distinct)][:_KEPT])


def usual_resolution(exact: float, dwells: Array) -> float:
    """The step of the clock that timed most of these dwells; a few may come from a finer one."""
    dwells, found = dwells[dwells > 0], exact
    for step in (each for each in _CLOCK_STEPS if each > 1.5 * exact):
        ticks = np.rint(dwells / step)
        on_grid = (np.abs(dwells / step - ticks) < 1e-4) & (ticks > 0) & (ticks < 2**40)
        if 2 * on_grid.sum() <= dwells.size or np.unique(ticks[on_grid]).size < _FEWEST_VALUES:
            break
        found = step
    return found


def find_resolution(entries: Sequence[SegmentEntry], bundles: Sequence[Bundle]) -> float:
    """In seconds: the step that all times or dwells are multiples of, or else the smallest one."""
    smallest = [bundle["smallest"] for bundle in bundles if "smallest" in bundle]
    if not smallest:
        origins = [int(entry.earliest or 0) for entry in entries]
        steps = [entry.step for entry in entries] + [origin - origins[0] for origin in origins]
        return math.gcd(*steps) / 1e9 or 1.0
    values = smallest_values(np.concatenate(smallest))
    if entries[0].earliest is not None:
        values = values - values[0]
    values = values[values > 0]
    if not values.size:
        return 1.0
    steps = values[0] / np.arange(1, _FINEST_GRID + 1)
    for group in (values[:4], values):  # The first few rule out nearly all steps, and cheaply.
        multiples = group / steps[:, None]
        steps = steps[np.abs(multiples - multiples.round()).max(axis=1) < 1e-4]
    return float(steps[0] if steps.size else values[0])
