"""Every row of a log is used, or set aside under a reason."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from streammix.config import Config
from streammix.errors import LogError
from streammix.logs.cleaning.filters import tests_to_meet
from streammix.logs.events import FAULTS
from streammix.store.manifest import FileEntry, Manifest
from streammix.store.segments import first_examples
from streammix.wording import counted, quoted


def set_aside(manifest: Manifest) -> dict[str, int]:
    """Rows by reason."""
    rows: Counter[str] = Counter()
    for shard in manifest.shards:
        rows.update(shard.set_aside)
    used = sum(shard.events for shard in manifest.shards)
    rows["window"] = sum(segment.events for segment in manifest.segments) - used - rows.total()
    return dict(while_reading(manifest.files) + rows)


def examples(files: Sequence[FileEntry]) -> list[dict[str, Any]]:
    return first_examples([example for file in files for example in file.examples])


def check_rows(files: Sequence[FileEntry], config: Config) -> None:
    lost = while_reading(files)
    events = sum(segment.events for file in files for segment in file.segments)
    faults = Counter({reason: rows for reason, rows in lost.items() if reason in FAULTS})
    rows = events + faults.total()
    if faults.total() > config.input.max_set_aside * rows or (faults and not events):
        raise LogError(
            f"{faults.total():,} of {counted(rows, 'row')} ({faults.total() / rows:.1%}) cannot be "
            f"used; input.max_set_aside allows {100 * config.input.max_set_aside:g}%.\n"
            + "\n".join(describe_faults(files))
        )
    if not events:
        where = files[0].path if len(files) == 1 else f"{counted(len(files), 'file')}"
        cause = f"all rows were set aside ({_reasons(lost)})" if lost else "it has no rows"
        met = {test for file in files for test in file.matched or ()}
        unmet = [test for test in tests_to_meet(config.input) if test not in met]
        cure = "Check the input settings."
        if lost["filtered"] and unmet:
            cure = f"A filter matches no row: {unmet[0]}. Check how the log spells it."
        raise LogError(f"The log ({where}) is empty: {cause}. {cure}")


def check_sessions(manifest: Manifest, config: Config) -> None:
    if not any(shard.sessions for shard in manifest.shards):
        raise LogError(
            f"No session is left: all rows were set aside ({_reasons(set_aside(manifest))}). "
            f"Loosen the rules under `sessions`; min_visits is {config.sessions.min_visits}."
        )
    if config.input.weight and not any(shard.weight for shard in manifest.shards):
        raise LogError("Every session's weight is zero. Check input.weight.")


def describe_faults(files: Sequence[FileEntry]) -> list[str]:
    """A message for each kind of unusable row."""
    lines, shown = [], examples(files)
    for reason, rows in while_reading(files).most_common():
        if reason in FAULTS:
            places = [
                f"\n  {each['file']}, line {each['line']}"
                + f": {quoted(each['value'])}" * bool(each["value"])
                for each in shown
                if each["reason"] == reason
            ]
            advice = f"{counted(rows, 'row')} set aside as {reason}: {FAULTS[reason]}."
            lines.append(advice + "".join(places))
    return lines


def while_reading(files: Sequence[FileEntry]) -> Counter[str]:
    rows: Counter[str] = Counter()
    for file in files:
        rows.update(file.set_aside)
    return rows


def _reasons(rows: dict[str, int]) -> str:
    return ", ".join(f"{reason}: {count:,}" for reason, count in rows.items())
