"""The states and labels of a whole log, and their limits."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streammix.config import Config
from streammix.config.model import MAX_CLUSTERS
from streammix.errors import LogError
from streammix.store.bundle import Bundle
from streammix.wording import listed, quoted
from streammix_kernels.accelerate import Array

MAX_STATES = 5000
MAX_STATES_BEFORE_POOLING = 2_000_000


@dataclass(frozen=True)
class Vocabulary:
    states: list[str]
    labels: list[str]
    kept: list[str] | None
    """The states that are not pooled, if any are."""
    other: str

    def codes(self, bundles: Sequence[Bundle]) -> list[tuple[Array, Array]]:
        """For each segment, the numbers of its states and of its labels; -1 for the empty name."""
        state = {name: number for number, name in enumerate(self.states)} | {"": -1}
        label = {name: number for number, name in enumerate(self.labels)} | {"": -1}
        pooled = state.get(self.other, -1)
        return [
            (
                np.array([state.get(name, pooled) for name in bundle.json("states")], np.int32),
                np.array([label[name] for name in _labels_in(bundle)], np.int32),
            )
            for bundle in bundles
        ]


def collect(bundles: Sequence[Bundle], config: Config, pinned: list[str] | None) -> Vocabulary:
    events: Counter[str] = Counter()
    labels: set[str] = set()
    for bundle in bundles:
        events.update(
            dict(zip(bundle.json("states"), bundle["state_counts"].tolist(), strict=True))
        )
        labels.update(_labels_in(bundle))
        check_states(events, config)
        check_labels(labels)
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
    return Vocabulary(sorted(states), sorted(labels - {""}), kept, settings.other)


def check_states(names: Collection[str], config: Config) -> None:
    pooling = config.states.top or config.states.keep
    limit = MAX_STATES_BEFORE_POOLING if pooling else MAX_STATES
    if len(names) - ("" in names) > limit:
        raise LogError(
            f"The column {quoted(config.input.state)} has more than {limit:,} states, which is the "
            f"limit; it is probably an id or a raw URL ({listed(_few(names), 3)}). Give "
            "input.state a coarser column, or group its values with states.rules or states.top."
        )


def check_labels(names: Collection[str]) -> None:
    if len(names) - ("" in names) > MAX_CLUSTERS:
        raise LogError(
            f"input.label gives more than {MAX_CLUSTERS} labels ({listed(_few(names), 3)}), and "
            "each would be a cluster. Give it a column of segment names, or remove it."
        )


def _few(names: Collection[str]) -> list[str]:
    return [name for name, _ in zip(filter(None, names), range(3), strict=False)]


def _labels_in(bundle: Bundle) -> list[str]:
    return list(bundle.json("labels")) if "labels" in bundle else []
