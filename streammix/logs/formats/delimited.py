"""CSV, TSV and the like.

Arrow parses a block in which each line is one full row. Any other block is read line by line,
so that one odd line costs only itself and can be named.
"""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv as arrow_csv

from streammix.errors import LogError
from streammix.logs.formats import headers
from streammix.logs.formats.streams import LONGEST_LINE, TextBlock
from streammix.logs.names import folded
from streammix.logs.rows import Lines, RawRows, Request, numbered
from streammix.wording import quoted

_DELIMITERS = ",;\t|"
_MOSTLY = 0.8  # Of the lines that a quote swallows; the others may be broken anyway.
_LONGEST_QUOTE = 2**20  # A quote that is open for longer was never meant as one.


class Dialect(NamedTuple):
    delimiter: str
    quote: str | None
    escape: str | None
    padded: bool = False
    """Whether a space follows every delimiter."""

    def reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        return csv.reader(
            (line + "\n" for line in lines),
            delimiter=self.delimiter,
            quotechar=self.quote,
            quoting=csv.QUOTE_MINIMAL if self.quote else csv.QUOTE_NONE,
            escapechar=self.escape,
            skipinitialspace=self.padded,
            strict=strict,
        )

    def split(self, line: str) -> list[str] | None:
        """None if the line ends inside quotes."""
        marks = (self.quote, self.escape)
        if not (self.padded or any(mark and mark in line for mark in marks)):
            return line.split(self.delimiter)
        reader = self.reader([line, ""])
        cells: list[str] = next(reader)
        return cells if reader.line_num == 1 else None


def read_delimited(blocks: Iterator[TextBlock], request: Request) -> Iterator[RawRows]:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    first = next((block for block in blocks if block.data.strip()), None)
    if first is None:
        return
    dialect, header, first = read_header(first, request)
    parser = _Parser(dialect, header, headers.positions(header, request), request)
    held = None
    for block in itertools.chain([first], blocks):
        if held:
            count = held.line_count + block.line_count
            block = TextBlock(held.data + block.data, held.first_line, count, block.unfinished)
        rows, held = parser.parse(block, is_last=False)
        yield rows
    if held:
        yield parser.parse(held, is_last=True)[0]


def read_header(block: TextBlock, request: Request) -> tuple[Dialect, list[str], TextBlock]:
    """The dialect, the columns' names, and the rest of the block."""
    settings, delimiters = request.settings, request.settings.delimiter or _DELIMITERS
    if block.data.lower().startswith(b"sep=") and block.data[5:6] == b"\n":  # For Excel.
        delimiters, block = settings.delimiter or chr(block.data[4]), block.without_first(1)
    lines = block.lines()[: headers.TITLE_ROWS] or [""]
    if re.fullmatch(r'"[^"]*"( "[^"]*")+', lines[0]):  # As R's write.table has it.
        delimiters = settings.delimiter or " "
    dialects = [Dialect(each, settings.quote, settings.escape, padded=True) for each in delimiters]
    dialect = max(dialects, key=lambda each: _fitness(list(each.reader(lines)), request))
    reader = dialect.reader(lines)
    records, ends = zip(*((cells, reader.line_num) for cells in reader), strict=True)
    if settings.columns:
        header, width = settings.columns, headers.usual_width(records)
        if all(len(cells) != len(header) for cells in records) and len(records) > 1:
            raise LogError(
                f"its rows have {width} values, and input.columns names {len(header)}. "
                "Name every column, or set input.delimiter."
            )
        named = list(map(folded, records[0])) == list(map(folded, header))
        comments = itertools.takewhile(
            lambda line: line.startswith("#") and line.count(dialect.delimiter) < len(header) - 1,
            lines,
        )
        above = ends[0] if named else len(list(comments))
        return dialect._replace(padded=False), header, block.without_first(above)
    at = headers.find_header(records, request)
    line = lines[ends[at] - 1]
    padded = line.count(dialect.delimiter + " ") == line.count(dialect.delimiter) > 0
    header = records[at]
    if headers.has_row_names(header, records[at + 1 :]):
        header = ["", *header]
        if not records[at + 1][:1] or not records[at + 1][0].isdigit():
            request.account.warn(
                "The header has one name fewer than the rows have values, so each row's first "
                "value is taken as R's row name. If it is not, name all in input.columns."
            )
    return dialect._replace(padded=padded), header, block.without_first(ends[at])


def _fitness(records: headers.Records, request: Request) -> tuple[float, ...]:
    """The right delimiter brings out the requested names, or else gives rows of one width."""
    width, columns = headers.usual_width(records), request.settings.columns
    found = max(headers.names_found(cells, request) for cells in records)
    alike = sum(len(cells) == width for cells in records)
    return (width == len(columns) if columns else found * (found > 1), width > 1, alike, width)


