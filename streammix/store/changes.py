"""What must be computed again when a log has changed."""

import math
from collections.abc import Sequence

import numpy as np

from streammix.config import Config
from streammix.storage import Storage
from streammix.store.bundle import Bundle
from streammix.store.manifest import FileEntry, Horizon, Manifest, SegmentEntry
from streammix.store.segments import HashRange
from streammix_kernels.accelerate import Array

_DAY = 86400
_LARGEST_CHANGE = 0.4  # Beyond this share of the log, masking saves nothing over starting afresh.
_MOST_RETIRED = 0.25
_SPARE_SHARDS = 32
_SMALLEST_CHUNK, _LARGEST_CHUNK = 1_000_000, 4_000_000


def chunk_events(events: int) -> int:
    """Depends on the log alone, not on threads or memory, so neither changes a result.

    Every chunk takes a slice of every segment; larger chunks keep that from growing as the square.
    """
    return min(max(events // 256, _SMALLEST_CHUNK), _LARGEST_CHUNK)


def even_ranges(events: int) -> list[HashRange]:
    count = max(1, math.ceil(events / chunk_events(events)))
    count += count % 2 if count > 1 else 0
    return [HashRange(2**64 * i // count, 2**64 * (i + 1) // count - 1) for i in range(count)]


def has_float_time(segments: Sequence[SegmentEntry]) -> bool:
    return any(isinstance(segment.latest, float) for segment in segments)


def time_span(segment: SegmentEntry, float_time: bool) -> tuple[float, float]:
    """The first and last time, in the unit that the whole store uses."""
    earliest, latest = segment.earliest or 0, segment.latest or 0
    return (
        (earliest / 1e9, latest / 1e9) if float_time and type(latest) is int else (earliest, latest)
    )


def find_horizon(segments: Sequence[SegmentEntry], config: Config, true_end: int | None) -> Horizon:
    """true_end: the log's last time, if stray ones follow it."""
    window, timeout = config.input.window, config.sessions.timeout or config.sessions.gap
    float_time = has_float_time(segments)

    def ticks(seconds: float) -> float:
        return seconds if float_time else min(round(seconds * 1e9), 2**62)

    end = max(time_span(segment, float_time)[1] for segment in segments)
    end = end if true_end is None else true_end
    start = end - ticks(window) if window else None
    if window and window % _DAY == 0 and all(segment.calendar for segment in segments):
        start = (end // ticks(_DAY) + 1) * ticks(_DAY) - ticks(window)  # Whole days, in UTC.
    return Horizon(
        window_start=start,
        window_end=true_end if window else None,
        open_after=end - ticks(timeout) if timeout else None,
    )


def touched_hashes(folder: Storage, old: Manifest, new: Manifest) -> Array | None:
    """The sorted hashes of all keys whose sessions may differ; None to make all shards anew."""
    before, after = ({s.stamp: s for s in manifest.segments} for manifest in (old, new))
    changed = [
        entry for stamp, entry in (before | after).items() if (stamp in before) != (stamp in after)
    ]
    changed += _crossed_by_window(old, new)
    reordered = [stamp for stamp in before if stamp in after] != [s for s in after if s in before]
    if reordered or old.reduce_fingerprint != new.reduce_fingerprint or _needs_compacting(old, new):
        return None
    if old.horizon.window_end != new.horizon.window_end:
        return None
    if sum(entry.keys for entry in changed) > _LARGEST_CHANGE * sum(s.keys for s in after.values()):
        return None
    hashes = [Bundle(folder, entry.stamp)["hash"] for entry in changed]
    if old.horizon.open_after != new.horizon.open_after:
        for entry in old.shards:
            shard = Bundle(folder, entry.stamp)
            was_open, is_open = (shard["end"] > (m.horizon.open_after or 0) for m in (old, new))
            hashes.append(shard["hash"][was_open | is_open])
    joined = np.sort(np.concatenate([np.zeros(0, np.uint64), *hashes]))
    return np.asarray(joined[np.append(True, joined[1:] != joined[:-1])[: joined.size]])


def _crossed_by_window(old: Manifest, new: Manifest) -> list[SegmentEntry]:
    one, other = old.horizon.window_start, new.horizon.window_start
    if one is None or other is None or one == other:
        return []
    float_time = has_float_time(new.segments)
    spans = ((segment, *time_span(segment, float_time)) for segment in new.segments)
    return [
        each for each, first, last in spans if first < max(one, other) and last >= min(one, other)
    ]


def _needs_compacting(old: Manifest, new: Manifest) -> bool:
    events = sum(segment.events for segment in new.segments)
    rows, live = sum(s.rows for s in old.shards), sum(s.sessions for s in old.shards)
    return (
        rows - live > _MOST_RETIRED * rows
        or len(old.shards) > 2 * len(even_ranges(events)) + _SPARE_SHARDS
        or events > 4 * old.events_at_build  # The examples were sized for the log as it was then.
    )


def has_outdated_ids(file: FileEntry) -> bool:
    """Release 0.1.0 kept UUIDs and binary text in hex, which would match no id of a later file."""
    return "Binary" in file.id_types.values()
