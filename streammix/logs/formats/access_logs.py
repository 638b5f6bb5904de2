"""Web servers' access logs: the common and combined formats, and W3C's extended one."""

import csv
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from streammix.errors import LogError
from streammix.logs.formats.headers import requested_rows
from streammix.logs.formats.streams import TextBlock
from streammix.logs.rows import BREAK, RawRows, Request, numbered
from streammix.logs.values import only_where

_QUOTED = r'(?:[^"\\]|\\.)*'
_ENTRY = (
    r"^(?:(?P<host>\S+[^\s,]) )??(?P<ip>\S+)(?:, \S+)* (?P<ident>\S+) (?P<user>\S+) "
    r"\[(?P<time>[^\]]+)\] "
    rf'"(?P<request>{_QUOTED})" (?P<status>[0-9]{{3}}|-) (?P<bytes>[0-9]+|-)'
    rf'(?: "(?P<referrer>{_QUOTED})" "(?P<user_agent>{_QUOTED})"(?: .*)?|(?: [^"].*)?)\s*$'
)
_REQUEST = r"^(?P<method>[A-Z]+) (?P<url>(?P<path>[^?]+?)(?:\?.*?)?)(?: (?P<protocol>HTTP/\S+))?$"
_FIELDS = "#Fields:"
_LINES_TO_TELL = 20


def is_access_log(start: bytes) -> bool:
    lines = start.decode(errors="replace").splitlines()[:_LINES_TO_TELL]
    directives = itertools.takewhile(lambda line: line.startswith("#"), lines)
    if any(line.startswith(_FIELDS) for line in directives):
        return True
    filled = pl.Series([line for line in lines if line.strip()], dtype=pl.String)
    return 2 * filled.str.contains(_ENTRY).sum() >= max(len(filled), 1)


def read_access_log(blocks: Iterator[TextBlock], request: Request) -> Iterator[RawRows]:
    names: list[str] | None = None
    for block in blocks:
        text = block.column("line")
        lines = RawRows(
            text.to_frame(),
            numbered(block.first_line, block.line_count),
            is_text=True,
            unfinished_line=block.unfinished_line,
        )
        # A server writes its fields again at each restart, and they may have changed.
        starts = text.str.starts_with(_FIELDS).arg_true().to_list()
        for first, end in itertools.pairwise(dict.fromkeys([0, *starts, len(text)])):
            if first in starts:
                names = text[first].removeprefix(_FIELDS).split()
                yield BREAK
            part = replace(lines, table=lines.table[first:end], lines=lines.lines[first:end])
            part = part.filter(~part.table["line"].str.contains(r"^(#|\s*$)"))
            if part.table.height:
                yield _common(part, request) if names is None else _extended(part, names, request)


def _common(lines: RawRows, request: Request) -> RawRows:
    entries = lines.table["line"].str.extract_groups(_ENTRY).struct.unnest()
    entries = entries.hstack(entries["request"].str.extract_groups(_REQUEST).struct.unnest())
    agents = entries["user_agent"]
    whole = entries["ip"].is_not_null()
    table = pl.DataFrame(map(_without_dashes, entries))
    # An agent of "-" stays, since it is often part of the id.
    table = table.with_columns(agents.str.replace_all(r'\\(["\\])', "$1"))
    return _whole_rows(lines, table, whole, request)


def _extended(lines: RawRows, names: list[str], request: Request) -> RawRows:
    if len(set(names)) < len(names) or not names:
        raise LogError(f"the {_FIELDS} line must name each field once. Mend it.")
    text = lines.table["line"].str.strip_chars()
    if text.str.contains("\t", literal=True).any():
        cells = text.str.split("\t")
    elif text.str.contains(r'(^| )"').any():
        split = (next(csv.reader([re.sub("\0", "", line)], delimiter=" ")) for line in text)
        cells = pl.Series(list(split), dtype=pl.List(pl.String))
    else:
        cells = text.str.split(" ")
    columns = (cells.list.get(at, null_on_oob=True).alias(name) for at, name in enumerate(names))
    table = pl.DataFrame(
        column if "user-agent" in column.name.lower() else _without_dashes(column)
        for column in columns
    )
    return _whole_rows(lines, table, cells.list.len() == len(names), request)


def _without_dashes(column: pl.Series) -> pl.Series:
    return only_where(column, (column != "-").fill_null(False))


def _whole_rows(lines: RawRows, table: pl.DataFrame, whole: pl.Series, request: Request) -> RawRows:
    for at in (~whole).arg_true():
        number = int(lines.lines[at])
        request.account.add_broken(number, lines.table["line"][at], number == lines.unfinished_line)
    return requested_rows(replace(lines, table=table).filter(whole), request)
