"""Adding up what sessions carry, by the states that they visit."""

from streammix_kernels.accelerate import Array, kernel
from streammix_kernels.rows import Rows


@kernel
def add_by_state(rows: Rows, entered: Array, amounts: Array, seen: Array, out: Array) -> None:
    """out[s] += amounts[i], once for each state s that row i visits.

    entered: [columns], the state that a column counts a visit to, or -1.
    amounts: [rows, width]. seen: -1, [states]. out: [states, width].
    """
    for i in range(len(amounts)):
        for entry in range(rows.offsets[i], rows.offsets[i + 1]):
            state = entered[rows.columns[entry]]
            if state >= 0 and seen[state] != i:
                seen[state] = i
                for place in range(out.shape[1]):
                    out[state, place] += amounts[i, place]


@kernel
def add_by_group(groups: Array, amounts: Array, out: Array) -> None:
    """out[groups[i]] += amounts[i], as far as out is wide."""
    for i in range(groups.size):
        for place in range(out.shape[1]):
            out[groups[i], place] += amounts[i, place]
