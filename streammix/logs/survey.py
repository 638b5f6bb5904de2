"""Decisions about a log as a whole, so that all its files and batches are read alike."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs.cleaning import dates, filters
from streammix.logs.cleaning.joined_columns import joined_name, with_joined_columns
from streammix.logs.cleaning.times import Clock, plain
from streammix.logs.cleaning.timestamps import written_dates
from streammix.logs.formats import paths, sequences, wide
from streammix.logs.formats.sources import (
    LogSource,
    naming,
    read_lines,
    read_paths,
    read_rows,
    read_wide,
)
from streammix.logs.names import no_such_column
from streammix.logs.requests import GA4_ORDER, needed_columns, request_for
from streammix.logs.rows import RawRows, Request, RowAccount
from streammix.logs.values import as_numbers, could_be_either, decimal_marks
from streammix.wording import listed, quoted

Findings = dict[str, Any]
_SAMPLE_ROWS = 1000
_SEARCH_ROWS = 2**16
_ROWS_TO_FIND_A_COLUMN = 1_000_000  # A mistyped name should not cost a reading of the whole log.


def clock_for(column: str, rows: RawRows, settings: InputSettings, findings: Findings) -> Clock:
    order = findings.get("date_order", {}).get(column)
    mark = findings.get("decimal", {}).get(rows.usual_decimal + column, "?" + rows.usual_decimal)
    return Clock(
        settings,
        order if settings.date_order == "auto" else settings.date_order,
        mark if settings.decimal == "auto" else settings.decimal,
    )


def survey(settings: InputSettings, sources: Sequence[LogSource], earlier: Findings) -> Findings:
    findings = copy.deepcopy(earlier)
    if settings.format == "sequences":
        _survey_sequences(settings, sources, findings)
    elif settings.format == "wide":
        _survey_wide(settings, sources, findings)
    elif settings.split:
        _survey_paths(settings, sources, findings)
    _Columns(settings, findings).survey(sources)
    if sources and settings.time == "event_timestamp" and not settings.order:
        _check_ga4_order(settings, sources[-1], findings)
    return findings


def _warn(findings: Findings, message: str) -> None:
    if message not in findings.setdefault("warnings", []):
        findings["warnings"].append(message)


def _number(source: LogSource, count: int, findings: Findings) -> None:
    """Sessions without ids are numbered on from file to file. A file that grows keeps its numbers
    if no later file has taken the next ones.
    """
    taken = findings.setdefault("numbers", {})
    free = max((first + size for first, size in taken.values()), default=1)
    first, size = taken.get(source.path, (free, 0))
    taken[source.path] = [first if count <= size or first + size == free else free, count]


def _survey_sequences(
    settings: InputSettings, sources: Sequence[LogSource], found: Findings
) -> None:
    if settings.leading_id is not None:
        found["leading_id"] = settings.leading_id
    sample: list[pl.Series] = []
    for source in sources:
        if found.get("leading_id"):
            return
        request, count = request_for(settings, source, _SEARCH_ROWS), 0
        with naming(request):
            for part in read_lines(source, request):
                count += len(part.items)
                if (room := _SAMPLE_ROWS - sum(map(len, sample))) > 0:
                    sample.append(part.items.head(room).alias("items"))
        _number(source, count, found)
    if sample and "leading_id" not in found:
        items = pl.concat(sample)
        found["leading_id"] = sequences.starts_with_ids(items)
        firsts = items.list.first()
        if found["leading_id"] or (firsts.n_unique() == len(firsts) >= 20):
            role = "an id" if found["leading_id"] else "a state"
            _warn(
                found,
                f"The first item of each line, such as {quoted(firsts[0])}, is taken as {role}. "
                "Set input.leading_id to true or false to settle it.",
            )


def _survey_wide(settings: InputSettings, sources: Sequence[LogSource], found: Findings) -> None:
    for source in sources:
        request, count = request_for(settings, source, _SEARCH_ROWS), 0
        with naming(request):
            for rows in read_wide(source, request):
                if "not_periods" not in found:
                    _choose_periods(rows.table.head(_SAMPLE_ROWS), request, found)
                if not wide.is_numbered(rows.table.columns, settings):
                    return
                count += rows.table.height
        _number(source, count, found)


def _survey_paths(settings: InputSettings, sources: Sequence[LogSource], found: Findings) -> None:
    for source in sources:
        request, count = request_for(settings, source, _SEARCH_ROWS), 0
        with naming(request):
            for rows in read_paths(source, request):
                if not paths.lacks_ids(rows, request):
                    return
                count += rows.table.height
        _number(source, count, found)


def _check_ga4_order(settings: InputSettings, source: LogSource, found: Findings) -> None:
    columns = ["event_timestamp", GA4_ORDER[-1]]
    account = RowAccount(source.path)
    request = Request(settings, columns, _SAMPLE_ROWS, account, optional=frozenset(columns))
    with naming(request):
        rows = next(read_rows(source, request, found), None)
    if rows and rows.table.get_column(GA4_ORDER[-1]).count():
        _warn(
            found,
            "GA4 gives the events of a batch one time, and its export does not keep their order. "
            f"Set input.order: [{', '.join(GA4_ORDER)}].",
        )


def _choose_periods(table: pl.DataFrame, request: Request, found: Findings) -> None:
    """What is kept is the columns to leave out, since later files may bring later periods."""
    found["not_periods"] = []
    if request.settings.first_period or request.settings.last_period:
        return
    names = wide.candidates(table.columns, request)
    periods = wide.find_periods(pl.DataFrame(table.get_column(name) for name in names))
    found["not_periods"] = [name for name in names if name not in periods]
    if periods and found["not_periods"]:
        _warn(
            found,
            f"The columns {quoted(periods[0])} to {quoted(periods[-1])} are taken as the periods, "
            f"and not {listed(found['not_periods'], 3)}. Set input.first_period and "
            "input.last_period to confirm or change that.",
        )


@dataclass
class _Columns:
    """Looks at the start of each file, and further only while a question is open.

    Reading checks every value against what was decided, so stopping at a first proof is safe.
    """

    settings: InputSettings
    findings: Findings
    doubts: dict[tuple[str, str], LogError | None] = field(default_factory=dict)
    """Open questions, by finding and column, with the complaint if they stay open."""
    has_text: bool = True
    has_rows: bool = False
    rows_seen: int = 0

    def survey(self, sources: Sequence[LogSource]) -> None:
        for source in sources:
            # A look at a remote file costs a download; a typed column leaves nothing to decide.
            is_cheap = "://" not in source.path
            if not self.has_rows or self._unseen(source) or (self.has_text and is_cheap):
                with closing(self._look(source, _SAMPLE_ROWS)) as batches:  # type: ignore[type-var]
                    next(batches, None)
        for source in sources:
            if self.doubts or (self.has_rows and self._unseen(source)):
                for _ in self._look(source, _SEARCH_ROWS):
                    if not (self.doubts or self._unseen(source)) or self._is_hopeless(source):
                        break
            if self._is_hopeless(source):
                break
        if self.has_rows and (unseen := self._unseen(sources[0])):
            self._refuse_missing(unseen[0], sources[0])
        if complaint := next(filter(None, self.doubts.values()), None):
            raise complaint

    def _unseen(self, source: LogSource) -> list[str]:
        columns = request_for(self.settings, source, 1).columns or []
        known = [*self.findings.get("columns", []), *GA4_ORDER]
        return [name for name in columns if name not in known]

    def _is_hopeless(self, source: LogSource) -> bool:
        lacks_needed = set(self._unseen(source)) & set(needed_columns(self.settings))
        return bool(lacks_needed) and self.rows_seen > _ROWS_TO_FIND_A_COLUMN

    def _refuse_missing(self, column: str, source: LogSource) -> None:
        """The format's own complaint is best, since it knows what columns there are."""
        whole = request_for(self.settings, source, _SEARCH_ROWS)
        request = Request(
            self.settings, whole.columns, _SEARCH_ROWS, whole.account, frozenset(GA4_ORDER)
        )
        with naming(request):
            for _ in read_rows(source, request, self.findings):
                pass
            present = self.findings.get("columns", [])
            raise no_such_column(column, present, " No row has a value under that key.")

    def _look(self, source: LogSource, batch_rows: int) -> Iterator[None]:
        settings, request = self.settings, request_for(self.settings, source, batch_rows)
        with naming(request):
            for rows in read_rows(source, replace(request, counts_pruned=False), self.findings):
                present = set(rows.table.columns) - rows.absent
                self.findings["columns"] = sorted(present.union(self.findings.get("columns", [])))
                self.rows_seen += rows.table.height
                rows = filters.keep_wanted(rows, settings, request.account)
                rows = with_joined_columns(rows, settings)
                clock = joined_name(settings.time_columns) or settings.dwell
                names = filter(None, (clock, *settings.order_columns))
                columns = [plain(rows.table.get_column(name)) for name in names]
                texts = [column for column in columns if column.dtype == pl.String]
                for text in texts:
                    self._weigh_dates(text, source)
                    self._weigh_marks(text, rows.usual_decimal)
                if settings.time and not self.has_rows and rows.table.height:
                    self._check_epochs(columns[0])
                is_typed = source.path.endswith(".parquet") and not texts
                self.has_rows, self.has_text = True, bool(columns) and not is_typed
                yield

    def _weigh_dates(self, text: pl.Series, source: LogSource) -> None:
        settings, name = self.settings, text.name
        if settings.date_order != "auto" or settings.time_format or name == settings.dwell:
            return
        if name in self.findings.get("date_order", {}):
            return
        written = written_dates(text)
        proofs = dates.proofs(written)
        if order := next((each for each in proofs if each != "?"), None):
            self._decide("date_order", name, order)
            if "ymd" in dates.readings(proofs[order]):
                _warn(
                    self.findings,
                    f"Dates such as {quoted(proofs[order])} are read with the year last. Set "
                    f"input.date_order to {order} to confirm that, or to ymd.",
                )
        elif "?" in proofs:
            unlike = (each for each in written if len(set(dates.readings(each).values())) > 1)
            example = next(unlike, None)
            complaint = example and LogError(f"{source.path}: {dates.undecided(example, name)}")
            known = self.doubts.get(("date_order", name))
            self.doubts["date_order", name] = known or complaint or None

    def _weigh_marks(self, text: pl.Series, usual: str) -> None:
        """Files with semicolons may have another mark than the others, so they are kept apart."""
        subject = usual + text.name
        if self.settings.decimal != "auto" or subject in self.findings.get("decimal", {}):
            return
        if len(marks := decimal_marks(text)) == 1:
            self._decide("decimal", subject, marks.pop())
        elif could_be_either(text).any():
            self.doubts["decimal", subject] = None  # Reading complains, if the mark is unusual.

    def _decide(self, finding: str, subject: str, value: str) -> None:
        self.findings.setdefault(finding, {})[subject] = value
        self.doubts.pop((finding, subject), None)

    def _check_epochs(self, column: pl.Series) -> None:
        settings = self.settings
        if settings.time_unit != "auto" or settings.time_format or column.dtype.is_temporal():
            return
        numbers = as_numbers(column, ".").drop_nulls()
        epochs = Clock(settings).times(numbers).values.count()
        if 2 * len(numbers) > len(column) and 2 * epochs < len(numbers):
            typical = numbers.sort()[len(numbers) // 2]
            raise LogError(
                f"the times in {quoted(column.name)} are numbers such as {typical}, "
                "which is no epoch time from 1980 to 2100. Set input.time_unit to ns, us, ms, s, "
                "min, h or d; or, for dates such as 20240301, set input.time_format."
            )
