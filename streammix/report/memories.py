"""Where the steps before the present one most change what a cluster does next."""

from typing import NamedTuple

import numpy as np

from streammix.models.contexts import steps_of
from streammix.report.evidence import FEW, Evidence, largest

_MARKED_RATIO = 1.5  # Against the shorter context, so that no memory is listed twice.
_FOR_EACH_CLUSTER, _FOR_ONE_CLUSTER = 3, 8


class StrongMemory(NamedTuple):
    cluster: int
    before: list[str]
    from_start: bool
    """Whether the session began with those earlier states, or without any with the state."""
    state: str
    target: str
    share: float
    usual: float
    """The share of all the cluster's jumps from the state."""


def strongest_memories(evidence: Evidence) -> list[StrongMemory]:
    layout = evidence.whole_layout
    if layout.contexts.order == 1:
        return []
    tree, jumps = layout.pair_tree, evidence.model.aligned(layout).jumps
    counts = tree.cumulate(evidence.whole_sums[:, layout.jumps])
    gain = jumps.log_p - jumps.log_p[:, tree.parent]
    first_order = tree.parent[tree.parent]
    marked = (gain >= np.log(_MARKED_RATIO)) & (counts >= FEW) & evidence.modelled[layout.targets]
    marked &= jumps.p >= _MARKED_RATIO * jumps.p[:, first_order]
    most, found = _FOR_ONE_CLUSTER if len(counts) == 1 else _FOR_EACH_CLUSTER, []
    for cluster, scores in enumerate(counts * gain * marked):
        for pair in largest(scores, most):
            *before, state = steps_of(int(layout.contexts.keys[layout.origins[pair]]))
            found.append(
                StrongMemory(
                    cluster=cluster,
                    before=[evidence.state(each) for each in before if each is not None],
                    from_start=None in before,
                    state=evidence.state(state or 0),
                    target=evidence.state(layout.targets[pair]),
                    share=jumps.p[cluster, pair],
                    usual=jumps.p[cluster, first_order[pair]],
                )
            )
    return found
