"""Which worker gets which items, so that it mostly gets the shards that it has cached."""

from collections import Counter
from collections.abc import Mapping

_SLOTS = 2048


class Placement:
    """Every map lists the shards in one order, so an item is known by how far along it lies.

    Each worker owns stretches of that line, by its threads. Neighbouring ranges of hashes then
    go to one worker, which so needs only its own part of each segment.
    """

    def __init__(self) -> None:
        self._owners: list[str | None] = [None] * _SLOTS
        self._threads: dict[str, int] = {}

    def share_among(self, threads: Mapping[str, int]) -> None:
        """Only what a lost worker had, and what a new one is due, changes hands."""
        if threads == self._threads or not threads:
            return
        self._threads, total = dict(threads), sum(threads.values())
        due = {worker: -(-_SLOTS * count // total) for worker, count in threads.items()}
        held: Counter[str] = Counter()
        for slot, owner in enumerate(self._owners):
            if owner is not None and held[owner] < due.get(owner, 0):
                held[owner] += 1
            else:
                self._owners[slot] = None
        takers = (each for each in sorted(threads) for _ in range(due[each] - held[each]))
        self._owners = [owner or next(takers) for owner in self._owners]

    def owner(self, item: int, items: int) -> str:
        owner = self._owners[(2 * item + 1) * _SLOTS // (2 * items)]
        assert owner
        return owner
