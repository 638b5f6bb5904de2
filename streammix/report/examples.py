"""The store's sample of real sessions, each with its probability of being in each cluster."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from streammix.models.groups import Array
from streammix.results.session_columns import as_times, durations
from streammix.store.attribute_values import user_hashes
from streammix.store.dataset import Dataset
from streammix.store.examples import ExampleSessions, example_rows, read_examples
from streammix.store.posteriors import session_scores
from streammix.store.row_blocks import ShardBlock

_LENGTHS_SHOWN = (0.25, 0.5, 0.75, 0.9)  # As quantiles of a cluster's sessions.
_MOST_TRIED = 200


class _Facts(NamedTuple):
    """The last axis of each is the session."""

    hashes: Array
    posterior: Array
    copies: Array
    users: Array
    """Their hashes."""
    durations: Array
    """As in the assignments; NaN where there is none."""
    parts: Array
    """0 if no gap splits ids."""
    starts: Array


@dataclass(frozen=True, eq=False)
class ScoredExamples:
    examples: ExampleSessions
    facts: _Facts
    calendar: bool

    @classmethod
    def of(cls, dataset: Dataset, weights: Array) -> "ScoredExamples":
        examples = read_examples(dataset)
        parts = zip(*dataset.engine.map(partial(_facts, weights), dataset.blocks), strict=True)
        facts = _Facts._make(np.concatenate(each, axis=-1) for each in parts)
        order = np.argsort(facts.hashes, kind="stable")[: examples.visits.size]
        return cls(examples, _Facts._make(each[..., order] for each in facts), dataset.calendar)

    @property
    def posterior(self) -> Array:
        """[clusters, sessions]"""
        return self.facts.posterior

    @property
    def durations(self) -> Array:
        return self.facts.durations

    @property
    def size(self) -> int:
        return int(self.examples.visits.size)

    @cached_property
    def owner(self) -> Array:
        """Each visit's session."""
        return np.repeat(np.arange(self.size), np.diff(self.examples.offsets))

    def weights(self, cluster: int | None) -> Array:
        """How much each session counts among those assigned to a cluster, or among all."""
        if cluster is None:
            return self.facts.copies
        return np.asarray(self.facts.copies * (self.posterior.argmax(axis=0) == cluster))

    def caption(self, session: int) -> tuple[str, str]:
        """Its id; and, where a gap splits ids, which part it is."""
        name, part = ", ".join(map(str, self.examples.ids.row(session))), self.facts.parts[session]
        if not part:
            return name, ""
        start = as_times("start", self.facts.starts[[session]], self.calendar).item()
        when = f"{start:%Y-%m-%d %H:%M}" if isinstance(start, datetime) else f"at {start:,g} s"
        return name, f"part {part}, {when}"

    def quartiles(self, values: Array, cluster: int | None) -> list[float] | None:
        """Of one value for each session; None with too little to go on."""
        known = np.isfinite(values)
        weights = self.weights(cluster)[known]
        if not weights.any():
            return None
        found = np.quantile(
            values[known], [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf"
        )
        return [float(value) for value in found]

    def visits_of(self, session: int) -> tuple[Array, Array]:
        """States and dwells."""
        own = slice(*self.examples.offsets[session : session + 2])
        return self.examples.state[own], self.examples.dwell[own]

    def typical(self, cluster: int) -> list[int]:
        """Sessions of different users and paths, from short to long, out of the surer half."""
        members = np.flatnonzero(self.posterior.argmax(axis=0) == cluster)
        if not members.size:
            return []
        lengths, probability = self.examples.visits, self.posterior[cluster]
        surer = probability[members] >= min(np.median(probability[members]), 0.9)
        users = self.facts.users
        by_path: dict[bytes, int] = {}
        for length in np.quantile(lengths[members], _LENGTHS_SHOWN):
            is_shown = np.isin(users[members], users[list(by_path.values())])
            order = np.lexsort((np.abs(lengths[members] - length), ~surer, is_shown))
            for session in members[order[:_MOST_TRIED]].tolist():
                if (path := self.visits_of(session)[0].tobytes()) not in by_path:
                    by_path[path] = session
                    break
        return sorted(by_path.values(), key=lambda session: lengths[session])


def _facts(weights: Array, block: ShardBlock) -> _Facts:
    shard, rows, extents = block.shard, example_rows(block), block.extents()
    seconds, is_split = durations(extents, rows), "part" in shard
    return _Facts(
        hashes=block.hashes()[rows],
        posterior=session_scores(block, rows, weights).posterior,
        copies=block.weights_of(rows),
        users=user_hashes(shard)[rows],
        durations=np.full(rows.size, np.nan) if seconds is None else seconds,
        parts=shard["part"][rows] if is_split else np.zeros(rows.size, int),
        starts=shard["start"][rows] if is_split else np.zeros(rows.size),
    )
