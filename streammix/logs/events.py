"""Rows to events: each row is used, or set aside under a reason."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.logs import ids, labels
from streammix.logs.cleaning import filters
from streammix.logs.cleaning.id_columns import id_columns
from streammix.logs.cleaning.states import MISSING_STATE, StateNames
from streammix.logs.formats.sources import LogFrame, LogSource, naming, read_rows
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.survey import clock_for, request_for, survey
from streammix.logs.values import as_flags, as_text
from streammix.wording import quoted

__all__ = ["FAULTS", "MISSING_STATE", "EventBatch", "LogFrame", "LogReader", "LogSource"]

FAULTS = {
    "malformed": "check input.delimiter, input.quote and input.short_rows, or mend the line",
    "no_id": "check input.session",
    "no_time": "check input.time, input.time_unit, input.time_format and input.time_zone",
    "bad_dwell": "check input.dwell; a dwell is a number, zero or more, or empty",
    "no_order": "check input.order; it takes numbers or timestamps",
    "bad_censored": "check input.censored; it takes true, false, yes, no, 1, 0 or nothing",
}
"""The reasons for setting a row aside that count toward input.max_set_aside, and their cures."""


@dataclass
class EventBatch:
    events: pl.DataFrame
    """In the order of the rows. Null only where stated.

    key: String, from ids.encode. state: String, as the log has it, or null.
    And, where the settings name them: time (see Times), dwell (Float64 seconds, NaN if unknown),
    order (Int64 or Float64), label (String; null if unlabelled), censored (Boolean).
    """
    state_names: Callable[[list[str]], list[str | None]]
    """The states of distinct values, with "" for null. None takes the whole session out."""
    id_types: dict[str, str]
    """Wide enough for the source's earlier batches too."""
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
        cls, config: Config, sources: Sequence[LogSource], findings: dict[str, Any]
    ) -> "LogReader":
        """A reader for sources not read before, given what the earlier ones showed."""
        if sources and config.input.label_file:
            labels.load_labels(config.input)  # So that its faults are not blamed on a log file.
        return cls(config, survey(config.input, sources, findings))

    @staticmethod
    def fingerprint(config: Config) -> dict[str, Any]:
        """All that decides a file's events besides the file itself, as JSON."""
        later = {"path", "window", "resolution", "max_set_aside"}
        pooling = {"top", "keep"} | (set() if config.states.unmatched == "other" else {"other"})
        label_files = labels.label_files(config.input)
        return {
            "input": config.input.model_dump(mode="json", exclude=later, exclude_defaults=True),
            "states": config.states.model_dump(mode="json", exclude=pooling, exclude_defaults=True),
            "missing_state": config.sessions.missing_state,
            "label_files": [[file.path, file.size, file.version] for file in label_files],
        }

    def read(self, source: LogSource, batch_rows: int) -> Iterator[EventBatch]:
        request = request_for(self.config.input, source, batch_rows)
        cleaner = _Cleaner(self, request.account, StateNames(self.config))
        absent: frozenset[str] | None = None
        with naming(request):
            for rows in read_rows(source, request, self.findings):
                absent = rows.absent if absent is None else absent & rows.absent
                yield cleaner.clean(rows)
        for column in sorted(absent or ()):
            request.account.warn(f"Some files have no column {quoted(column)}; it is empty there.")
        if request.account.set_aside or request.account.warnings:
            yield cleaner.batch(pl.DataFrame())


