"""Numbers and users' names, as the report shows them."""

import math
import re
import unicodedata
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
    head = fitting(text[:room], room // 2)
    return head + "…" + fitting(text[: -room - 1 : -1], room - 1 - width(head))[::-1]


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


def amount(value: float) -> str:
    """Of an attribute, in any unit: three digits, or all those before the point."""
    for word, size in (("trillion", 1e12), ("billion", 1e9), ("million", 1e6)):
        if size <= abs(value) < 1e15:
            return f"{amount(value / size)} {word}"
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e6 else f"{value:z.3g}"


def times(ratio: float) -> str:
    """An odds ratio, with the digits that tell it from 1."""
    if not 1e-3 <= ratio <= 1e3:
        return "<0.001" if ratio < 1 else ">1,000"
    places = 1 - math.floor(math.log10(abs(ratio - 1) or 1))
    return f"{ratio:.{min(max(places, 2), 9)}f}" if 0.5 < ratio < 2 else rounded(ratio)


def factor(ratio: float) -> str:
    """Beyond a hundredfold, the figure says only that a clock was all but standing still."""
    if 0.01 <= ratio <= 100:
        return f"×{rounded(ratio)}"
    return "under ×0.01" if ratio < 1 else "over ×100"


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


def _letter_width(letter: str) -> int:
    return 2 if unicodedata.east_asian_width(letter) in "WF" else 1


def fitting(text: str, room: int) -> str:
    return text[: sum(used <= room for used in accumulate(map(_letter_width, text)))]
