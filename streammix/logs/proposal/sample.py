"""The first rows of a log about which nothing is known yet."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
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
from streammix.logs.formats.nested import paths_in
from streammix.logs.formats.sources import binary_format, naming, read_rows, text_format
from streammix.logs.formats.streams import TextBlock, texts_in
from streammix.logs.rows import Request, RowAccount
from streammix.logs.values import as_name

SAMPLE_ROWS = 20_000
_NESTED_ROWS = 500
_MOST_FILES = 20
_EVENT_LISTS = ("event", "hit", "click", "action", "visit", "step", "page", "activit")


@dataclass(frozen=True)
class LogSample:
    table: pl.DataFrame = field(default_factory=pl.DataFrame)
    """A row for each event, and a column for each path."""
    is_sequences: bool = False
    made_up_names: list[str] | None = None
    """For a file with no header."""


def take_sample(files: Sequence[LogFile], settings: InputSettings) -> LogSample:
    """From the first files that have rows."""
    tables: list[pl.DataFrame] = []
    sample, columns = None, None
    for file in (each for each in files if each.size):
        request = Request(settings, columns, SAMPLE_ROWS, RowAccount(file.path))
        with naming(request):
            if sample is None:
                sample, columns = _inspect(file, request)
                if sample and sample.is_sequences:
                    return sample
            if sample:
                settings = settings.model_copy(
                    update={"columns": sample.made_up_names or settings.columns}
                )
                tables += _first_rows(file, replace(request, settings=settings, columns=columns))
        if sum(map(len, tables)) >= SAMPLE_ROWS or len(tables) >= _MOST_FILES:
            break
    if not (sample and tables):
        raise LogError(f"The log ({files[0].path}) has no rows. Check the path.")
    table = pl.concat(tables, how="diagonal_relaxed").head(SAMPLE_ROWS)
    return replace(sample, table=table)


def _first_rows(file: LogFile, request: Request) -> Iterator[pl.DataFrame]:
    count, request = 0, replace(request, optional=frozenset(request.columns or ()))
    for rows in read_rows(file, request, {}):
        yield pl.DataFrame(column for column in rows.table if not column.dtype.is_nested())
        if (count := count + rows.table.height) >= SAMPLE_ROWS:
            return


def _inspect(file: LogFile, request: Request) -> tuple[LogSample | None, list[str] | None]:
    """The file's shape, unless it is empty; and the paths to read, if it is nested."""
    with file.local() as path:
        if not binary_format(path, file.path, request.settings.format):
            return _inspect_text(path, request)
    rows = next(read_rows(file, replace(request, batch_rows=_NESTED_ROWS), {}), None)
    if rows is None or not any(dtype.is_nested() for dtype in rows.table.dtypes):
        return LogSample() if rows else None, None
    return LogSample(), _event_paths(rows.table.to_dicts())


def _inspect_text(path: Path, request: Request) -> tuple[LogSample | None, list[str] | None]:
    settings = request.settings
    for name, blocks in texts_in(path, request):
        if (block := next((each for each in blocks if each.data.strip()), None)) is None:
            continue
        kind = text_format(name, block) if settings.format in ("auto", "wide") else settings.format
        if kind == "jsonl":
            records = itertools.islice(records_in(block, request), _NESTED_ROWS)
            return LogSample(), _event_paths([record for _, record in records])
        if kind == "sequences" or (settings.format == "auto" and _is_ragged(block, request)):
            return LogSample(is_sequences=True), None
        _, header, rest = read_header(block, request)
        if not settings.columns and _is_data(header, rest, request):
            return LogSample(made_up_names=[f"column_{at + 1}" for at in range(len(header))]), None
        return LogSample(), None
    return None, None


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
    return len(lengths) > 1 and not is_table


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
    paths = dict(itertools.chain.from_iterable(map(paths_in, records)))

    def promise(events: str) -> tuple[bool, bool, int]:
        inside = [path[len(events) :].lower() for path in paths if paths[path] == events]
        timed = any("time" in path or path.endswith(".ts") for path in inside)
        name = events.rpartition(".")[2].lower()
        named = any(word in name for word in _EVENT_LISTS) and name.endswith("s")
        return timed, named, -len(events)

    best = max(sorted(set(paths.values()) - {""}), key=promise, default="")
    if best and not any(promise(best)[:2]) and promise("")[0]:
        best = ""
    return [
        path for path, events in paths.items() if not events or f"{best}.".startswith(f"{events}.")
    ]
