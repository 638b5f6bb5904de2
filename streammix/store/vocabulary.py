"""The states and the attributes' values in a whole log."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streammix.config import Config
from streammix.errors import LogError
from streammix.store.attributes import MISSING, Attribute, a_few, attributes_for
from streammix.store.bundle import Bundle
from streammix.wording import listed, quoted
from streammix_kernels.accelerate import Array

MAX_STATES = 5000
MAX_STATES_BEFORE_POOLING = 2_000_000


@dataclass(frozen=True)
class Vocabulary:
    states: list[str]
    kept: list[str] | None
    """The states that are not pooled, if any are."""
    other: str
    attributes: dict[Attribute, list[str]]

    def codes(self, bundles: Sequence[Bundle]) -> list[dict[str, Array]]:
        """For each segment and coded column, from the segment's own numbering to the store's."""
        state = _numbers(self.states)
        pooled = state.get(self.other, MISSING)
        found = [
            {"state": np.array([state.get(name, pooled) for name in each.json("states")], np.int32)}
            for each in bundles
        ]
        for attribute, names in self.attributes.items():
            number = _numbers(names)
            for codes, bundle in zip(found, bundles, strict=True):
                own = [number[name] for name in attribute.names_in(bundle)]
                codes[attribute.name] = np.array(own, np.int32)
        return found


def _numbers(names: list[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(names)} | {"": MISSING}


def collect(bundles: Sequence[Bundle], config: Config, pinned: list[str] | None) -> Vocabulary:
    events: Counter[str] = Counter()
    for bundle in bundles:
        events.update(
            dict(zip(bundle.json("states"), bundle["state_counts"].tolist(), strict=True))
        )
        check_states(events, config)
    del events[""]
    settings = config.states
    kept = settings.keep or pinned
    if settings.top and kept is None:
        ranked = sorted(events.keys() - {settings.other}, key=lambda name: (-events[name], name))
        kept = sorted(ranked[: settings.top])
    states = set(events) if kept is None else (events.keys() & kept) | {settings.other}
    if len(states) > MAX_STATES:
        raise LogError(
            f"Keep fewer states in states.top or states.keep; the limit is {MAX_STATES}."
        )
    attributes = {each: each.all_names(bundles) for each in attributes_for(config)}
    return Vocabulary(sorted(states), kept, settings.other, attributes)


def check_joined_states(names: Collection[str]) -> None:
    if len(names) > MAX_STATES:
        raise LogError(
            f"sessions.simultaneous: join makes more than {MAX_STATES:,} states, which is the "
            "limit. Use first or last, or fewer states."
        )


def check_states(names: Collection[str], config: Config) -> None:
    pooling = config.states.top or config.states.keep
    limit = MAX_STATES_BEFORE_POOLING if pooling else MAX_STATES
    if len(names) - ("" in names) > limit:
        raise LogError(
            f"The column {quoted(config.input.state)} has more than {limit:,} states, which is the "
            f"limit; it is probably an id or a raw URL ({listed(a_few(names), 3)}). Give "
            "input.state a coarser column, or group its values with states.rules or states.top."
        )
