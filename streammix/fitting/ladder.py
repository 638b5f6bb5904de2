"""Nested samples in memory, which one read of a data set gives."""

from dataclasses import dataclass, replace
from functools import cached_property

from streammix.engines.passes import Data
from streammix.models.layout import Layout
from streammix.store.row_blocks import MemoryBlock
from streammix.store.samples import Sessions, SessionSample, as_data, draw_sample

# The smallest sample has at least so much, or good and bad starts could not be told apart on it.
_FEWEST_SESSIONS, _FEWEST_ENTRIES, _ENTRIES_A_COLUMN = 2000, 50_000, 20
_SESSIONS_HOWEVER_LONG = 20  # A few for each cluster, even if that breaks the limit on memory.
_GROWTH = 4  # Each level halves the noise of the one before.
_LARGEST_SHARE = 0.5  # A larger sample saves too little over all the data.
_ENTRIES_IN_MEMORY = 5_000_000  # Fixed, so that the memory setting changes no result.


@dataclass(frozen=True, eq=False)
class Ladder:
    """Each level is weighted to stand for all sessions. If they fit, the last is all of them."""

    source: SessionSample
    shares: list[float]
    salt: int
    sessions: int
    """In the data set."""

    @classmethod
    def build(cls, dataset: Sessions, salt: int) -> "Ladder":
        entries = max(_FEWEST_ENTRIES, _ENTRIES_A_COLUMN * dataset.layout.size)
        largest = _ENTRIES_IN_MEMORY / dataset.entries
        share = min(max(_FEWEST_SESSIONS / dataset.sessions, entries / dataset.entries), largest)
        share = max(share, _SESSIONS_HOWEVER_LONG / dataset.sessions)
        shares: list[float] = []
        while share < _LARGEST_SHARE and (share <= largest or not shares):
            shares.append(share)
            share *= _GROWTH
        if largest >= 1 or not shares:
            shares.append(1.0)
        if isinstance(dataset, SessionSample) and shares[-1] == 1:
            return cls(dataset, shares, salt, dataset.sessions)
        source = SessionSample.of(draw_sample(dataset, shares[-1], salt), dataset)
        return cls(source, shares, salt, dataset.sessions)

    @property
    def is_whole(self) -> bool:
        return self.shares[-1] == 1

    def redrawn(self, attempt: int) -> "Ladder":
        """With other small samples of the same largest one."""
        ladder = replace(self, salt=self.salt ^ attempt << 40)
        vars(ladder)["largest"] = self.largest
        return ladder

    def on(self, coarser: Layout) -> "Ladder":
        same = coarser is self.source.layout
        return self if same else replace(self, source=self.source.on(coarser))

    @cached_property
    def smallest(self) -> MemoryBlock:
        return self._drawn(self.shares[0])

    @cached_property
    def largest(self) -> Data:
        return as_data(self._drawn(self.shares[-1]), self.source)

    @cached_property
    def levels(self) -> list[Data]:
        smaller = [self.smallest, *map(self._drawn, self.shares[1:-1])][: len(self.shares) - 1]
        return [*(as_data(each, self.source) for each in smaller), self.largest]

    def _drawn(self, share: float) -> MemoryBlock:
        if share == self.shares[-1] and self.source.drawn.column_map is None:
            return self.source.drawn
        # A sample of a sample needs draws of its own.
        salt = self.salt if self.is_whole else self.salt ^ 1 << 39
        return draw_sample(self.source, share / self.shares[-1], salt)
