"""The states and the attributes' values in a whole log."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.errors import LogError
from streammix.store import state_tables
from streammix.store.attributes import MISSING, Attribute, a_few, attributes_for
from streammix.store.bundle import Bundle
from streammix.store.top_states import find_top
from streammix.wording import listed, quoted
from streammix_kernels.accelerate import Array

MAX_STATES = 5000


@dataclass(frozen=True)
class Vocabulary:
    states: list[str]
    kept: list[str] | None
    """The states that are not pooled, if any are."""
    attributes: dict[Attribute, list[str]]
    codes: list[dict[str, Array | state_tables.FewCodes]]
    """For each segment and coded column, from the segment's own numbering to the store's."""


def collect(
    bundles: Sequence[Bundle],
    config: Config,
    pinned: list[str] | None,
    counts_of: Callable[[Bundle], Array],
) -> Vocabulary:
    """counts_of: for each of a segment's states, its events that count toward states.top."""
    settings, kept = config.states, config.states.keep or pinned
    if settings.top and kept is None:
        kept = find_top(bundles, counts_of, settings.top, settings.other)
    wanted = None if kept is None else {*kept, ""}
    found, names = [], set[str]()
    for bundle in bundles:
        found.append(state_tables.numbers_of(bundle, wanted))
        names.update(found[-1])
        check_states(names, config)
    states = sorted(names - {""} if kept is None else (names - {""}) | {settings.other})
    if len(states) > MAX_STATES:
        raise LogError(
            f"Keep fewer states in states.top or states.keep; the limit is {MAX_STATES}."
        )
    number = _numbers(states)
    pooled = number.get(settings.other, MISSING)
    codes = [
        {"state": _state_codes(own, bundle.length("state_counts"), number, pooled)}
        for bundle, own in zip(bundles, found, strict=True)
    ]
    attributes = {each: each.all_names(bundles) for each in attributes_for(config)}
    for attribute, values in attributes.items():
        number = _numbers(values)
        for coded, bundle in zip(codes, bundles, strict=True):
            listed_here = attribute.names_in(bundle)
            coded[attribute.name] = np.array([number[name] for name in listed_here], np.int32)
    return Vocabulary(states, kept, attributes, codes)


def _numbers(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)} | {"": MISSING}


def _state_codes(
    own: dict[str, int], size: int, number: dict[str, int], pooled: int
) -> Array | state_tables.FewCodes:
    in_order = sorted(own, key=own.__getitem__)
    targets = np.array([number[name] for name in in_order], np.int32)
    if len(own) == size:
        return targets
    return state_tables.FewCodes(size, np.array([own[x] for x in in_order], int), targets, pooled)


def check_joined_states(names: Collection[str]) -> None:
    if len(names) > MAX_STATES:
        raise LogError(
            f"sessions.simultaneous: join makes more than {MAX_STATES:,} states, which is the "
            "limit. Use first or last, or fewer states."
        )


def check_states(names: Collection[str] | pl.Series, config: Config) -> None:
    if config.states.top or config.states.keep or len(names) <= MAX_STATES:
        return
    if len(names) - ("" in names) > MAX_STATES:
        raise LogError(
            f"The column {quoted(config.input.state)} has more than {MAX_STATES:,} states, which "
            f"is the limit; it is probably an id or a raw URL ({listed(a_few(list(names)), 3)}). "
            "Give input.state a coarser column, or group its values with states.rules or "
            "states.top."
        )
