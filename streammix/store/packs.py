"""Packs: many small segments in a row, joined into one.

Every chunk takes a slice of every segment, which for 100,000 small files would be most of a
night's work. The small segments stay, since they say what a file held when it goes; a pack is
made again from them when one of them changes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.engines.threads import Engine
from streammix.storage import Storage
from streammix.store import carried, state_tables
from streammix.store.attributes import attributes_for
from streammix.store.bundle import Bundle, json_array
from streammix.store.manifest import PackEntry, SegmentEntry, fingerprint
from streammix.store.segments import HashRange, Recoder, Segment, gather, store_events
from streammix.store.texts import Texts, offsets_of
from streammix_kernels.accelerate import Array

_SMALL_EVENTS = 2**15
_FEWEST_SMALL = 200  # Fewer cost too little to be worth storing twice.
_FEWEST_MEMBERS, _USUAL_MEMBERS, _MOST_MEMBERS = 4, 512, 2048
_MOST_EVENTS = 2**19


def update_packs(
    segments: Sequence[SegmentEntry],
    old: Sequence[PackEntry],
    config: Config,
    folder: Storage,
    engine: Engine,
) -> list[PackEntry]:
    if sum(each.events < _SMALL_EVENTS for each in segments) < _FEWEST_SMALL:
        return []
    groups = {
        fingerprint([each.stamp.name for each in segments[span.start : span.stop]]): span
        for span in _spans(segments)
        if len(span) >= _FEWEST_MEMBERS
    }
    made = {pack.members: pack.segment for pack in old}
    missing = [members for members in groups if members not in made]
    wanted = (segments[groups[members].start : groups[members].stop] for members in missing)
    made |= zip(missing, engine.map(partial(_join, config, folder), wanted), strict=True)
    return [
        PackEntry(members=members, first=span.start, count=len(span), segment=made[members])
        for members, span in groups.items()
    ]


def _spans(segments: Sequence[SegmentEntry]) -> Iterator[range]:
    """Their contents say where most packs end, so a file that comes or goes changes only one."""
    first = events = 0
    for at, (segment, following) in enumerate(zip(segments, [*segments[1:], None], strict=True)):
        events += segment.events
        is_full = events >= _MOST_EVENTS or at + 1 - first >= _MOST_MEMBERS
        is_last = int(segment.stamp.checksum, 16) % _USUAL_MEMBERS == 0
        if is_full or is_last or not (following and _go_together(segment, following)):
            yield range(first, at + 1)
            first, events = at + 1, 0


def _go_together(one: SegmentEntry, other: SegmentEntry) -> bool:
    same_clock = (type(one.latest), one.calendar) == (type(other.latest), other.calendar)
    return same_clock and max(one.events, other.events) < _SMALL_EVENTS


@dataclass(frozen=True)
class _Shift:
    """From a member's codes to places in all members' lists, back to back."""

    by: int

    def take(self, codes: Array) -> Array:
        return codes.astype(np.int32) + np.int32(self.by)


def _join(config: Config, folder: Storage, members: Sequence[SegmentEntry]) -> SegmentEntry:
    bundles = [Bundle(folder, each.stamp) for each in members]
    names = {"state": folder.map(lambda each: list(state_tables.numbers_of(each, None)), bundles)}
    names |= {each.name: list(map(each.names_in, bundles)) for each in attributes_for(config)}
    sizes = {column: [len(own) for own in lists] for column, lists in names.items()}
    arrays: dict[str, Array] = {}
    for column in carried.log_reductions(config.input):
        sizes[column], lists = carried.joined(bundles, column)
        arrays |= lists
    starts = {column: offsets_of(np.array(own)).tolist() for column, own in sizes.items()}
    codes: list[dict[str, Recoder]] = [
        {column: _Shift(own[at]) for column, own in starts.items()} for at in range(len(bundles))
    ]
    keyed = gather(list(map(Segment, bundles, codes)), HashRange(0, 2**64 - 1), float_time=False)
    assert keyed
    columns, distinct = keyed.columns, {}
    for column, own in names.items():
        listed = pl.Series([name for each in own for name in each], dtype=pl.String)
        interned = Texts.from_series(listed).intern()
        distinct[column] = listed.gather(interned.firsts)
        narrow = interned.codes.astype(np.min_scalar_type(interned.firsts.size))
        columns[column] = narrow.take(columns[column])
    columns["state"], states = state_tables.encode(columns["state"], distinct["state"])
    for attribute in attributes_for(config):
        arrays[attribute.names_key] = json_array(distinct[attribute.name].to_list())
    return store_events(folder, keyed, arrays | states, members[0].calendar)
