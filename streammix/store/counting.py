"""Sessions of visits to sparse rows of the statistics that a model's terms want."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.config import ModelSettings
from streammix.models.contexts import RADIX
from streammix.models.dwells import DwellFamily, families_for
from streammix.models.dwells.base import Measure
from streammix.models.layout import Statistic
from streammix.store.columns import USUAL_SLOTS, ShardColumns
from streammix.store.rows import column_type, make_rows
from streammix.store.sessions import SessionVisits
from streammix_kernels import statistics as kernels
from streammix_kernels.accelerate import Array, frozen
from streammix_kernels.rows import Rows

_CELLS_AN_ENTRY = 16  # With more possible cells, zeroing a table of all costs more than hashing.
_NO_BINS = np.zeros(0, np.uint8)


@dataclass(frozen=True)
class RowCounter:
    settings: ModelSettings

    def count(self, chunk: SessionVisits, states: list[str]) -> tuple[Rows, ShardColumns]:
        wanted, sessions = self._wanted(chunk.visits.dwell, len(states)), chunk.offsets.size - 1
        width = wanted.slots + wanted.states
        cells = width * wanted.states * (wanted.states + 2) ** (wanted.order - 1)
        entries = self._entries_a_visit * int(chunk.offsets[-1]) + 2 * sessions + 1
        entries, room = min(entries, cells * sessions + 1), min(cells, entries)
        mask = (1 << (2 * room).bit_length()) - 1 if cells > _CELLS_AN_ENTRY * entries else 0
        counter = kernels.Counter(
            table=np.zeros(mask + 1 if mask else cells, np.int32),
            mask=mask,
            cell_of=np.empty(room, np.int64),
            totals=np.zeros(room),
            columns=np.empty(entries, np.uint32),
            values=np.empty(entries, np.float32),
            offsets=np.zeros(sessions + 1, np.int64),
            owner=np.zeros(room, np.int32),
        )
        columns = kernels.count_statistics(
            chunk.offsets, chunk.visits, chunk.ended, wanted, counter
        )
        filled = slice(counter.offsets[-1])
        narrow = counter.columns[filled].astype(column_type(columns))
        context, slot = np.divmod(counter.cell_of[:columns], width)
        if wanted.order > 1:
            history, state = np.divmod(context, wanted.states)
            before_that, previous = np.divmod(history, wanted.states + 2)
            context = state + RADIX * (previous + RADIX * before_that)
        rows = make_rows(counter.offsets, narrow, counter.values[filled])
        return rows, ShardColumns(states, self._slots, context, slot)

    def _wanted(self, dwell: Array, states: int) -> kernels.Wanted:
        with np.errstate(all="ignore"):  # Only the values of positive dwells are read.
            measured = np.array([each.of(dwell) for each in self._measures] or np.zeros((0, 0)))
            bins = self._binned.bin_of(dwell) if self._binned else _NO_BINS
        return kernels.Wanted(
            states=states,
            slots=len(self._slots),
            order=self.settings.stored_order,
            exit=self.settings.exit,
            dwell=self.settings.kind == "continuous",
            shortest=float(self.settings.min_dwell),
            longest=float(self.settings.max_dwell or math.inf),
            measure_slots=self._measure_slots,
            measured=measured,
            bins=bins,
        )

    @property
    def _entries_a_visit(self) -> int:
        """At most: a jump, a sparing, a surplus, and the measures or else a bin or a mark."""
        timed = self.settings.kind == "continuous"
        return 1 + self.settings.exit + timed * (1 + max(len(self._measures), 1))

    @cached_property
    def _binned(self) -> DwellFamily | None:
        return next((each for each in families_for(self.settings) if each.bin_names), None)

    @cached_property
    def _measures(self) -> list[Measure]:
        families = families_for(self.settings)
        return list(dict.fromkeys(measure for each in families for measure in each.measures))

    @cached_property
    def _slots(self) -> tuple[str, ...]:
        added = self._binned.bin_names if self._binned else [each.name for each in self._measures]
        return tuple(dict.fromkeys([*USUAL_SLOTS, Statistic.SPARED, *added]))

    @cached_property
    def _measure_slots(self) -> Array:
        return frozen(np.array([self._slots.index(each.name) for each in self._measures], np.int64))
