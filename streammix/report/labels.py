"""Long names in little room, without what they share with other names."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import takewhile

from streammix.report.text import fitting, width

_PIECES = re.compile(r"[^\W_]+|.", re.DOTALL)  # Words, and the marks between them.
_HOST = re.compile(r"…?(?:\w+://)?(\w*)[\w-]*\.[\w.:-]{6,}(/.+)", re.DOTALL)
_LONG = 24  # A longer name loses what it shares even where it fits, to look alike throughout.
_LEAST_SHARED = 4  # Letters. Less saves no more than the ellipsis takes.


class Labels:
    """No two names get one label, unless the room is too small for what tells them apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = list(dict.fromkeys(names))
        self._by_room: dict[int, dict[str, str]] = {}

    def __call__(self, name: str, room: int) -> str:
        if room not in self._by_room:
            long = [each for each in self._names if width(each) > min(room, _LONG)]
            labels = _shortened(_without_hosts(long), room)
            self._by_room[room] = dict(zip(long, labels, strict=True))
        return self._by_room[room].get(name) or _start(name, room)


def _without_hosts(names: list[str]) -> list[str]:
    """Of addresses. One whose path another has too keeps its host's first word, or else all."""
    found = [_HOST.fullmatch(name) for name in names]
    paths = Counter(each[2] for each in found if each)
    short = [
        f"{each[1] * (paths[each[2]] > 1)}…{each[2]}" if each else name
        for name, each in zip(names, found, strict=True)
    ]
    times = Counter(short)
    return [own if times[own] == 1 else name for own, name in zip(short, names, strict=True)]


def _shortened(names: list[str], room: int) -> list[str]:
    """Names that would still look alike lose what they share among themselves too."""
    cores = _without_shared(names, room)
    labels, alike = [_start(core, room) for core in cores], defaultdict(list)
    for place, label in enumerate(labels):
        alike[label].append(place)
    for places in (each for each in alike.values() if len(each) > 1):
        own = [cores[place] for place in places]
        ends = [_end(core, room) for core in own]
        if len(set(ends)) < len(ends):
            ends = _shortened(own, room) if len(own) < len(names) else _differences(own, room)
        for place, label in zip(places, ends, strict=True):
            labels[place] = label
    return labels


def _without_shared(names: list[str], room: int) -> list[str]:
    """Without the words that all begin with; and, if any is still too long, that all end with."""
    if len(names) < 2:
        return names
    pieces = [_PIECES.findall(name) for name in names]
    if len(head := _shared([each[:-1] for each in pieces])) >= _LEAST_SHARED:
        head = head.removesuffix("/")  # A path still looks like one.
        names = ["…" + name[len(head) :] for name in names]
        pieces = [_PIECES.findall(name) for name in names]
    tail = len(_shared([each[:1:-1] for each in pieces]))
    if tail >= _LEAST_SHARED and max(map(width, names)) > room:
        names = [name[:-tail] + "…" for name in names]
    return names


def _shared(sequences: Sequence[Sequence[str]]) -> str:
    columns = takewhile(lambda each: len(set(each)) == 1, zip(*sequences, strict=False))
    return "".join(each[0] for each in columns)


def _differences(names: list[str], room: int) -> list[str]:
    """From the first letter that differs, even within a word."""
    rests = ["…" + name[len(_shared(names)) :] for name in names]
    return [_start(rest, room) for rest in rests] if rests == names else _shortened(rests, room)


def _start(name: str, room: int) -> str:
    return name if width(name) <= room else fitting(name, room - 1) + "…"


def _end(name: str, room: int) -> str:
    tail = fitting(name[::-1], room - 1)
    whole_steps = tail[: tail.rfind("/") + 1]  # Of a path.
    return "…" + (whole_steps if 2 * len(whole_steps) > len(tail) else tail)[::-1]
