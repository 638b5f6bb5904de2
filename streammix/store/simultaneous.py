"""Giving events that share a time one state, so that they make one visit."""

import numpy as np

from streammix.store.grouping import Keyed
from streammix_kernels.accelerate import Array
from streammix_kernels.visits import SKIP_SESSION

JOINER = " + "


def with_one_state(keyed: Keyed, states: list[str], rule: str) -> tuple[Keyed, list[str]]:
    """Events are in order. Joining adds states, whose names do not depend on that order."""
    time, state = keyed.columns["time"], keyed.columns["state"]
    opens = np.append(True, time[1:] != time[:-1])[: time.size]
    opens[keyed.offsets[:-1][keyed.offsets[:-1] < time.size]] = True
    if opens.all():
        return keyed, states
    firsts, moment = np.flatnonzero(opens), np.cumsum(opens) - 1
    chosen = state[np.append(firsts[1:], time.size) - 1 if rule == "last" else firsts]
    lowest = np.minimum.reduceat(state, firsts)
    if rule == "join":
        mixed = (lowest != np.maximum.reduceat(state, firsts)) & (lowest != SKIP_SESSION)
        chosen[mixed], states = _joined(moment[mixed[moment]], state[mixed[moment]], states)
    chosen[lowest == SKIP_SESSION] = SKIP_SESSION
    return keyed._replace(columns=keyed.columns | {"state": chosen[moment]}), states


def _joined(moment: Array, state: Array, states: list[str]) -> tuple[Array, list[str]]:
    """For each moment, the number of its set of states; and all states, with those sets."""
    moment, state = np.divmod(np.unique(moment * len(states) + state), len(states))
    firsts = np.flatnonzero(np.diff(moment, prepend=-1))
    if not firsts.size:
        return firsts, states
    # A set is known by the sum of its members' random 64-bit tokens.
    tokens = np.random.default_rng(0).integers(2**64, size=len(states), dtype=np.uint64)
    sums = np.add.reduceat(tokens[state], firsts)
    _, examples, which = np.unique(sums, return_index=True, return_inverse=True)
    ends, number = np.append(firsts[1:], state.size), {name: at for at, name in enumerate(states)}
    names = (JOINER.join(states[s] for s in state[firsts[at] : ends[at]]) for at in examples)
    numbers = np.array([number.setdefault(name, len(number)) for name in names])
    return numbers[which], list(number)
