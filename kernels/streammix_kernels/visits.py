"""From ordered events to sessions of visits."""

from typing import NamedTuple

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel

SKIP_SESSION = -1  # In place of a state: the event takes its session with it.

# What became of a session.
WHOLE, LAST_DROPPED, CAPPED, TOO_SHORT, SKIPPED = range(5)


class Events(NamedTuple):
    offsets: Array  # int64 [keys + 1]
    state: Array  # int32 [events]
    clock: Array  # [events]: int64 or float64 times; or empty
    dwell: Array  # float64 [events], NaN where unknown; or empty
    censored: Array  # bool [events]; or empty
    late: Array  # bool [events]: too near the log's end to show if a session ends there; or empty


class Rules(NamedTuple):
    ticks_per_second: float
    gap: float  # in ticks; infinite for none
    merge_repeats: bool
    merge_simultaneous: bool
    drop_last: bool
    min_visits: int
    max_visits: int


class FoundSessions(NamedTuple):
    """Room for as many sessions as there can be. Discarded ones have no visits."""

    event_offsets: Array  # int64 [sessions + 1]
    visit_offsets: Array  # int64 [sessions + 1]
    key: Array  # int32
    events_used: Array  # int64
    fate: Array  # uint8


class Visits(NamedTuple):
    state: Array  # int32
    dwell: Array  # float64 seconds, NaN where unknown
    censored: Array  # bool, zeroed
    # int8; or empty. 1 for a visit with a jump that the rules would have hidden, were it an exit;
    # -1 for a visit that is known to go on, though its jump is cut off.
    spared: Array


@helper
def _session_end(clock: Array, first: int, limit: int, gap: float) -> int:
    if gap == np.inf:
        return limit
    end = first + 1
    while end < limit and clock[end] - clock[end - 1] <= gap:
        end += 1
    return end


@kernel
def find_visits(events: Events, rules: Rules, sessions: FoundSessions, visits: Visits) -> int:
    """Split keys at gaps, merge repeats, apply the length rules; return the number of sessions."""
    state, clock, dwell, censored = events.state, events.clock, events.dwell, events.censored
    session, base = 0, 0
    for key in range(events.offsets.size - 1):
        first, limit = events.offsets[key], events.offsets[key + 1]
        while first < limit:
            end = _session_end(clock, first, limit, rules.gap)
            count, opened, used, skipped = 0, first, end - first, False
            for event in range(first, end):
                here = np.uint64(event)
                skipped |= state[here] == SKIP_SESSION
                merges = rules.merge_repeats or (
                    rules.merge_simultaneous and clock[here] == clock[np.uint64(opened)]
                )
                if not (count and merges and state[here] == state[np.uint64(opened)]):
                    if count and clock.size:
                        ticks = clock[here] - clock[np.uint64(opened)]
                        visits.dwell[np.uint64(base + count - 1)] = ticks / rules.ticks_per_second
                    if count == rules.max_visits:
                        used = event - first
                    visits.state[np.uint64(base + count)] = state[here]
                    visits.dwell[np.uint64(base + count)] = 0.0 if dwell.size else np.nan
                    count, opened = count + 1, event
                if dwell.size:
                    visits.dwell[np.uint64(base + count - 1)] += dwell[here]
                if censored.size:
                    visits.censored[np.uint64(base + count - 1)] = censored[here]
                if visits.spared.size:
                    unseen = count < rules.min_visits or (
                        events.late.size > 0 and events.late[here]
                    )
                    visits.spared[np.uint64(base + count - 1)] = unseen
            fate = WHOLE
            if count > rules.max_visits:
                fate, count = CAPPED, rules.max_visits
            elif rules.drop_last:
                fate, count, used = LAST_DROPPED, count - 1, opened - first
            if skipped or count < rules.min_visits:
                fate, count, used = SKIPPED if skipped else TOO_SHORT, 0, 0
            if visits.spared.size and count:
                last = np.uint64(base + count - 1)
                visits.spared[last] = -1 if fate == CAPPED and not visits.spared[last] else 0
            base += count
            sessions.key[session], sessions.fate[session] = key, fate
            sessions.events_used[session] = used
            session += 1
            sessions.event_offsets[session], sessions.visit_offsets[session] = end, base
            first = end
    return session
