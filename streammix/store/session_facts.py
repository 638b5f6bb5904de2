"""What a shard keeps of each session besides its row: times, carried values, user and weight."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.errors import LogError
from streammix.logs.attributes import USER, WEIGHT
from streammix.store import carried
from streammix.store.bundle import Bundle
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array

NO_USER = "\x1e2"
"""Before a session's key, where that stands in for its user's. No id's key begins so."""


def of_events(
    columns: dict[str, Array],
    bounds: Array,
    kept: Array,
    config: Config,
    shown: Callable[[int], str],
) -> dict[str, Array]:
    """For the kept sessions, from all their events, also those that the length rules cut off."""
    firsts, facts = bounds[:-1], {"all_events": np.diff(bounds)[kept].astype(np.int32)}
    if "time" in columns:
        facts["start"] = columns["time"][firsts[kept]]
        facts["end"] = columns["time"][bounds[kept + 1] - 1]
    elif "dwell" in columns:
        known = np.isfinite(carried.reduced(columns["dwell"], firsts, "max")[kept])
        facts["duration"] = np.where(
            known, carried.reduced(columns["dwell"], firsts, "sum")[kept], np.nan
        )
    for name, reduction in carried.log_reductions(config.input).items():
        facts[name] = carried.reduced(columns[name], firsts, reduction)[kept]
    if WEIGHT in facts:
        lowest = carried.reduced(columns[WEIGHT], firsts, "min")[kept]
        for at in np.flatnonzero(lowest != facts[WEIGHT])[:1]:
            has = f"the weights {lowest[at]:g} and {facts[WEIGHT][at]:g}"
            has = "no weight" if np.isnan(lowest[at]) else has
            raise LogError(
                f"The session {shown(kept[at])} has {has}. "
                "Give each session one weight in input.weight, on any or all of its events."
            )
        facts[WEIGHT] = facts[WEIGHT].astype(np.float32)
    return facts


def funnel_depth(offsets: Array, state: Array, steps: Sequence[int]) -> Array:
    """How many of these states each session passes through, in this order."""
    depth, after = np.zeros(offsets.size - 1, np.uint16), offsets[:-1]
    for step in steps:
        places = np.append(np.flatnonzero(state == step), offsets[-1])
        found = places.take(places.searchsorted(after), mode="clip")
        depth += found < offsets[1:]
        after = found + 1
    return depth


def with_texts(
    facts: dict[str, Array], keys: Texts, segments: Sequence[Bundle], config: Config
) -> dict[str, Array]:
    """The arrays that take the place of references: codes, and the shard's own lists."""
    arrays = {}
    for name, reduction in carried.log_reductions(config.input).items():
        if carried.is_picked(reduction):
            codes, texts = carried.resolved(facts[name], segments, name)
            if name == USER:
                codes, texts, arrays["user_hash"] = _users(texts.take(codes), keys)
            arrays |= {name: codes, **carried.listing(name, texts)}
    return arrays


def _users(named: Texts, sessions: Texts) -> tuple[Array, Texts, Array]:
    """Codes, users and their hashes. A session that has no user counts as a user of its own."""
    nameless = np.flatnonzero(named.lengths == 0)
    if nameless.size:
        stand_ins = pl.select(NO_USER + pl.lit(sessions.take(nameless).to_series())).to_series()
        place = np.arange(named.lengths.size)
        place[nameless] = place.size + np.arange(nameless.size)
        named = Texts.concatenate([named, Texts.from_series(stand_ins)]).take(place)
    interned = named.intern()
    return interned.codes, interned.distinct, interned.hashes
