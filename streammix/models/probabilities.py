"""Probabilities from counts, with the floor that keeps every session possible."""

import numpy as np

from streammix.models.groups import Array, Groups

FLOOR = 1e-6


def floored(counts: Array, groups: Groups, outcomes: Array | int) -> Array:
    """The p that maximise Σ n log p with p ≥ FLOOR: p = max(FLOOR, n / λ), summing to 1 by group.

    A group has `outcomes` cells in all; those without a column have no count, and take the floor.
    """
    # λ is at least the total, and grows as cells sink to the floor, so no cell rises again.
    free = (counts > groups.spread(FLOOR * groups.total(counts))).astype(np.float64)
    while True:
        room = 1 - FLOOR * (outcomes - groups.total(free))
        shares = counts * groups.spread(room / np.maximum(groups.total(counts * free), 1e-300))
        above = (shares >= FLOOR) * free
        if (above == free).all():
            return np.asarray(np.maximum(shares, FLOOR))
        free = above


def safe_log(probabilities: Array) -> Array:
    """A model written by hand may hold zeros; they count as very unlikely, never as NaN."""
    return np.asarray(np.log(np.maximum(probabilities, 1e-300)))


def ladder(rows: Array) -> Array:
    """Row i's cumulative probabilities plus i, so that one search serves draws from all rows."""
    cumulative = np.cumsum(rows, axis=1)
    return np.asarray(
        cumulative / np.maximum(cumulative[:, -1:], 1e-300) + np.arange(len(rows))[:, None]
    )


def choose(rungs: Array, rows: Array, random: np.random.Generator) -> Array:
    """An outcome from each of these rows of a ladder."""
    heights = rows + random.random(rows.size) * (1 - 1e-11)  # Rounding must not reach the next row.
    return np.asarray(np.searchsorted(rungs.ravel(), heights, side="right") % rungs.shape[1])
