"""Rows from all over a log about which nothing is known yet."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import polars as pl

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs.cleaning.timestamps import written_dates
from streammix.logs.files import LogFile
from streammix.logs.formats import sequences
from streammix.logs.formats.delimited import read_header
from streammix.logs.formats.jsonlines import records_in
from streammix.logs.formats.nested import ShapeError, parsed_json, paths_in
from streammix.logs.formats.sources import binary_format, naming, read_rows, text_format
from streammix.logs.formats.streams import TextBlock, texts_in
from streammix.logs.lakes.members import DROPPED
from streammix.logs.proposal.exports import names_for
from streammix.logs.rows import Request, RowAccount, spread
from streammix.logs.values import as_name

SAMPLE_ROWS = 20_000
_RUN = 100  # Rows that stay together in the sample, so that it shows what varies in a session.
_NESTED_ROWS = 500
_PLACES, _MOST_FILES = 32, 16
_MOST_PATHS = 300  # Objects that are keyed by ids have no end of them.
_PATH_NAMES = ("path", "paths", "sequence", "journey")  # A header, and no session of one state.
_OUTCOME = re.compile("(?i)revenue|transactions|purchases")
_EVENT_LISTS = ("event", "hit", "click", "action", "visit", "step", "page", "activit")


@dataclass(frozen=True)
class LogSample:
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    """A row for each event, and a column for each path."""
    is_sequences: bool = False
    made_up_names: list[str] | None = None
    """For a file with no header."""


def take_sample(files: Sequence[LogFile], settings: InputSettings) -> LogSample:
    # The sample is of the table as it is, before its cells become events.
    kind = "auto" if settings.format == "wide" else settings.format
    is_free = settings.format == "auto" and not settings.split
    settings = settings.model_copy(update={"split": None, "format": kind})
    filled = [each for each in files if each.size]
    chosen = spread(filled, _MOST_FILES)
    tables: list[pl.DataFrame] = []
    sample, columns = None, None
    for at, file in enumerate([*chosen, *filled]):
        if tables and at >= len(chosen):  # The others stand in only if those had no rows.
            break
        places = _PLACES // len(chosen)
        request = Request(settings, None, SAMPLE_ROWS, RowAccount(file.path), places=places)
        with naming(request):
            own, paths = _inspect(file, request, may_be_sequences=is_free and not sample)
            if own and own.is_sequences:
                return own
            if own and (sample := sample or own):
                columns = paths and list(dict.fromkeys([*(columns or ()), *paths]))
                stated = settings.with_columns(sample.made_up_names or settings.columns)
                rows = _rows_of(file, replace(request, settings=stated, columns=columns))
                tables += [_thinned(rows, SAMPLE_ROWS)] if rows.height else []
    if not (sample and tables):
        raise LogError(f"The log ({files[0].path}) has no rows. Check the path.")
    return replace(sample, table=_thinned(_joined(tables), SAMPLE_ROWS))


def _rows_of(file: LogFile, request: Request) -> pl.DataFrame:
    tables, request = [], replace(request, optional=frozenset(request.columns or ()))
    try:
        for rows in read_rows(file, request, {}):
            tables.append(pl.DataFrame(c for c in _usable(rows.table) if not c.dtype.is_nested()))
            if sum(map(len, tables)) > _PLACES * SAMPLE_ROWS:  # Not every format can be skimmed.
                break
    except ShapeError as error:  # In JSON, a field may have another shape in every record.
        others = [name for name in request.columns or () if name != error.column]
        if not 0 < len(others) < len(request.columns or ()):
            raise
        return _rows_of(file, request.narrowed(others))
    return _joined(tables)


def _usable(table: pl.DataFrame) -> list[pl.Series]:
    """Polars takes some names as patterns. Such a column can be read, but is never proposed."""
    return [
        column
        for column in table
        if DROPPED not in column.name and not re.fullmatch(r"(?s)\*|\^.*\$", column.name)
    ]


def _joined(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """A column whose type changes on the way becomes text."""
    types = defaultdict(set)
    for column in (column for table in tables for column in table if column.count()):
        types[column.name].add(column.dtype)

    def common(column: pl.Series) -> pl.Series:
        if len(own := types[column.name]) == 1:
            return (
                column.cast(*own)
                if column.count()
                else pl.Series(column.name, [None] * len(column), *own)
            )
        return as_name(column)

    alike = [pl.DataFrame(map(common, table)) for table in tables]
    return pl.concat(alike, how="diagonal") if alike else pl.DataFrame()


def _thinned(table: pl.DataFrame, most: int) -> pl.DataFrame:
    if table.height <= most:
        return table
    return pl.concat(
        table.slice(at, _RUN) for at in spread(range(0, table.height, _RUN), most // _RUN)
    )


def _inspect(
    file: LogFile, request: Request, may_be_sequences: bool
) -> tuple[LogSample | None, list[str] | None]:
    """The file's shape, unless it is empty; and the paths to read, if it is nested."""
    sample = LogSample()
    with file.local() as path:
        if not binary_format(path, file.path, request.settings.format):
            shape, records = _inspect_text(path, request, may_be_sequences)
            if records or shape is None or shape.is_sequences:
                paths = _event_paths(list(map(_with_json_parsed, records)))
                return None if records and not paths else shape, paths or None
            sample = shape
    settings = request.settings.with_columns(sample.made_up_names or request.settings.columns)
    head = replace(request, settings=settings, batch_rows=_NESTED_ROWS, places=None)
    if (rows := next(read_rows(file, head, {}), None)) is None:
        return None, None
    deep = [each for each in _usable(rows.table) if each.dtype.is_nested() or _holds_json(each)]
    if not deep:
        return sample, None
    records = list(map(_with_json_parsed, pl.DataFrame(map(_as_outline, deep)).to_dicts()))
    flat = {each.name: 0 for each in rows.table if each.name not in records[0]}
    records.append({each.name: _outcomes_in(each.name, each.dtype) for each in deep})
    return sample, _event_paths([flat | record for record in records])


