"""Putting events in order: by key, and then in time."""

import numpy as np

from streammix_kernels.accelerate import Array, helper, kernel
from streammix_kernels.addresses import address, copy


@kernel
def place_pieces(codes: Array, sizes: Array, ranks: Array, offsets: Array, places: Array) -> None:
    """A stable counting sort of pieces of events, by their key's rank.

    Piece i is the next sizes[i] events (one, if sizes is empty) and has key ranks[codes[i]].
    offsets: zeroed [keys + 2]; offsets[:-1] become the keys' bounds.
    places[i] becomes the place of piece i's first event.
    """
    for i in range(codes.size):
        offsets[np.uint64(ranks[np.uint64(codes[i])] + 2)] += sizes[i] if sizes.size else 1
    for key in range(2, offsets.size):
        offsets[key] += offsets[key - 1]
    for i in range(codes.size):
        slot = np.uint64(ranks[np.uint64(codes[i])] + 1)
        places[i] = offsets[slot]
        offsets[slot] += sizes[i] if sizes.size else 1


@kernel
def scatter(values: Array, sizes: Array, places: Array, out: Array) -> int:
    """Put the first pieces, whose events these are, in their places; return how many they were."""
    if not sizes.size:
        for event in range(values.size):
            out[places[event]] = values[event]
        return values.size
    piece, event = 0, 0
    while event < values.size:
        target = address(out) + np.int64(places[piece]) * out.itemsize
        source = address(values) + event * out.itemsize
        copy(target, source, sizes[piece] * out.itemsize)
        event += sizes[piece]
        piece += 1
    return piece


@kernel
def is_sorted_within_keys(offsets: Array, values: Array) -> bool:
    """Strictly, so that nothing else could decide the order."""
    falls = 0
    for event in range(1, values.size):
        falls += values[np.uint64(event)] <= values[np.uint64(event - 1)]
    for key in range(1, offsets.size - 1):
        first = offsets[key]
        if 0 < first < offsets[key + 1]:
            falls -= values[first] <= values[first - 1]
    return falls == 0


@helper
def _precedes(one: int, other: int, clock: Array, order: Array) -> bool:
    if clock.size and clock[one] != clock[other]:
        return bool(clock[one] < clock[other])
    if order.size and order[one] != order[other]:
        return bool(order[one] < order[other])
    return one < other


@kernel
def sort_within_keys(offsets: Array, clock: Array, order: Array, source: Array) -> bool:
    """Sort source (at first 0, 1, 2, ...) within each key, by clock, order and position.

    clock and order may be empty. Returns whether anything moved. Shell's sort needs no memory, and
    on a few events it is insertion sort.
    """
    moved = False
    for key in range(offsets.size - 1):
        low, high = offsets[key], offsets[key + 1]
        disordered = False
        for event in range(low + 1, high):
            disordered |= _precedes(event, event - 1, clock, order)
        moved |= disordered
        gap = high - low if disordered else 1
        while gap > 1:
            gap = 1 if gap < 24 else (gap * 4 // 9) | 1
            for position in range(low + gap, high):
                event, at = source[position], position
                while at - gap >= low and _precedes(event, source[at - gap], clock, order):
                    source[at] = source[at - gap]
                    at -= gap
                source[at] = event
    return moved


@kernel
def mark_first_copies(
    offsets: Array, state: Array, clock: Array, order: Array, seen: Array, keep: Array
) -> None:
    """keep[i] = no earlier event of the key has event i's clock, order and state.

    Events are sorted. seen: -1, one for each state and one more for the state -1.
    """
    for key in range(offsets.size - 1):
        tie = offsets[key]
        for event in range(offsets[key], offsets[key + 1]):
            later = clock.size and clock[event] != clock[tie]
            if later or (order.size and order[event] != order[tie]):
                tie = event
            keep[event] = seen[state[event] + 1] != tie
            seen[state[event] + 1] = tie
