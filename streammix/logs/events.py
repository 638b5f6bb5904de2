"""Rows to events: each row is used, or set aside under a reason."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from streammix.config import Config
from streammix.errors import LogError
from streammix.logs import ids
from streammix.logs.files import LogFile
from streammix.logs.formats import read_rows, select_columns
from streammix.logs.times import as_numbers, read_dwells, read_times

MISSING_STATE = "(missing)"
_EXAMPLES = 3

FAULTS = {
    "no_id": "check input.session",
    "no_time": "check input.time and input.time_unit",
    "bad_dwell": "check input.dwell; a dwell is a number, zero or more, or empty",
    "no_order": "check input.order; it takes numbers or timestamps",
}
"""The reasons for setting a row aside that count toward input.max_set_aside, and their cures."""


@dataclass(frozen=True)
class LogFrame:
    """A log that is already in memory, or a lazy query for one."""

    frame: pl.LazyFrame
    path: str = "the table"
    size: int = 0
    version: str = ""


Source = LogFile | LogFrame


@dataclass
class EventBatch:
    events: pl.DataFrame
    """In the order of the rows. Null only where stated.

    key: String, from ids.encode. state: String; null takes the whole session out.
    And, where the settings name them: time (see Times), dwell (Float64 seconds, NaN if unknown),
    order (Int64 or Float64), label (String; null if unlabelled), censored (Boolean).
    """
    id_types: dict[str, str]
    calendar: bool = False
    set_aside: dict[str, int] = field(default_factory=dict)
    examples: list[dict[str, Any]] = field(default_factory=list)
    """The first few rows set aside: reason, file, line and value."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LogReader:
    """Reads one source at a time. It is sent to workers, so it holds nothing large."""

    config: Config
    findings: dict[str, Any]
    """What had to be decided from the log as a whole, as JSON. A store keeps it for later files."""

    @classmethod
    def survey(
        cls, config: Config, sources: Sequence[Source], findings: dict[str, Any]
    ) -> "LogReader":
        """A reader for sources not read before, given what the earlier ones showed."""
        return cls(config, findings)

    @staticmethod
    def fingerprint(config: Config) -> dict[str, Any]:
        """All that decides a file's events besides the file itself, as JSON."""
        later = {"path", "window", "resolution", "max_set_aside"}
        return {
            "input": config.input.model_dump(mode="json", exclude=later),
            "states": config.states.model_dump(mode="json", exclude={"top", "keep", "other"}),
            "missing_state": config.sessions.missing_state,
        }

    def read(self, source: Source, batch_rows: int) -> Iterator[EventBatch]:
        settings = self.config.input
        named = [settings.state, settings.time, settings.dwell, settings.order, settings.label]
        columns = list(
            dict.fromkeys([*settings.session, *filter(None, [*named, settings.censored])])
        )
        if isinstance(source, LogFrame):
            scan = select_columns(source.frame, columns, source.path, {})
            batches: Iterator[pl.DataFrame] = scan.collect_batches(chunk_size=batch_rows)
        else:
            batches = read_rows(source, settings, columns, batch_rows)
        first_line = 1
        for rows in batches:
            try:
                yield self._clean(rows, source.path, first_line)
            except LogError as error:
                raise LogError(f"{source.path}: {error}") from None
            first_line += rows.height

    def _clean(self, rows: pl.DataFrame, path: str, first_line: int) -> EventBatch:
        settings, rule = self.config.input, self.config.sessions.missing_state
        id_columns = [rows.get_column(name) for name in settings.session]
        batch = EventBatch(rows, {column.name: ids.type_name(column) for column in id_columns})
        events = {"key": ids.encode(id_columns), "state": _as_name(rows.get_column(settings.state))}
        required = [("no_id", "key", settings.session[0])]
        if settings.time:
            events["time"], batch.calendar = read_times(rows[settings.time], settings.time_unit)
            required.append(("no_time", "time", settings.time))
        if settings.dwell:
            events["dwell"] = read_dwells(rows[settings.dwell], settings.time_unit)
            required.append(("bad_dwell", "dwell", settings.dwell))
        if settings.order:
            events["order"] = as_numbers(rows[settings.order]).fill_nan(None)
            required.append(("no_order", "order", settings.order))
        if settings.label:
            events["label"] = _as_name(rows[settings.label])
        if settings.censored:
            flags = _as_name(rows[settings.censored]).str.to_lowercase()
            events["censored"] = flags.is_in(["true", "1", "yes"]).fill_null(False)
        if rule == "keep":
            events["state"] = events["state"].fill_null(MISSING_STATE)
        elif rule == "skip_event":
            required.append(("missing_state", "state", settings.state))
        batch.events = pl.DataFrame(events)
        if any(events[role].has_nulls() for _, role, _ in required):
            usable = pl.repeat(True, rows.height, eager=True)
            for reason, role, column in required:
                lost = (usable & events[role].is_null()).arg_true()
                usable &= events[role].is_not_null()
                if len(lost):
                    batch.set_aside[reason] = len(lost)
                for row in lost.head(_EXAMPLES):
                    value = str(rows[column][row] or "")[:80]
                    place = {"file": path, "line": first_line + row}
                    batch.examples.append({"reason": reason, **place, "value": value})
            batch.events = batch.events.filter(usable)
        return batch


def _as_name(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    empty = text.str.len_bytes() == 0
    return text.set(empty.fill_null(False), None) if empty.any() else text
