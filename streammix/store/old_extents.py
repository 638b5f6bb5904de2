"""The times and sizes of sessions in a store of release 0.1.0, whose shards lack them.

They are found again from the segments at each use, until a change to the log renews the shards.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streammix.store.bundle import Bundle
from streammix.store.segments import Segment, gather
from streammix.store.sessions import SessionRules, find_sessions
from streammix_kernels.accelerate import Array

_EXTENTS = ("all_events", "start", "end", "duration")


@dataclass(frozen=True)
class ExtentFinder:
    segments: Sequence[Segment]
    rules: SessionRules

    def __call__(self, shard: Bundle) -> dict[str, Array]:
        """For each row; the values of retired rows mean nothing."""
        keyed = gather(self.segments, np.unique(shard["hash"]), self.rules.float_time)
        assert keyed is not None
        facts = find_sessions(keyed, self.rules).facts
        found, wanted = _identities(facts), _identities(shard)
        order = np.argsort(found)
        places = order.take(found.searchsorted(wanted, sorter=order), mode="clip")
        return {name: facts[name][places] for name in _EXTENTS if name in facts}


def _identities(facts: Bundle | dict[str, Array]) -> Array:
    parts = facts["part"].astype(np.uint64) if "part" in facts else np.uint64(0)
    return np.asarray(facts["hash"] + parts)
