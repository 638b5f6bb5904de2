"""A chunk's events to sessions of visits, under the session rules."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.errors import LogError
from streammix.logs import ids
from streammix.store.manifest import Horizon
from streammix.store.segments import Keyed
from streammix.store.texts import Texts, offsets_of
from streammix.wording import quoted
from streammix_kernels import visits as kernels
from streammix_kernels.accelerate import Array
from streammix_kernels.events import mark_first_copies, sort_within_keys

REASONS = ("duplicate", "last_visit", "max_visits", "min_visits", "missing_state")
"""Why session rules set rows aside. From the second on, in the order of the kernel's fates."""

_NO_TICKS, _NO_SECONDS, _NO_FLAGS = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, bool)


@dataclass(frozen=True)
class SessionRules:
    config: Config
    states: list[str]
    labels: list[str]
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


class SessionChunk(NamedTuple):
    keys: Texts
    facts: dict[str, Array]
    """One value a session: hash, visits, events, last_state, ended; part, start, end, label."""
    offsets: Array
    visits: kernels.Visits
    ledger: UnusedRows


def find_sessions(keyed: Keyed, rules: SessionRules) -> SessionChunk:
    settings = rules.config.sessions
    if rules.horizon.window_start is not None:
        keyed = _keep_events(keyed, keyed.columns["time"] >= rules.horizon.window_start)
    keyed = _in_order(keyed)
    duplicates = np.zeros(keyed.hashes.size, np.int64)
    if settings.duplicates == "drop":
        before, keyed = np.diff(keyed.offsets), _without_duplicates(keyed, len(rules.states))
        duplicates = before - np.diff(keyed.offsets)
    found, visits = _split(keyed, rules)
    lengths, bounds = np.diff(found.visit_offsets), found.event_offsets
    kept = np.flatnonzero(lengths)
    offsets = offsets_of(lengths[kept])
    last_visit, key = offsets[1:] - 1, found.key[kept]
    facts = {
        "hash": keyed.hashes[key],
        "visits": lengths[kept].astype(np.int32),
        "events": found.events_used[kept].astype(np.int32),
        "last_state": visits.state[last_visit],
        "ended": (found.fate[kept] == kernels.WHOLE) & ~visits.censored[last_visit],
    }
    if settings.gap:
        facts["part"] = (kept - np.searchsorted(found.key, key) + 1).astype(np.int32)
        facts["start"] = keyed.columns["time"][bounds[kept]]
    if rules.horizon.open_after is not None:
        facts["end"] = keyed.columns["time"][bounds[kept + 1] - 1]
        facts["ended"] &= facts["end"] <= rules.horizon.open_after
    if "label" in keyed.columns:
        facts["label"] = _labels(keyed, found, rules.labels)[kept]
    unused = np.diff(bounds) - found.events_used
    lost, copied = np.flatnonzero(unused), np.flatnonzero(duplicates)
    ledger = UnusedRows(
        keyed.hashes[np.concatenate([copied, found.key[lost]])],
        np.concatenate([np.zeros(copied.size, np.uint8), found.fate[lost]]),
        np.concatenate([duplicates[copied], unused[lost]]),
    )
    visits = kernels.Visits(*(values[: offsets[-1]] for values in visits))
    return SessionChunk(keyed.keys.take(key), facts, offsets, visits, ledger)


def _keep_events(keyed: Keyed, keep: Array) -> Keyed:
    columns = {name: values[keep] for name, values in keyed.columns.items()}
    return keyed._replace(offsets=offsets_of(keep)[keyed.offsets], columns=columns)


def _sort_keys(keyed: Keyed) -> tuple[Array, Array]:
    return keyed.columns.get("time", _NO_TICKS), keyed.columns.get("order", _NO_TICKS)


def _in_order(keyed: Keyed) -> Keyed:
    source = np.arange(keyed.offsets[-1])
    if not sort_within_keys(keyed.offsets, *_sort_keys(keyed), source):
        return keyed
    return keyed._replace(columns={name: each.take(source) for name, each in keyed.columns.items()})


def _without_duplicates(keyed: Keyed, states: int) -> Keyed:
    state = keyed.columns["state"]
    keep = np.empty(state.size, bool)
    mark_first_copies(keyed.offsets, state, *_sort_keys(keyed), np.full(states + 1, -1), keep)
    return _keep_events(keyed, keep)


def _split(keyed: Keyed, rules: SessionRules) -> tuple[kernels.Sessions, kernels.Visits]:
    settings, columns = rules.config.sessions, keyed.columns
    events = kernels.Events(
        keyed.offsets,
        columns["state"],
        columns.get("time", _NO_TICKS),
        columns.get("dwell", _NO_SECONDS),
        columns.get("censored", _NO_FLAGS),
    )
    limits = kernels.Rules(
        rules.ticks_per_second,
        settings.gap * rules.ticks_per_second if settings.gap else math.inf,
        rules.config.merges_repeats,
        settings.last_visit == "drop",
        min(settings.min_visits, 2**62),
        min(settings.max_visits or 2**62, 2**62),
    )
    size = events.state.size
    room = size if settings.gap else keyed.hashes.size
    found = kernels.Sessions(
        np.zeros(room + 1, np.int64),
        np.zeros(room + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.int64),
        np.empty(room, np.uint8),
    )
    visits = kernels.Visits(np.empty(size, np.int32), np.empty(size), np.zeros(size, bool))
    count = kernels.find_visits(events, limits, found, visits)
    return kernels.Sessions(*(values[: values.size - room + count] for values in found)), visits


def _labels(keyed: Keyed, found: kernels.Sessions, names: list[str]) -> Array:
    """A label on any of a session's events labels the session."""
    label, firsts = keyed.columns["label"], found.event_offsets[:-1]
    highest = np.maximum.reduceat(label, firsts)
    lowest = np.minimum.reduceat(np.where(label < 0, len(names), label), firsts)
    if (clashes := np.flatnonzero((highest >= 0) & (lowest != highest))).size:
        key = keyed.keys.take(found.key[clashes[:1]]).to_series().item()
        one, other = names[lowest[clashes[0]]], names[highest[clashes[0]]]
        raise LogError(
            f"The session {ids.shown(key)} has two labels, {quoted(one)} and {quoted(other)}. "
            "Give each session one label in input.label, or none."
        )
    return np.asarray(highest)
