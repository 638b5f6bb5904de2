"""A config that uses no new key gives what it gave: every file, key, column, type and value."""

import fnmatch

import pytest
from released_cases import CASES, observe, read_release

RELEASED = read_release("0.1.0")

# These must still be there, but their values may differ. Each needs its reason.
FREE_VALUES = [
    "*.summary.warnings",  # Later releases warn of more.
    "*.model.format_version",  # tests/formats holds the formats.
    # The search's path: of starts that meet at one optimum, rounding decides which is kept.
    *("*.trace", "*.iterations", "*.starts_at_best", "*.starts"),
    *("exits.drift", "discrete.drift"),  # Their second night's min_visits biased the exits.
]


def differences(old, new, place):
    if old == "any" or any(fnmatch.fnmatch(place, pattern) for pattern in FREE_VALUES):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from differences(value, new[key], f"{place}.{key}")
            else:
                yield f"{place}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{place}.{index}")
    elif new != (pytest.approx(old, rel=1e-6, abs=1e-8) if isinstance(old, float) else old):
        yield f"{place} was {old!r:.80}, and is {new!r:.80}"


@pytest.mark.parametrize("name", CASES)
def test_results_are_those_released(name, tmp_path):
    assert list(differences(RELEASED[name], observe(name, tmp_path), name))[:12] == []
