"""Reading a log: each source as batches of events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import polars as pl

from streammix.config import Config
from streammix.logs import labels
from streammix.logs.cleaning.states import MISSING_STATE, StateNames
from streammix.logs.formats.sources import LogFrame, LogSource, naming, read_rows
from streammix.logs.requests import GA4_ORDER, request_for
from streammix.logs.row_cleaner import FAULTS, RowCleaner
from streammix.logs.survey import survey
from streammix.wording import quoted

__all__ = ["FAULTS", "MISSING_STATE", "EventBatch", "LogFrame", "LogReader", "LogSource"]


@dataclass
class EventBatch:
    events: pl.DataFrame
    """In the order of the rows. Null only where stated.

    key: String, from ids.encode. state: String, as the log has it, or null.
    And, where the settings name them: time (see Times), dwell (Float64 seconds, NaN if unknown),
    order, order_2 and so on (Int64 or Float64),
    label (String; null if unlabelled), censored (Boolean), and those of CarriedReader.
    """
    state_names: StateNames
    """The states of distinct values, with "" for null. None takes the whole session out."""
    id_types: dict[str, str]
    """Wide enough for the source's earlier batches too."""
    calendar: bool = False
    set_aside: dict[str, int] = field(default_factory=dict)
    examples: list[dict[str, Any]] = field(default_factory=list)
    """The first few rows set aside: reason, file, line and value."""
    warnings: list[str] = field(default_factory=list)
    matched: list[str] = field(default_factory=list)
    """The filters that a row of the source has met so far."""
    is_skimmed: bool = False
    attribute_types: dict[str, str] = field(default_factory=dict)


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
        later = {"path", "window", "resolution", "max_set_aside", "attribute_tables"}
        pooling = {"top", "keep"} | (set() if config.states.unmatched == "other" else {"other"})
        label_files = labels.label_files(config.input)
        return {
            "input": config.input.model_dump(mode="json", exclude=later, exclude_defaults=True),
            "states": config.states.model_dump(mode="json", exclude=pooling, exclude_defaults=True),
            "missing_state": config.sessions.missing_state,
            "label_files": [[x.path, x.size, x.modified or x.version] for x in label_files],
        }

    def read(
        self, source: LogSource, batch_rows: int, places: int | None = None
    ) -> Iterator[EventBatch]:
        """With `places`, a large source is only skimmed."""
        settings = self.config.input
        request = replace(request_for(settings, source, batch_rows), places=places)
        cleaner = RowCleaner(
            self.config, self.findings, account := request.account, self._state_names
        )
        absent: frozenset[str] | None = None
        with naming(request):
            for rows in read_rows(source, request, self.findings):
                absent = rows.absent if absent is None else absent & rows.absent
                yield self._batch(cleaner, *cleaner.clean(rows))
        is_pruned = absent is None and account.matched
        expected = {name for name, values in settings.exclude.items() if None in values}
        for column in sorted((absent or set()) - expected - set(GA4_ORDER)):
            account.warn(f"Some files have no column {quoted(column)}; it is empty there.")
        if account.set_aside or account.warnings or account.is_skimmed or is_pruned:
            yield self._batch(cleaner, pl.DataFrame(), calendar=False)

    @cached_property
    def _state_names(self) -> StateNames:
        return StateNames(self.config)

    def _batch(self, cleaner: RowCleaner, events: pl.DataFrame, calendar: bool) -> EventBatch:
        taken = cleaner.account.hand_on()
        return EventBatch(
            events=events,
            state_names=cleaner.state_names,
            id_types=dict(cleaner.ids.types),
            calendar=calendar,
            set_aside=dict(taken.set_aside),
            examples=taken.examples,
            warnings=self.findings.get("warnings", []) + taken.warnings,
            matched=sorted(taken.matched),
            is_skimmed=taken.is_skimmed,
            attribute_types=cleaner.carried.types,
        )