@dataclass(frozen=True)
class _Parser:
    dialect: Dialect
    header: list[str]
    positions: dict[str, int | None]
    request: Request

    @property
    def wanted(self) -> list[int]:
        return sorted({at for at in self.positions.values() if at is not None}) or [0]

    def parse(self, block: TextBlock, is_last: bool) -> tuple[RawRows, TextBlock | None]:
        """The rows, and the lines at the end that wait for a closing quote."""
        if (table := self._parse_regular(block)) is not None:
            return self._rows(table, numbered(block.first_line, block.line_count), block), None
        lines, wanted, at = block.lines(), self.wanted, 0
        numbers, records = [], []
        while at < len(lines):
            cells, span = self.dialect.split(lines[at]), 1
            if cells is None:
                cells, span = self._spanning(lines, at, is_last or block.unfinished)
            if not span:
                break
            number = block.first_line + at
            if cells is None or self._is_data(cells):
                is_cut = number + span - 1 == block.unfinished_line
                if cells and self._fits(cells, is_cut):
                    numbers.append(number)
                    records.append([cells[each] if each < len(cells) else "" for each in wanted])
                else:
                    self.request.account.add_broken(number, lines[at], is_cut)
            at += span
        table = pl.DataFrame(records, {str(each): pl.String for each in wanted}, orient="row")
        rows = self._rows(table, np.array(numbers, np.int64), block)
        return rows, block.without_first(at) if at < len(lines) else None

    def _parse_regular(self, block: TextBlock) -> pl.DataFrame | None:
        dialect, data, wanted = self.dialect, block.data, [str(at) for at in self.wanted]
        last_line = data[data.rfind(b"\n", 0, -1) + 1 : -1].decode()
        if dialect.padded or dialect.split(last_line) is None:
            return None
        names = [str(at) for at in range(len(self.header))]
        try:
            parsed = arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                arrow_csv.ParseOptions(
                    delimiter=dialect.delimiter,
                    quote_char=dialect.quote or False,
                    escape_char=dialect.escape or False,
                    newlines_in_values=True,
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                ),
            )
        except pa.ArrowInvalid:
            return None
        table = pl.DataFrame(parsed)
        if table.height != block.line_count:
            return None
        # A row that is blank, or the header again, shows in any column.
        last, name = table.to_series(-1), self.header[self.wanted[-1]]
        suspects = table.filter((last == "") | (last == name)).select(pl.first()).to_series()
        names = ["", self.header[self.wanted[0]]]
        return None if suspects.str.strip_chars("\ufeff ").is_in(names).any() else table

    def _spanning(self, lines: list[str], at: int, is_last: bool) -> tuple[list[str] | None, int]:
        """A row with quoted line breaks, and its count of lines: 0 if more lines may end it."""
        ran_out = False

        def following() -> Iterator[str]:
            nonlocal ran_out
            size = 0
            for index in range(at, len(lines)):
                if size > _LONGEST_QUOTE:
                    return
                size += len(lines[index]) + 1
                yield lines[index]
            ran_out = True

        reader = self.dialect.reader(following(), strict=True)
        try:
            cells = next(reader)
        except csv.Error:
            return None, 0 if ran_out and not is_last else 1
        if not self._fits(cells, False):
            return None, 1
        if self._is_stray(lines[at : at + reader.line_num]):
            return lines[at].split(self.dialect.delimiter), 1
        return cells, reader.line_num

    def _is_stray(self, lines: list[str]) -> bool:
        """Whether two unrelated quotes enclose these lines, which are then rows themselves."""
        plain = [line.split(self.dialect.delimiter) for line in lines if line]
        rows = [cells for cells in plain if len(cells) == len(self.header)]
        if len(rows) < max(2, _MOSTLY * len(plain)):
            return False
        settings = self.request.settings
        clocks = [
            self.positions.get(name) for name in settings.time_columns or [settings.dwell or ""]
        ]
        at = next((each for each in clocks if each is not None), None)
        # A note may have a row's count of commas by chance, but not its tabs, or its time too.
        is_stray = self.dialect.delimiter == "\t" or (
            at is not None and all(re.search(r"\d", cells[at]) for cells in rows)
        )
        if is_stray or at is None:
            taken = "rows of their own" if is_stray else "one value"
            self.request.account.warn(
                f"A quote in {self.request.account.file} encloses lines that look like rows, from "
                f"{quoted(lines[0], 40)} on. They are taken as {taken}. Set input.quote: null if "
                "quotes are ordinary text."
            )
        return is_stray

    def _is_data(self, cells: Sequence[str]) -> bool:
        """Not blank, and not the header again, as in files that were joined."""
        if cells and cells[0].lstrip('\ufeff"').rstrip('"') == self.header[0]:
            return list(cells[1:]) != self.header[1:] and any(map(str.strip, cells))
        return any(map(str.strip, cells))

    def _fits(self, cells: Sequence[str], may_be_cut: bool) -> bool:
        width, settings = len(self.header), self.request.settings
        if len(cells) >= width:
            return not any(map(str.strip, cells[width:]))
        fill = settings.short_rows == "fill" or settings.format == "wide"
        return (fill and not may_be_cut) or not any(self.header[len(cells) :])

    def _rows(self, table: pl.DataFrame, lines: Lines, block: TextBlock) -> RawRows:
        last = len(self.header) - 1
        rows = RawRows(
            table,
            lines,
            is_text=True,
            usual_decimal="," if self.dialect.delimiter == ";" else ".",
            unfinished_line=block.unfinished_line,
            last_column=next((name for name, at in self.positions.items() if at == last), None),
        )
        return headers.at_positions(rows, self.header, self.positions, self.request)
