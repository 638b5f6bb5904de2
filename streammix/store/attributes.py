"""Attributes with few values, which are numbered across the whole log: the label.

It comes with the events, lies beside them in the segments, and is reduced to one value for each
session, which lies beside the session's row in its shard. `carried` does so for all others.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.config.model import MAX_CLUSTERS
from streammix.errors import LogError
from streammix.store.bundle import Bundle
from streammix.wording import listed, quoted
from streammix_kernels.accelerate import Array

MISSING = -1
"""The code of the empty name."""


class SessionEvents(NamedTuple):
    """An attribute's codes, event by event."""

    codes: Array
    firsts: Array
    """Each session's first event."""
    names: Sequence[str]
    shown_id: Callable[[int], str]


@dataclass(frozen=True)
class Attribute:
    """Its values are texts, which bundles hold as codes and a list of names."""

    name: str
    """Of its column among the events, and of its codes in segments and shards."""
    reduce: Callable[[SessionEvents], Array]
    check: Callable[[Collection[str]], None]
    """Refuses a log for its distinct values."""

    @property
    def names_key(self) -> str:
        return f"{self.name}s"

    def names_in(self, bundle: Bundle) -> list[str]:
        return list(bundle.json(self.names_key)) if self.names_key in bundle else []

    def all_names(self, bundles: Iterable[Bundle]) -> list[str]:
        names: set[str] = set()
        for bundle in bundles:
            names.update(self.names_in(bundle))
            self.check(names)
        return sorted(names - {""})


def _one_label(events: SessionEvents) -> Array:
    """A label on any of a session's events labels the session."""
    codes, firsts, names, shown_id = events
    highest = np.maximum.reduceat(codes, firsts)
    lowest = np.minimum.reduceat(np.where(codes == MISSING, len(names), codes), firsts)
    for session in np.flatnonzero((highest != MISSING) & (lowest != highest))[:1]:
        one, other = names[lowest[session]], names[highest[session]]
        raise LogError(
            f"The session {shown_id(session)} has two labels, {quoted(one)} and {quoted(other)}. "
            "Give each session one label in input.label, or none."
        )
    return np.asarray(highest)


def _check_labels(names: Collection[str]) -> None:
    if len(names) - ("" in names) > MAX_CLUSTERS:
        raise LogError(
            f"input.label gives more than {MAX_CLUSTERS} labels ({listed(a_few(names), 3)}), and "
            "each would be a cluster. Give it a column of segment names, or remove it."
        )


def a_few(names: Collection[str]) -> list[str]:
    return [name for name, _ in zip(filter(None, names), range(3), strict=False)]


LABEL = Attribute("label", _one_label, _check_labels)


def attributes_for(config: Config) -> list[Attribute]:
    return [LABEL] if config.input.label else []
