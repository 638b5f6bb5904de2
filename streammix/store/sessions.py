"""A chunk's events to sessions of visits, under the session rules."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.logs import ids
from streammix.models.contexts import FIRST_STATE, RADIX, START
from streammix.store import session_facts
from streammix.store.attributes import Attribute, SessionEvents
from streammix.store.grouping import Keyed
from streammix.store.manifest import Horizon
from streammix.store.orders import with_one_order
from streammix.store.simultaneous import with_one_state
from streammix.store.texts import Texts, offsets_of
from streammix.store.vocabulary import check_joined_states
from streammix_kernels import visits as kernels
from streammix_kernels.accelerate import Array
from streammix_kernels.events import is_sorted_within_keys, mark_first_copies, sort_within_keys

REASONS = ("duplicate", "last_visit", "max_visits", "min_visits", "missing_state")
"""Why session rules set rows aside. From the second on, in the order of the kernel's fates."""

_NO_TICKS, _NO_SECONDS, _NO_FLAGS = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool)


@dataclass(frozen=True)
class SessionRules:
    config: Config
    states: list[str]
    attributes: dict[Attribute, list[str]]
    horizon: Horizon
    float_time: bool

    @property
    def ticks_per_second(self) -> float:
        return 1.0 if self.float_time else 1e9


class UnusedRows(NamedTuple):
    """Rows set aside, by key, so that they can be taken back with the key's sessions."""

    hash: Array
    reason: Array
    rows: Array


class SessionVisits(NamedTuple):
    offsets: Array
    visits: kernels.Visits
    ended: Array
    """Whether each session's last visit was really its last."""


class SessionChunk(NamedTuple):
    keys: Texts
    states: list[str]
    facts: dict[str, Array]
    """A value of each for each session."""
    sessions: SessionVisits
    ledger: UnusedRows


def listed_visits(
    offsets: Array, state: Array, dwell: Array | None, config: Config
) -> tuple[Array, SessionVisits, Array]:
    """For events in order, with no times: the sessions kept, their visits, and the events used."""
    events = kernels.Events(
        offsets, state, _NO_TICKS, _NO_SECONDS if dwell is None else dwell, _NO_FLAGS, _NO_FLAGS
    )
    found, visits = _split(events, config, ticks_per_second=1.0)
    kept, sessions = _with_visits(found, visits)
    return found.key[kept], sessions, found.events_used[kept]


def find_sessions(keyed: Keyed, rules: SessionRules) -> SessionChunk:
    settings = rules.config.sessions
    if rules.horizon.window_start is not None:
        keyed = _keep_events(keyed, keyed.columns["time"] >= rules.horizon.window_start)
    if rules.horizon.window_end is not None:
        keyed = _keep_events(keyed, keyed.columns["time"] <= rules.horizon.window_end)
    keyed = _in_order(keyed._replace(columns=with_one_order(keyed.offsets, keyed.columns)))
    duplicates = np.zeros(keyed.hashes.size, np.int64)
    if settings.duplicates == "drop":
        before, keyed = np.diff(keyed.offsets), _without_duplicates(keyed, len(rules.states))
        duplicates = before - np.diff(keyed.offsets)
    states = rules.states
    if settings.simultaneous != "keep":
        keyed, states = with_one_state(keyed, states, settings.simultaneous)
        check_joined_states(states)
    found, visits = _split(_as_events(keyed, rules), rules.config, rules.ticks_per_second)
    (kept, sessions), bounds = _with_visits(found, visits), found.event_offsets
    key = found.key[kept]
    facts = {
        "hash": keyed.hashes[key],
        "visits": np.diff(sessions.offsets).astype(np.int32),
        "events": found.events_used[kept].astype(np.int32),
        "last_state": visits.state[sessions.offsets[1:] - 1],
        "ended": sessions.ended,
    }

    def shown_id(session: int) -> str:
        return ids.shown(keyed.keys.take(found.key[[session]]).to_series().item())

    facts |= session_facts.of_events(keyed.columns, bounds, kept, rules.config, shown_id)
    if funnel := rules.config.profiles.funnel:
        steps = [states.index(name) if name in states else len(states) for name in funnel]
        facts["funnel"] = session_facts.funnel_depth(sessions.offsets, sessions.visits.state, steps)
    if (order := rules.config.model.stored_order) > 1:
        facts["last_history"] = _last_history(sessions, order)
    if settings.gap:
        facts["part"] = (kept - np.searchsorted(found.key, key) + 1).astype(np.int32)
    if rules.horizon.open_after is not None:
        sessions.ended[facts["end"] > rules.horizon.open_after] = False
    for each, names in rules.attributes.items():
        events = SessionEvents(keyed.columns[each.name], bounds[:-1], names, shown_id)
        facts[each.name] = each.reduce(events)[kept]
    unused = np.diff(bounds) - found.events_used
    lost, copied = np.flatnonzero(unused), np.flatnonzero(duplicates)
    ledger = UnusedRows(
        keyed.hashes[np.concatenate([copied, found.key[lost]])],
        np.concatenate([np.zeros(copied.size, np.uint8), found.fate[lost]]),
        np.concatenate([duplicates[copied], unused[lost]]),
    )
    return SessionChunk(keyed.keys.take(key), states, facts, sessions, ledger)


