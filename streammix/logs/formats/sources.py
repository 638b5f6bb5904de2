"""A source's rows, in batches of bounded size, whatever its format."""

import csv
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import fastexcel
import polars as pl
import pyarrow as pa

from streammix.config import InputSettings
from streammix.config.input import NUMBERED_SESSION
from streammix.errors import LogError
from streammix.logs.files import LogFile
from streammix.logs.formats import (
    access_logs,
    columnar,
    parquet,
    paths,
    pruning,
    sequences,
    wide,
    workbook,
    xes,
)
from streammix.logs.formats.archives import ZIP_MARKS, first_bytes
from streammix.logs.formats.delimited import read_delimited
from streammix.logs.formats.jsonlines import read_jsonlines
from streammix.logs.formats.streams import Text, texts_in
from streammix.logs.rows import BREAK, RawRows, Request, in_batches
from streammix.remote import is_remote

_BINARY_MARKS = {"parquet": b"PAR1", "arrow": (b"ARROW1", b"\xff\xff\xff\xff"), "xlsx": ZIP_MARKS}
_BINARY_ENDINGS = {".parquet": "parquet", ".pq": "parquet", ".arrow": "arrow", ".xlsx": "xlsx"}
_BINARY_READERS = {
    "parquet": parquet.read_parquet,
    "arrow": columnar.read_arrow,
    "xlsx": workbook.read_workbook,
}
_TEXT_READERS = {
    "csv": read_delimited,
    "jsonl": read_jsonlines,
    "access_log": access_logs.read_access_log,
}
_JSON_START = re.compile(rb'[\s\x1e]*(\[\s*)?\{\s*"')
_READ_ERRORS = (
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException, pa.ArrowException),
    *(OSError, EOFError, NotImplementedError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(fastexcel.FastExcelError, csv.Error, UnicodeError),
)
_PERIODS_A_ROW = 64


@dataclass(frozen=True)
class LogFrame:
    """A log that is already in memory, or a lazy query for one."""

    frame: pl.LazyFrame
    path: str = "the table"
    size: int = 0
    version: str = ""


LogSource = LogFile | LogFrame


@contextmanager
def naming(request: Request) -> Iterator[None]:
    """Puts the file's name before any complaint about it."""
    try:
        yield
    except LogError as error:
        error.args = (f"{request.account.file}: {error}",)
        raise
    except _READ_ERRORS as error:
        reason = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
        raise LogError(
            f"Cannot read {request.account.file}: {reason}. Replace or remove the file."
        ) from None


def read_rows(
    source: LogSource, request: Request, findings: Mapping[str, Any]
) -> Iterator[RawRows]:
    """A row for each event."""
    if isinstance(source, LogFile):
        request = replace(request, partitions=source.partitions, member=source.member)
    return in_batches(_read_events(source, request, findings), request.batch_rows)


def _read_events(
    source: LogSource, request: Request, findings: Mapping[str, Any]
) -> Iterator[RawRows]:
    number = findings.get("numbers", {}).get(source.path, [1])[0]
    if request.settings.format == "sequences":
        for part in read_lines(source, request):
            yield sequences.as_events(part, findings.get("leading_id", False), number, request)
            number += len(part.items)
    elif request.settings.format == "wide":
        for rows in read_wide(source, request):
            yield wide.as_events(rows, findings.get("not_periods", []), number, request)
            number += rows.table.height
    elif request.settings.split:
        for rows in read_paths(source, request):
            yield paths.as_events(rows, number, request)
            number += rows.table.height
    else:
        yield from read_table(source, request)


def read_lines(source: LogSource, request: Request) -> Iterator[sequences.Sequences]:
    if isinstance(source, LogFrame):
        raise LogError("input.format: sequences is for text files. Name a column of lists instead.")
    with source.local() as path:
        for text in texts_in(path, request):
            yield from sequences.read_sequences(text.blocks(), request)


def read_wide(source: LogSource, request: Request) -> Iterator[RawRows]:
    size = max(request.batch_rows // _PERIODS_A_ROW, 1024)
    whole = replace(request, columns=None, batch_rows=size, prunes=False)
    return in_batches(read_table(source, whole), size)


def read_paths(source: LogSource, request: Request) -> Iterator[RawRows]:
    size = max(request.batch_rows // _PERIODS_A_ROW, 1024)
    optional = request.optional | {NUMBERED_SESSION}
    own = replace(request, optional=optional, batch_rows=size, prunes=False)
    return in_batches(read_table(source, own), size)


def read_table(source: LogSource, request: Request) -> Iterator[RawRows]:
    if isinstance(source, LogFrame):
        yield from columnar.read_frame(source.frame, request)
    elif source.size:
        request = replace(request, partitions=source.partitions, member=source.member)
        if is_remote(source.path) and pruning.rules_out_partition(request):
            return
        with source.local() as path:
            if binary := binary_format(path, source.path, request.settings.format):
                yield from _BINARY_READERS[binary](path, request)
            else:
                yield from _read_text(path, request)


def binary_format(path: Path, name: str, stated: str) -> str | None:
    """By the file's first bytes. One that is named as such a format but is not, is damaged."""
    mark = first_bytes(path)
    for kind, marks in _BINARY_MARKS.items():
        if mark.startswith(marks) and (kind != "xlsx" or workbook.is_workbook(path)):  # type: ignore[arg-type]
            return kind
    claimed = (
        _BINARY_ENDINGS.get(PurePosixPath(name).suffix.lower()) if stated == "auto" else stated
    )
    if claimed in _BINARY_MARKS:
        raise LogError(f"not a whole {claimed} file. Replace or remove it, or check input.format.")
    return None


def text_format(text: Text, settings: InputSettings) -> str:
    if settings.format in (*_TEXT_READERS, "xes"):
        return settings.format
    endings = {ending.lower() for ending in PurePosixPath(text.source.name).suffixes}
    # Settings that describe delimited text say that it is to be read as that.
    if not (settings.columns or settings.delimiter) and access_logs.is_access_log(text.start):
        return "access_log"
    if endings & {".csv", ".tsv"}:
        return "csv"
    if endings & {".jsonl", ".ndjson", ".json"} or _JSON_START.match(text.start):
        return "jsonl"
    if ".xes" in endings or xes.is_xes(text.start):
        return "xes"
    return "sequences" if ".seq" in endings else "csv"


def _read_text(path: Path, request: Request) -> Iterator[RawRows]:
    for text in texts_in(path, request):
        kind = text_format(text, request.settings)
        if kind == "sequences":
            raise LogError("this seems to hold a session a line. Set input.format: sequences.")
        if kind == "xes":
            yield from xes.read_xes(text.chunks(), request)
        else:
            yield from _TEXT_READERS[kind](text.blocks(is_json=kind == "jsonl"), request)
        yield BREAK
