"""Searching a bundle's sorted array without reading all of it."""

from typing import Literal

import numpy as np

from streammix.store.bundle import Bundle
from streammix_kernels.accelerate import Array

_STRETCH = 2**13  # Items between fences: a page of 64-bit hashes.


def with_fences(name: str, values: Array) -> dict[str, Array]:
    fences = {f"{name}_fences": values[::_STRETCH]} if values.size > _STRETCH else {}
    return {name: values} | fences


def search(bundle: Bundle, name: str, value: int, side: Literal["left", "right"] = "left") -> int:
    """As NumPy's searchsorted."""
    needle, start, end = np.uint64(value), 0, bundle.length(name)
    if f"{name}_fences" in bundle:
        start = max(int(bundle[f"{name}_fences"].searchsorted(needle, side)) - 1, 0) * _STRETCH
        end = min(start + _STRETCH, end)
    return start + int(bundle.part(name, start, end).searchsorted(needle, side))
