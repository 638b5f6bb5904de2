"""The simulation designs of Gallaugher and McNicholas, from the generators that they print.

Four printed rows of the second design sum to 0.01, by rounding; the diagonal is taken as the rate,
and the jumps are normalised. The first design gives no first-state probabilities; they are uniform.
"""

import json

import numpy as np

from streammix.models.file import parse_model
from streammix.models.model import Model

_TWO_GROUPS = [
    [
        [-0.1, 0.05, 0.02, 0.02, 0.01],
        [0.1, -1.0, 0.2, 0.1, 0.6],
        [0.02, 0.05, -0.1, 0.005, 0.025],
        [0.05, 0.05, 0.05, -1.0, 0.85],
        [0.006, 0.004, 0.05, 0.04, -0.1],
    ],
    [
        [-0.1, 0.001, 0.009, 0.015, 0.075],
        [0.7, -1.0, 0.2, 0.05, 0.05],
        [0.01, 0.005, -0.1, 0.03, 0.055],
        [0.4, 0.4, 0.1, -1.0, 0.1],
        [0.03, 0.03, 0.02, 0.02, -0.1],
    ],
]
_THREE_GROUPS = [
    [
        [-0.14, 0.05, 0.02, 0.02, 0.01, 0.02, 0.02],
        [0.1, -1.4, 0.2, 0.1, 0.6, 0.2, 0.2],
        [0.02, 0.05, -0.14, 0.01, 0.03, 0.02, 0.02],
        [0.05, 0.05, 0.05, -1.4, 0.8, 0.25, 0.2],
        [0.01, 0.0, 0.05, 0.04, -0.14, 0.04, 0.01],
        [0.7, 0.1, 0.1, 0.1, 0.1, -1.4, 0.3],
        [0.5, 0.5, 0.05, 0.05, 0.1, 0.2, -1.4],
    ],
    [
        [-1.4, 0.4, 0.3, 0.15, 0.15, 0.25, 0.15],
        [0.02, -0.14, 0.03, 0.02, 0.03, 0.03, 0.01],
        [0.3, 0.5, -1.4, 0.1, 0.1, 0.2, 0.2],
        [0.01, 0.01, 0.01, -0.14, 0.05, 0.03, 0.03],
        [0.01, 0.01, 0.04, 0.05, -0.14, 0.02, 0.02],
        [0.7, 0.05, 0.15, 0.05, 0.15, -1.4, 0.3],
        [0.05, 0.05, 0.01, 0.01, 0.01, 0.01, -0.14],
    ],
    [
        [-1.4, 0.2, 0.7, 0.2, 0.1, 0.1, 0.1],
        [0.6, -1.4, 0.2, 0.2, 0.2, 0.1, 0.1],
        [0.1, 0.1, -1.4, 0.8, 0.1, 0.1, 0.2],
        [0.05, 0.03, 0.03, -0.14, 0.01, 0.01, 0.01],
        [0.05, 0.05, 0.01, 0.01, -0.14, 0.01, 0.02],
        [1.0, 0.02, 0.03, 0.02, 0.03, -1.4, 0.3],
        [0.2, 0.2, 0.2, 0.2, 0.2, 0.4, -1.4],
    ],
]
_TWO_INITIAL = [[1 / 5] * 5] * 2
_THREE_INITIAL = [[1 / 7] * 7, [0.1] * 6 + [0.4], [0.1] * 2 + [0.4] + [0.1] * 4]
_DESIGNS = {
    "1A": (_TWO_GROUPS, _TWO_INITIAL, [0.5, 0.5]),
    "1B": (_TWO_GROUPS, _TWO_INITIAL, [0.2, 0.8]),
    "2A": (_THREE_GROUPS, _THREE_INITIAL, [1 / 3] * 3),
    "2B": (_THREE_GROUPS, _THREE_INITIAL, [0.2, 0.4, 0.4]),
}
_DESIGNS |= {"3A": _DESIGNS["1A"], "3B": _DESIGNS["2A"]}


def design(name: str, weights: list[float] | None = None, kind: str = "continuous") -> Model:
    generators, initial, own_weights = _DESIGNS[name]
    clusters = []
    for generator, first, weight in zip(generators, initial, weights or own_weights, strict=True):
        jumps = np.maximum(generator, 0)
        clusters.append(
            {
                "weight": weight,
                "initial": first,
                "jumps": (jumps / jumps.sum(axis=1, keepdims=True)).tolist(),
                "dwell": {"rate": (-np.diag(generator)).tolist()},
            }
        )
    states = [f"state{number + 1}" for number in range(len(initial[0]))]
    document = {"format_version": 1, "kind": kind, "states": states, "clusters": clusters}
    document["rules"] = {"sessions": {"repeats": "merge"}}
    return parse_model(json.dumps(document).encode(), name)