def _with_visits(
    found: kernels.FoundSessions, visits: kernels.Visits
) -> tuple[Array, SessionVisits]:
    """The numbers of the sessions that the rules leave any visits, and those visits."""
    bounds = found.visit_offsets
    kept = np.flatnonzero(bounds[1:] != bounds[:-1])
    offsets = np.concatenate([bounds[kept], bounds[-1:]])
    ended = (found.fate[kept] == kernels.WHOLE) & ~visits.censored[offsets[1:] - 1]
    used = kernels.Visits._make(values[: offsets[-1]] for values in visits)
    return kept, SessionVisits(offsets, used, ended)


def _last_history(sessions: SessionVisits, order: int) -> Array:
    """The digits of the context that each session ends in, without that of its last state."""
    ends, lengths = sessions.offsets[1:], np.diff(sessions.offsets)
    history = np.zeros(ends.size, np.uint32)
    for back in range(1, order):
        state = sessions.visits.state.take(ends - 1 - back, mode="clip") + FIRST_STATE
        digit = np.where(lengths > back, state, START * (lengths == back))
        history += digit.astype(np.uint32) * np.uint32(RADIX ** (back - 1))
    return history


def _keep_events(keyed: Keyed, keep: Array) -> Keyed:
    columns = {name: values[keep] for name, values in keyed.columns.items()}
    return keyed._replace(offsets=offsets_of(keep)[keyed.offsets], columns=columns)


def _sort_keys(keyed: Keyed) -> tuple[Array, Array]:
    return keyed.columns.get("time", _NO_TICKS), keyed.columns.get("order", _NO_TICKS)


def _in_order(keyed: Keyed) -> Keyed:
    deciding = next((each for each in _sort_keys(keyed) if each.size), None)
    if deciding is None or is_sorted_within_keys(keyed.offsets, deciding):
        return keyed
    source = np.arange(keyed.offsets[-1])
    if not sort_within_keys(keyed.offsets, *_sort_keys(keyed), source):
        return keyed
    return keyed._replace(columns={name: each.take(source) for name, each in keyed.columns.items()})


def _without_duplicates(keyed: Keyed, states: int) -> Keyed:
    state = keyed.columns["state"]
    keep = np.empty(state.size, bool)
    mark_first_copies(keyed.offsets, state, *_sort_keys(keyed), np.full(states + 1, -1), keep)
    return _keep_events(keyed, keep)


def _as_events(keyed: Keyed, rules: SessionRules) -> kernels.Events:
    columns, open_after = keyed.columns, rules.horizon.open_after
    return kernels.Events(
        keyed.offsets,
        columns["state"],
        columns.get("time", _NO_TICKS),
        columns.get("dwell", _NO_SECONDS),
        columns.get("censored", _NO_FLAGS),
        _NO_FLAGS if open_after is None else columns["time"] > open_after,
    )


def _split(
    events: kernels.Events, config: Config, ticks_per_second: float
) -> tuple[kernels.FoundSessions, kernels.Visits]:
    settings = config.sessions
    limits = kernels.Rules(
        ticks_per_second=ticks_per_second,
        gap=settings.gap * ticks_per_second if settings.gap else math.inf,
        merge_repeats=config.merges_repeats,
        merge_simultaneous=settings.simultaneous != "keep",
        drop_last=settings.last_visit == "drop",
        min_visits=min(settings.min_visits, 2**62),
        max_visits=min(settings.max_visits or 2**62, 2**62),
    )
    size = events.state.size
    room = size if settings.gap else events.offsets.size - 1
    found = kernels.FoundSessions(
        event_offsets=np.zeros(room + 1, np.int64),
        visit_offsets=np.zeros(room + 1, np.int64),
        key=np.empty(room, np.int32),
        events_used=np.empty(room, np.int64),
        fate=np.empty(room, np.uint8),
    )
    visits = kernels.Visits(
        state=np.empty(size, np.int32),
        dwell=np.empty(size),
        censored=np.zeros(size, bool),
        spared=np.empty(size if config.spares_exits else 0, np.int8),
    )
    count = kernels.find_visits(events, limits, found, visits)
    if count < room:
        found = kernels.FoundSessions._make(
            values[: values.size - room + count] for values in found
        )
    return found, visits
