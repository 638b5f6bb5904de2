"""The ids that have much of a segment, and placeholders. A segment lists them when it is written,
so that checking a log does not read every stored id again each night."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

import numpy as np
import polars as pl

from streammix.logs.plausibility import PLACEHOLDERS, TOTAL_IDS
from streammix.store.bundle import Bundle
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array

NAME = "common_ids"
_LARGE_SHARE = 1 / 32  # So an id with a twentieth of the log is listed for over a hundredth of it.
_WORTH_COUNTING = 0.01
_SUSPECTS = list(dict.fromkeys([*PLACEHOLDERS, *TOTAL_IDS]))


def find(segment: Bundle | dict[str, Array]) -> dict[str, int]:
    """Their numbers of events."""
    offsets, bounds, hashes = segment["offsets"], segment["key_offsets"], segment["hash"]
    sizes, suspects = np.diff(offsets), _placeholder_hashes()
    at = np.minimum(hashes.searchsorted(suspects), hashes.size - 1)
    keys = [*np.flatnonzero(sizes > _LARGE_SHARE * offsets[-1]), *at[hashes[at] == suspects]]
    content = segment["key_bytes"]
    return {content[bounds[k] : bounds[k + 1]].tobytes().decode(): int(sizes[k]) for k in keys}


def events_by_id(segments: Sequence[Bundle], total: int) -> dict[str, int]:
    """Exact for placeholders, and for ids with much of the log; for others, a lower bound."""
    listed: Counter[str] = Counter()
    for segment in segments:
        listed.update(segment.json(NAME) if NAME in segment else find(segment))
    found = {name: count for name, count in listed.items() if name in _SUSPECTS}
    found |= dict(listed.most_common(round(2 / _LARGE_SHARE)))
    names = [name for name, count in found.items() if count >= _WORTH_COUNTING * total]
    if names := [name for name in names if name not in _SUSPECTS]:
        hashes, events = hashes_of(names), np.zeros(len(names), np.int64)
        for segment in segments:
            first, end = (segment["hash"].searchsorted(hashes, side) for side in ("left", "right"))
            events += np.subtract(*segment["offsets"][[end, first]])
        found |= dict(zip(names, events.tolist(), strict=True))
    return found


def hashes_of(names: Sequence[str]) -> Array:
    return Texts.from_series(pl.Series(names, dtype=pl.String)).intern().hashes


@cache
def _placeholder_hashes() -> Array:
    return hashes_of(_SUSPECTS)