@dataclass
class _Cleaner:
    reader: LogReader
    account: RowAccount
    state_names: StateNames
    id_types: dict[str, str] = field(default_factory=dict)
    has_tried_lookup: bool = False
    has_warned_of_ties: bool = False

    def clean(self, rows: RawRows) -> EventBatch:
        config, findings = self.reader.config, self.reader.findings
        settings = config.input
        rows = filters.keep_wanted(rows, settings, self.account)
        if not rows.table.height:
            return self.batch(pl.DataFrame())
        column, calendar = rows.table.get_column, False
        events = {"key": self._keys(rows), "state": as_text(column(settings.state))}
        self._check_lookup(events["state"])
        checks = [("no_id", settings.session[0], events["key"])]
        unwanted = []
        if name := settings.time:
            times = clock_for(name, rows, settings, findings).times(column(name))
            events["time"], calendar = times
            checks.append(("no_time", name, times.values))
            if settings.since or settings.before:
                unwanted.append(("date_range", name, filters.out_of_range(times, settings)))
        if name := settings.dwell:
            events["dwell"] = clock_for(name, rows, settings, findings).dwells(column(name))
            checks.append(("bad_dwell", name, events["dwell"]))
        if name := settings.order:
            events["order"] = clock_for(name, rows, settings, findings).orders(column(name))
            checks.append(("no_order", name, events["order"]))
        if name := settings.censored:
            events["censored"] = as_flags(column(name))
            checks.append(("bad_censored", name, events["censored"]))
        if settings.label:
            events["label"] = self._labels(rows, events["key"])
        unwanted += [(why, name, each.is_null()) for why, name, each in checks if each.has_nulls()]
        if config.sessions.missing_state == "skip_event":
            unwanted.append(("missing_state", settings.state, self._is_missing(events["state"])))
        usable = self._without(unwanted, pl.DataFrame(events), rows)
        if settings.time and not (settings.order or self.has_warned_of_ties):
            self._check_ties(usable)
        return self.batch(usable, calendar)

    def batch(self, events: pl.DataFrame, calendar: bool = False) -> EventBatch:
        taken = self.account.hand_on()
        return EventBatch(
            events,
            self.state_names,
            dict(self.id_types),
            calendar,
            dict(taken.set_aside),
            taken.examples,
            self.reader.findings.get("warnings", []) + taken.warnings,
        )

    def _keys(self, rows: RawRows) -> pl.Series:
        columns = id_columns(rows, self.reader.config.input, self.account)
        for column in columns:
            if column.count():
                own = ids.type_name(column)
                self.id_types[column.name] = ids.common_type(
                    [self.id_types.get(column.name, own), own]
                )
        self.id_types = {
            each.name: self.id_types[each.name] for each in columns if each.name in self.id_types
        }
        return ids.encode(columns)

    def _labels(self, rows: RawRows, keys: pl.Series) -> pl.Series:
        settings = self.reader.config.input
        if not settings.label_file:
            return labels.clean_labels(rows.table[settings.label or ""], settings, self.account)
        known, warnings = labels.load_labels(settings)
        for warning in warnings:
            self.account.warn(warning)
        return keys.to_frame("key").join(known, "key", "left", maintain_order="left")["label"]

    def _check_lookup(self, values: pl.Series) -> None:
        if self.reader.config.states.lookup and not self.has_tried_lookup:
            self.has_tried_lookup = True
            if self.state_names.misses_lookup(values.unique()):
                self.account.warn(
                    "states.lookup matches none of a file's first values. Its first column must "
                    "hold the log's values and its second the states; or set states.lookup_columns."
                )

    def _check_ties(self, events: pl.DataFrame) -> None:
        steps = np.diff(events["time"].head(2000).to_numpy())
        if (steps < 0).sum() > 3 * max((steps > 0).sum(), 1):
            distinct = events.select("key", "time", "state").unique()
            if distinct.n_unique(["key", "time"]) < distinct.height:
                self.has_warned_of_ties = True
                self.account.warn(
                    "Rows are newest first, and some of a session's events have the same time. "
                    "Those keep the rows' order, which may be backwards. Set input.order."
                )

    def _is_missing(self, values: pl.Series) -> pl.Series:
        distinct = values.unique()
        missing = distinct.filter(self.state_names.of(distinct).is_null())
        return values.is_in(missing.implode()).fill_null(True)

    def _without(
        self, unwanted: list[tuple[str, str, pl.Series]], events: pl.DataFrame, rows: RawRows
    ) -> pl.DataFrame:
        """A row is counted under the first reason that it meets."""
        if not unwanted:
            return events
        usable = pl.repeat(True, events.height, eager=True)
        for reason, column, marked in unwanted:
            lost, usable = usable & marked, usable & ~marked
            if reason in FAULTS and lost[-1] and rows.lines[-1] == rows.unfinished_line:
                self.account.add_broken(int(rows.lines[-1]), rows.table[column][-1], is_cut=True)
                lost = lost.scatter(len(lost) - 1, False)
            rows.count_out(lost, reason, column, self.account)
        return events.filter(usable)
