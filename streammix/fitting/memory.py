"""Refusing a model that would not fit in resources.memory, before any work is spent on it."""

import math
from collections.abc import Sequence

from streammix.config import Config
from streammix.errors import ConfigError

# A cell is one cluster's value in one column. These are measured peaks, on 1 to 25 million cells.
_BASE_BYTES = 250 * 10**6
_BYTES_A_CELL = 125  # Of the largest mixture: an M-step, a leap, the model's file, its scorer.
_BYTES_A_START_CELL, _MOST_START_CELLS = 25, 8_000_000
_BYTES_A_KEPT_CELL = 32  # Of each smaller mixture that was fitted on the way.
_SMALL_BYTES = 400 * 10**6  # Less than this is no reason to refuse, whatever the setting.


def check_memory(config: Config, columns: int, counts: Sequence[int], is_fit: bool = True) -> None:
    """counts: the numbers of clusters, in rising order."""
    cells = counts[-1] * columns
    needed = _BYTES_A_CELL * cells + _BYTES_A_KEPT_CELL * sum(counts[:-1]) * columns
    if is_fit:
        needed += _BYTES_A_START_CELL * min(config.fit.starts * cells, _MOST_START_CELLS)
    if needed > max(config.resources.memory - _BASE_BYTES, _SMALL_BYTES):
        gigabytes = math.ceil((needed + _BASE_BYTES) / 10**8) / 10
        fewer = "; or use fewer clusters, or fewer states (states.top)" if is_fit else ""
        raise ConfigError(
            f"{counts[-1]:,} clusters times {columns:,} distinct jumps and other statistics need "
            f"about {gigabytes:g} GB, and resources.memory is {config.resources.memory / 1e9:g} "
            f"GB. Set it to {gigabytes:g}GB{fewer}."
        )
