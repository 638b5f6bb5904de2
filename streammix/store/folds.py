"""Splitting sessions by their hashes, so that a whole-number weight splits as its copies would."""

import numpy as np

from streammix.engines.passes import draws
from streammix_kernels.accelerate import Array

_MOST_COUNTED = 64  # Beyond this, the binomial is as good as normal.
_SECOND_DRAW = 2**42


def copies_below(hashes: Array, weights: Array, salt: int, cut: float) -> Array:
    """How many of each row's copies draw less than the cut. One copy draws as a session does."""
    if not 0 < cut < 1:
        return weights * (cut >= 1)
    draw, angle = draws(hashes, [salt, salt + _SECOND_DRAW])
    normal = np.sqrt(-2 * np.log(draw)) * np.cos(2 * np.pi * angle)
    below = np.rint(weights * cut + normal * np.sqrt(weights * cut * (1 - cut))).clip(0, weights)
    few = np.flatnonzero(weights <= _MOST_COUNTED)
    # The inverse of the distribution function, counting down from all copies.
    count = copies = weights[few]
    chance, rest = cut**copies, draw[few]
    while few.size:
        below[few], rest = count, rest - chance
        chance = chance * count / (copies - count + 1) * (1 - cut) / cut
        going = (rest >= 0) & (count > 0)
        few, count, copies, chance, rest = (
            x[going] for x in (few, count - 1, copies, chance, rest)
        )
    return np.asarray(below)
