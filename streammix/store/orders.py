"""An order that lies in several columns, as one."""

from collections.abc import Iterable

import numpy as np

from streammix_kernels.accelerate import Array
from streammix_kernels.events import sort_within_keys

_NO_CLOCK = np.zeros(0, np.int64)


def later_orders(names: Iterable[str]) -> list[str]:
    """Among the names of events' columns: order_2, order_3 and so on."""
    numbered = (name for name in names if name.removeprefix("order_").isdigit())
    return sorted(numbered, key=lambda name: (len(name), name))


def with_one_order(offsets: Array, columns: dict[str, Array]) -> dict[str, Array]:
    """`order` becomes a rank within each key, equal only for events whose orders all are."""
    if not (later := later_orders(columns)):
        return columns
    orders = [columns[name] for name in ("order", *later)]
    source = np.arange(offsets[-1])
    for order in reversed(orders):  # Each sort is stable, so the first column decides last.
        moves = np.arange(source.size)
        if sort_within_keys(offsets, _NO_CLOCK, order[source], moves):
            source = source[moves]
    differs = np.zeros(source.size, bool)
    for ordered in (order[source] for order in orders):
        differs[1:] |= ordered[1:] != ordered[:-1]
    rank = np.empty(source.size, np.int64)
    rank[source] = np.cumsum(differs)
    return {name: each for name, each in columns.items() if name not in later} | {"order": rank}
