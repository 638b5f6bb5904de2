"""Raw rows to events: each row is used, or set aside under a reason."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.logs import labels
from streammix.logs.attributes import CarriedReader
from streammix.logs.cleaning import filters
from streammix.logs.cleaning.id_columns import IdReader
from streammix.logs.cleaning.joined_columns import joined_name, with_joined_columns
from streammix.logs.cleaning.states import StateNames
from streammix.logs.plausibility import TOTALS
from streammix.logs.rows import RawRows, RowAccount
from streammix.logs.survey import Findings, clock_for
from streammix.logs.values import as_flags, as_text
from streammix.wording import quoted

FAULTS = {
    "malformed": "check input.delimiter, input.quote and input.short_rows, or mend the line (the "
    "limit for a row with line breaks is 1 MB)",
    "no_id": "check input.session",
    "no_time": "check input.time, input.time_unit, input.time_format and input.time_zone (the "
    "limits are April 1824 and September 2115)",
    "bad_dwell": "check input.dwell; a dwell is a number, zero or more, or empty",
    "no_order": "check input.order; it takes numbers or timestamps",
    "bad_censored": "check input.censored; it takes true, false, yes, no, 1, 0 or nothing",
}
"""The reasons for setting a row aside that count toward input.max_set_aside, and their cures."""

_TIMES_TO_COMPARE = 50


class _Unwanted(NamedTuple):
    reason: str
    column: str
    marked: pl.Series


def order_name(place: int) -> str:
    """Of the events' column for one of input.order's, from 0."""
    return f"order_{place + 1}" if place else "order"


@dataclass
class RowCleaner:
    """For one source."""

    config: Config
    findings: Findings
    account: RowAccount
    state_names: StateNames
    has_tried_lookup: bool = False
    has_warned_of_ties: bool = False
    last_times: list[str] = field(default_factory=list)
    """As written, to tell whether a last line's time is whole."""

    def __post_init__(self) -> None:
        self.ids = IdReader(self.config.input, self.account)
        self.carried = CarriedReader(self.config.input, self.account)

    def clean(self, rows: RawRows) -> tuple[pl.DataFrame, bool]:
        """The events, and whether their times are those of a calendar."""
        settings = self.config.input
        rows = with_joined_columns(filters.keep_wanted(rows, settings, self.account), settings)
        rows = self._without_cut_time(self._without_totals(rows))
        if not rows.table.height:
            return pl.DataFrame(), False
        column, calendar, state = rows.table.get_column, False, joined_name(settings.state_columns)
        events = {"key": self.ids.keys(rows), "state": as_text(column(state))}
        self._check_lookup(events["state"])
        checks = [("no_id", settings.session[0], events["key"])]
        unwanted = []
        if name := joined_name(settings.time_columns):
            times = clock_for(name, rows, settings, self.findings).times(column(name))
            events["time"], calendar = times
            checks.append(("no_time", name, times.values))
            if settings.since or settings.before:
                unwanted.append(
                    _Unwanted("date_range", name, filters.out_of_range(times, settings))
                )
        if name := settings.dwell or "":
            events["dwell"] = clock_for(name, rows, settings, self.findings).dwells(column(name))
            checks.append(("bad_dwell", name, events["dwell"]))
        for place, name in enumerate(settings.order_columns):
            clock = clock_for(name, rows, settings, self.findings)
            events[order_name(place)] = clock.orders(column(name), bool(settings.time or place))
            checks.append(("no_order", name, events[order_name(place)]))
        if name := settings.censored or "":
            events["censored"] = as_flags(column(name))
            checks.append(("bad_censored", name, events["censored"]))
        if settings.label:
            events["label"] = self._labels(rows, events["key"])
        events |= self.carried.values(rows)
        unwanted += [_Unwanted(why, name, x.is_null()) for why, name, x in checks if x.has_nulls()]
        if self.config.sessions.missing_state == "skip_event":
            unwanted.append(_Unwanted("missing_state", state, self._is_missing(events["state"])))
        usable = self._without(unwanted, pl.DataFrame(events), rows)
        if settings.time and not (settings.order or self.has_warned_of_ties):
            self._check_ties(usable)
        return usable, calendar

    def _without_totals(self, rows: RawRows) -> RawRows:
        """Such a row says Total for its id or its state, and leaves the other or its time empty."""
        settings = self.config.input
        names = [settings.session[0], joined_name(settings.state_columns)]
        cells = [rows.table.get_column(name) for name in [*names, *settings.time_columns[:1]]]
        if not (rows.is_text or any(column.has_nulls() for column in cells)):
            return rows
        blanks = (
            pl.lit(x.is_null() | (x == "") if x.dtype == pl.String else x.is_null()) for x in cells
        )
        suspects = pl.select(pl.any_horizontal(blanks)).to_series().arg_true()
        for column in (each for each in cells if len(suspects) and each.dtype == pl.String):
            says_so = column.gather(suspects).str.contains(TOTALS).fill_null(False)
            if len(found := suspects.filter(says_so)):
                self.account.warn(
                    f"{self.account.file} has a totals row, such as {quoted(column[found[0]])} in "
                    f"{quoted(column.name)}. It was set aside."
                )
                is_total = pl.repeat(False, len(column), eager=True).scatter(found, True)
                rows = rows.set_aside(is_total, "totals", column.name, self.account)
                return self._without_totals(rows)
        return rows

    def _without_cut_time(self, rows: RawRows) -> RawRows:
        """What is left of a time in an unfinished last line may still read as one."""
        name = joined_name(self.config.input.time_columns)
        if rows.last_column != name or not rows.table.height:
            return rows
        written = as_text(rows.table.get_column(name).tail(_TIMES_TO_COMPARE)).fill_null("")
        self.last_times = [*self.last_times, *written][-_TIMES_TO_COMPARE:]
        *others, last = (re.sub(r"\d", "0", each.strip()) for each in self.last_times)
        others = [each for each in others if each]
        is_start = all(":" in each and each != last and each.startswith(last) for each in others)
        if not (rows.lines[-1] == rows.unfinished_line and others and is_start):
            return rows
        self.account.add_broken(int(rows.lines[-1]), written[-1], is_cut=True)
        return rows.filter(pl.Series(rows.lines != rows.unfinished_line))

    def _labels(self, rows: RawRows, keys: pl.Series) -> pl.Series:
        settings = self.config.input
        if not settings.label_file:
            return labels.clean_labels(rows.table[settings.label or ""], settings, self.account)
        known, warnings = labels.load_labels(settings)
        for warning in warnings:
            self.account.warn(warning)
        return keys.to_frame("key").join(known, "key", "left", maintain_order="left")["label"]

    def _check_lookup(self, values: pl.Series) -> None:
        if self.config.states.lookup and not self.has_tried_lookup:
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
        self, unwanted: list[_Unwanted], events: pl.DataFrame, rows: RawRows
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
