"""A look at what was read, for what reads without error and would still spoil the model.

It takes a few thousand events of whole sessions, by their hashes, so it costs next to nothing,
and an update finds what a rebuild finds.
"""

import filecmp
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.logs import ids, plausibility
from streammix.logs.cleaning.filters import tests_to_meet
from streammix.logs.plausibility import DAY, Era
from streammix.storage import Storage
from streammix.store import accounts, common_ids
from streammix.store.bundle import Bundle
from streammix.store.eras import find_eras
from streammix.store.grouping import Keyed
from streammix.store.manifest import FileEntry, Manifest
from streammix.store.orders import later_orders
from streammix.store.segments import HashRange, Segment, gather
from streammix.store.sessions import SessionRules
from streammix.wording import counted, quoted
from streammix_kernels.accelerate import Array

_SAMPLE_EVENTS = 30_000  # Several sessions of each day of a year.
_LARGEST_SAMPLED = 10 * _SAMPLE_EVENTS  # Larger ids stay out of the sample, to bound its memory.
_IDS_SHOWN = 3


def inspect(
    manifest: Manifest, folder: Storage, segments: Sequence[Segment], rules: SessionRules
) -> list[str]:
    """Warnings. `segments` are those that reach into the window."""
    config, entries = rules.config, manifest.packed_segments
    eras = find_eras(entries, [Bundle(folder, entry.stamp) for entry in entries])
    total = sum(segment.bundle.length("state") for segment in segments)
    suspects = common_ids.events_by_id([segment.bundle for segment in segments], total)
    sample = _sample(segments, total, suspects, rules.float_time)
    warnings = [*_unmet_filters(manifest, config), *_stray_times(manifest, eras)]
    warnings += plausibility.unasked_warnings(
        accounts.while_reading(manifest.files), sum(each.events for each in manifest.segments)
    )
    warnings += map(plausibility.totals_warning, sorted(suspects.keys() & plausibility.TOTAL_IDS))
    copies = list(_identical_files(manifest.files, config))
    if sample:
        warnings += _odd_ids(suspects, sample, total, config)
        copies = copies or list(_copied_sessions(sample, manifest, config))
        warnings += _padding(sample, rules.states)
    return warnings + copies


def _sample(
    segments: Sequence[Segment], total: int, suspects: dict[str, int], float_time: bool
) -> Keyed | None:
    width = min(2**64 * _SAMPLE_EVENTS // max(total, 1), 2**64 - 1)
    giants = [name for name, count in suspects.items() if count > _LARGEST_SAMPLED]
    first = 0
    for giant in sorted(map(int, common_ids.hashes_of(giants))) if giants else ():
        first = giant + 1 if first <= giant <= first + width else first
    return gather(
        segments, HashRange(min(first, 2**64 - 1), min(first + width, 2**64 - 1)), float_time
    )


def _odd_ids(suspects: dict[str, int], sample: Keyed, total: int, config: Config) -> list[str]:
    columns, sizes = config.input.session, pl.Series(np.diff(sample.offsets))
    found = {
        ", ".join(ids.parts(key)): (columns, suspects[key] / total)
        for key in plausibility.odd_ids(suspects, sizes, total)
        if key in plausibility.PLACEHOLDERS or not config.sessions.max_visits
    }
    if len(columns) > 1:
        # Beside a user's id, a placeholder makes many small sessions, and no large one.
        parts = ids.decode(sample.keys.to_series(), dict.fromkeys(columns, "String"))
        for part in parts:
            table = pl.DataFrame({"id": part, "events": sizes}).group_by("id").sum()
            # Sessions that are numbered for each user start at 0.
            named = table.filter(pl.col("id").is_in(plausibility.PLACEHOLDERS), pl.col("id") != "0")
            events = dict(named.rows())
            for text in plausibility.odd_ids(events, table["events"], int(sizes.sum())):
                found[text] = [part.name], events[text] / int(sizes.sum())
    return [plausibility.id_warning(text, *found[text]) for text in found][:_IDS_SHOWN]


def _identical_files(files: Sequence[FileEntry], config: Config) -> Iterator[str]:
    if config.sessions.duplicates == "drop":
        return
    alike: dict[tuple[object, ...], FileEntry] = {}
    for file in (each for each in files if each.segments and Path(each.path).is_file()):
        outline = file.size, *((s.events, s.keys, s.earliest, s.latest) for s in file.segments)
        # A folder's name may be a column, and so make the same bytes other events.
        partitions = tuple(part for part in Path(file.path).parts if "=" in part)
        other = alike.setdefault((*outline, partitions), file)
        if other is not file and filecmp.cmp(other.path, file.path, shallow=False):
            yield (
                f"{file.path} is a duplicate of {other.path}, so its events count twice. Remove "
                "one, or leave it out of input.path."
            )
            return


def _copied_sessions(sample: Keyed, manifest: Manifest, config: Config) -> Iterator[str]:
    columns = sample.columns
    if config.sessions.duplicates == "drop" or "time" not in columns:
        return
    names = [name for name in ("state", "time", "order", *later_orders(columns)) if name in columns]
    events = pl.DataFrame({"key": _owners(sample), **{name: columns[name] for name in names}})
    if days := plausibility.copied_days(events):
        files = [
            file.path
            for file in manifest.files
            if any(
                (s.earliest or 0) // DAY <= days[0] <= (s.latest or 0) // DAY for s in file.segments
            )
        ]
        yield plausibility.copies_warning(days, manifest.segments[0].calendar, files)


def _padding(sample: Keyed, states: list[str]) -> list[str]:
    if "time" in sample.columns or np.ptp(np.diff(sample.offsets)):
        return []
    names = pl.Series([*states, None], dtype=pl.String).gather(sample.columns["state"])
    warning = plausibility.padding_warning(pl.DataFrame({"key": _owners(sample), "state": names}))
    return [warning] if warning else []


def _owners(sample: Keyed) -> Array:
    return np.repeat(np.arange(sample.hashes.size), np.diff(sample.offsets))


def _unmet_filters(manifest: Manifest, config: Config) -> list[str]:
    if any(file.matched is None for file in manifest.files):  # Read before this was kept.
        return []
    met = {test for file in manifest.files for test in file.matched or ()}
    return [
        f"A filter matches no row: {test}. Check how the log spells it, letter case included."
        for test in tests_to_meet(config.input)
        if test not in met
    ][:_IDS_SHOWN]


def _stray_times(manifest: Manifest, eras: Sequence[Era]) -> Iterator[str]:
    if len(eras) < 2:
        return
    start, end = manifest.horizon.window_start, manifest.horizon.window_end
    bulk, strays = plausibility.bulk_and_strays(eras)
    if strays := [era for era in strays if start is None or era.last >= start]:
        advice = plausibility.strays_warning(bulk, strays)
        yield advice + " input.window ends before them." * (end is not None)
    elif start is not None and eras[-2].last < start and 100 * eras[-1].events < bulk.events:
        yield (
            f"input.window holds only the {counted(eras[-1].events, 'event')} from "
            f"{quoted(plausibility.day_of(eras[-1].first))} on, which follow a pause of months. "
            "If their times are stray, leave them out with input.before."
        )
