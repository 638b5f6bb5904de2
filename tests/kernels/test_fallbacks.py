"""Kernels still compile, and are still cached, if Numba's private calls change."""

import os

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


@pytest.mark.parametrize("damage", ["empty", "flipped", "swapped", "unwritable"])
def test_a_damaged_cache_mends_itself(damage, tmp_path, monkeypatch):
    monkeypatch.setattr(accelerate, "_cache_folder", lambda: str(tmp_path))
    first = accelerate.kernel(doubled)
    assert (first(2), first(0.25)) == (4, 0.5)
    files = list(tmp_path.glob("*.code"))
    for path, content in zip(files, [each.read_bytes() for each in files[::-1]], strict=True):
        flipped = path.read_bytes()[:-9] + b"x" + path.read_bytes()[-8:]
        path.write_bytes({"swapped": content, "flipped": flipped}.get(damage, b""))
    with monkeypatch.context() as patch:
        if damage == "unwritable":
            patch.setattr(type(tmp_path), "write_bytes", lambda *_: os.write(-1, b""))
        again = accelerate.kernel(doubled)
        assert (again(2), again(0.25), sum(again.stats.cache_hits.values())) == (4, 0.5, 0)
    last = accelerate.kernel(doubled)
    assert (last(2), sum(last.stats.cache_hits.values())) == (4, damage != "unwritable")