def _outcomes_in(name: str, dtype: Any) -> Any:
    """A record with just the fields for purchases, which the first rows seldom have values in."""
    if isinstance(dtype, pl.Struct):
        fields = {each.name: _outcomes_in(each.name, each.dtype) for each in dtype.fields}
        return {name: value for name, value in fields.items() if value is not None} or None
    if isinstance(dtype, pl.List | pl.Array):
        return (item := _outcomes_in("", dtype.inner)) and [item]
    return 1 if dtype.is_numeric() and _OUTCOME.search(name) else None


def _inspect_text(
    path: Path, request: Request, may_be_sequences: bool
) -> tuple[LogSample | None, list[dict[str, Any]]]:
    """With some records, if it is JSON."""
    settings = request.settings
    for text in texts_in(path, request):
        kind = "sequences" if settings.format == "sequences" else text_format(text, settings)
        if kind in ("xes", "access_log"):
            return LogSample(), []
        blocks = (each for each in text.blocks(is_json=kind == "jsonl") if each.data.strip())
        if kind == "jsonl":
            records = [record for block in blocks for _, record in records_in(block, request)]
            if records:
                return LogSample(), spread(records, 4 * _NESTED_ROWS)
        elif block := next(blocks, None):
            if kind == "sequences" or (may_be_sequences and _is_ragged(block, request)):
                return LogSample(is_sequences=True), []
            _, header, rest = read_header(block, request)
            is_data = not settings.columns and _is_data(header, rest, request)
            return LogSample(made_up_names=names_for(len(header)) if is_data else None), []
    return None, []


def _holds_json(column: pl.Series) -> bool:
    is_text = column.dtype in (pl.String, pl.Binary)
    return is_text and any(map(parsed_json, as_name(column.drop_nulls().head(_RUN))))


def _as_outline(column: pl.Series) -> pl.Series:
    """With text for its leaves: Python cannot hold every time that a column can."""

    def outline(dtype: Any) -> Any:
        if isinstance(dtype, pl.Struct):
            return pl.Struct({each.name: outline(each.dtype) for each in dtype.fields})
        if isinstance(dtype, pl.List | pl.Array):
            return pl.List(outline(dtype.inner))
        return pl.Int64 if dtype.is_temporal() else dtype

    return column.cast(outline(column.dtype)) if column.dtype.is_nested() else as_name(column)


def _with_json_parsed(record: dict[str, Any]) -> dict[str, Any]:
    texts = {name: value for name, value in record.items() if type(value) is str}
    parsed = {
        name: parsed_json(text) for name, text in texts.items() if text.startswith(("{", "["))
    }
    return record | {name: value for name, value in parsed.items() if value is not None}


def _is_ragged(block: TextBlock, request: Request) -> bool:
    """Lines of many lengths, over few distinct items."""
    try:
        part = next(sequences.read_sequences(iter([block]), request), None)
    except LogError:
        return False
    if part is None or part.names:
        return part is not None
    lengths = Counter(part.items.list.len())
    dialect, _, rest = read_header(block, request)
    widths = Counter(len(cells) for cells in dialect.reader(rest.lines()) if cells)
    is_table = widths and max(widths.values()) > 0.7 * widths.total() and max(widths) > 1
    has_header = (
        not is_table
        and max(widths, default=1) == 1
        and block.lines()[0].strip().lower() in _PATH_NAMES
    )
    return len(lengths) > 1 and not (is_table or has_header)


def _is_data(header: list[str], rest: TextBlock, request: Request) -> bool:
    """A header has no times of day in it, and its names do not come again as values."""
    cells = as_name(pl.Series(header, dtype=pl.String))
    timed = cells.filter(cells.str.contains(r"\d:\d\d"))
    if written_dates(timed) or cells.str.contains(r"^(\d{4}-.*\d:\d\d|\d{10,}(\.\d+)?$)").any():
        return True
    below = list(read_header(rest, request)[0].reader(rest.lines())) if rest.line_count else []
    again = sum(
        any(row[at : at + 1] == [name] for row in below if row != header)
        for at, name in enumerate(header)
        if name
    )
    return 2 * again >= len(header)


def _event_paths(records: list[dict[str, Any]]) -> list[str]:
    """The paths outside lists, and those in the one list that holds events, if there is one."""
    met = list(itertools.chain.from_iterable(map(paths_in, records)))
    paths, counts = dict(met), Counter(path for path, _ in met)

    def promise(events: str) -> tuple[bool, bool, int]:
        inside = [path[len(events) :].lower() for path in paths if paths[path] == events]
        timed = any("time" in path or path.endswith(".ts") for path in inside)
        name = events.rpartition(".")[2].lower()
        named = any(word in name for word in _EVENT_LISTS) and name.endswith("s")
        return timed, named, -len(events)

    best = max(sorted(set(paths.values()) - {""}), key=promise, default="")
    if best and not any(promise(best)[:2]) and promise("")[0]:
        best = ""
    found = [
        path for path, events in paths.items() if f"{best}.".startswith(f"{events}.") or not events
    ]
    return (
        sorted(found, key=lambda path: -counts[path])[:_MOST_PATHS]
        if len(found) > _MOST_PATHS
        else found
    )
