import numpy as np
import pytest

import naive
from streammix.results.simulation import Simulation
from support import model_of, random_jumps, run


@pytest.mark.parametrize("exit", [False, True])
@pytest.mark.parametrize("direction", ["forward", "backward"])
@pytest.mark.parametrize("block_of", [[0, 1, 0, 2, 1, 0, 2, 3], [0] * 5, [0, 1, 2, 3]], ids=str)
def test_planted_blocks_are_found(tmp_path, block_of, direction, exit):
    random, states = np.random.default_rng(2), list("abcdefgh")[: len(block_of)]
    clusters = [
        {
            "weight": 0.5,
            "initial": np.full(len(states), 1 / len(states)),
            "jumps": random_jumps(random, len(states), 0.7, repeats=True)[block_of],
            "exit": random.uniform(0.03, 0.1, len(states))[block_of] if exit else None,
        }
        for _ in range(2)
    ]
    log = Simulation(model_of(clusters, states, "discrete"), 800).table()
    model = {"kind": "discrete", "clusters": "1-3", "blocks": direction, "exit": exit}
    results = run(tmp_path, log, model=model, fit={"starts": 6})
    planted = [[s for s, b in zip(states, block_of, strict=True) if b == n] for n in set(block_of)]
    assert results.model["blocks"] == results.summary["blocks"] == planted
    assert ", ".join(planted[0]) in results.stdout
    assert results.summary["chosen"] == 2
    free = len(states) - 1 + len(planted) * (len(states) - 1 + exit)
    assert results.summary["candidates"][1]["parameters"] == 1 + 2 * free
    first = [block_of.index(block) for block in block_of]
    for cluster in results.model["clusters"]:
        np.testing.assert_array_equal(np.array(cluster["jumps"])[first], cluster["jumps"])
    _, density = naive.scored(results.model, naive.sessions_of(naive.events_of(log), merge=False))
    assert results.log_likelihood == pytest.approx(density.sum())
