"""A weaker search must not go unnoticed: it would end lower, or take more passes."""

import numpy as np
import pytest

from streammix.config import FitSettings
from streammix.fitting import em, search
from streammix.results.simulation import Simulation
from support import model_of, prepared, random_jumps

BEST_KNOWN = -29314.1  # No seed has done better, with any number of starts.
MOST_SHORTFALL, MOST_PASSES = 10, 420


@pytest.fixture(scope="module")
def many_optima(tmp_path_factory):
    """Twenty kinds of visitor, which five clusters can group in countless ways."""
    random = np.random.default_rng(1)
    clusters = [
        {"weight": 1 / 20, "initial": [1 / 8] * 8, "jumps": random_jumps(random, 8, 3, True)}
        for _ in range(20)
    ]
    truth = model_of(clusters, [f"s{number}" for number in range(8)], "discrete")
    log = Simulation(truth, 400, (10, 60), seed=1).table()
    with prepared(tmp_path_factory.mktemp("optima"), log, model={"kind": "discrete"}) as ready:
        yield ready


def shortfall_and_passes(many_optima, monkeypatch):
    """Each is the mean over some seeds."""
    passes, step = [], em.Problem.step
    monkeypatch.setattr(em.Problem, "step", lambda *given: passes.append(1) or step(*given))
    searches = [search.Search(*many_optima, FitSettings(starts=12, seed=s)) for s in range(6)]
    reached = [each.best(5, None)[0].log_likelihood for each in searches]
    return BEST_KNOWN - np.mean(reached), len(passes) / len(searches)


def test_the_search_ends_high_in_few_passes(many_optima, monkeypatch):
    shortfall, passes = shortfall_and_passes(many_optima, monkeypatch)
    assert shortfall < MOST_SHORTFALL
    assert passes < MOST_PASSES


def test_without_moves_it_would_end_too_low(many_optima, monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROUNDS", 0)
    assert shortfall_and_passes(many_optima, monkeypatch)[0] > MOST_SHORTFALL


def test_without_leaps_it_would_take_too_many_passes(many_optima, monkeypatch):
    monkeypatch.setattr(em._Climbers, "leap", em._Climbers.plain_step)
    assert shortfall_and_passes(many_optima, monkeypatch)[1] > MOST_PASSES
