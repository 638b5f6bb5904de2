"""Numbers and users' names, as the report shows them."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate

# These would break an SVG file, or reverse the text around them.
_UNSHOWABLE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_UNITS = (("d", 86400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 1), ("ms", 1e-3, 1))
_ROUND_DURATIONS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10, 60, 600, 3600)
_ROUND_DAYS = (1, 10, 100, 1000, 10_000)


def shown(name: object, room: int = 200) -> str:
    """Text in so many narrow letters; its middle gives way."""
    text = _UNSHOWABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), str(name))
    if len(text) <= room and width(text) <= room:
        return text
    head = _fitting(text[:room], room // 2)
    return head + "…" + _fitting(text[: -room - 1 : -1], room - 1 - width(head))[::-1]


class Labels:
    """Shortens each of some names to the end of it that tells it from the others."""

    def __init__(self, names: Sequence[str]) -> None:
        self._forward, self._backward = sorted(names), sorted(name[::-1] for name in names)

    def __call__(self, name: str, room: int) -> str:
        if width(name) <= room:
            return name
        head, tail = _fitting(name, room - 1), _fitting(name[::-1], room - 1)
        if _starts_only_one(head, self._forward):
            return head + "…"
        whole_steps = tail[: tail.rfind("/") + 1]  # Of a path.
        if 2 * len(whole_steps) > len(tail) and _starts_only_one(whole_steps, self._backward):
            tail = whole_steps
        return "…" + tail[::-1]


def width(text: str) -> int:
    """In narrow letters."""
    return len(text) if text.isascii() else sum(map(_letter_width, text))


def percent(share: float) -> str:
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1 - 1e-4:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share <= 0.999 else f"{share:.0%}"


def rounded(value: float) -> str:
    """Two digits, or all those before the point."""
    if abs(value) >= 1e12:
        return f"{value:.1e}"
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{value:.2g}"


def duration(seconds: float) -> str:
    for unit, size, least in _UNITS:
        if seconds >= size * least or seconds == size:
            return f"{rounded(seconds / size)} {unit}"
    return f"{rounded(seconds * 1e6)} µs" if seconds else "0 s"


def duration_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Round durations to mark on a log scale."""
    steps = [*_ROUND_DURATIONS, *(days * 86400 for days in _ROUND_DAYS)]
    inside = [step for step in steps if low <= step <= high]
    inside = inside if len(inside) > 1 else [low, high]
    return {step: duration(step) for step in inside[:: -(-len(inside) // most)]}


def _starts_only_one(start: str, ordered: list[str]) -> bool:
    second = bisect_left(ordered, start) + 1
    return second >= len(ordered) or not ordered[second].startswith(start)


def _letter_width(letter: str) -> int:
    return 2 if unicodedata.east_asian_width(letter) in "WF" else 1


def _fitting(text: str, room: int) -> str:
    return text[: sum(used <= room for used in accumulate(map(_letter_width, text)))]
