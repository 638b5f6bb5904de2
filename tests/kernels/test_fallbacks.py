"""Kernels still compile, and are still cached, if Numba's private calls change."""

import pytest
from numba.core import caching

from streammix_kernels import accelerate


def doubled(number):
    return 2 * number


def fail(*_):
    raise AttributeError("renamed")


def fail_once(real):
    calls = iter([fail])
    return lambda *arguments: next(calls, real)(*arguments)


@pytest.mark.parametrize("broken", ["nothing", "the cache", "its loading", "the options"])
def test_the_public_way_takes_over(broken, tmp_path, monkeypatch):
    monkeypatch.setattr(accelerate, "_cache_folder", lambda: str(tmp_path))
    if broken == "the cache":
        monkeypatch.setattr(accelerate, "_quick_cache", fail)
    if broken == "the options":
        monkeypatch.setattr(accelerate, "_private_options", dict)
    assert accelerate.kernel(doubled)(2) == 4
    if broken == "its loading":
        monkeypatch.setattr(
            caching.Cache, "_load_overload", fail_once(caching.Cache._load_overload)
        )
    again = accelerate.kernel(doubled)
    assert again(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1
