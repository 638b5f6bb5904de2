"""Text, compressed or not, as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import polars as pl

from streammix.config.text import marked_encoding, western_text
from streammix.errors import LogError
from streammix.logs.formats import json_documents
from streammix.logs.formats.archives import ZIP_MARKS, Unpacked, streams_in
from streammix.logs.rows import BYTES_A_PLACE, Request, spread
from streammix.wording import quoted

LONGEST_LINE = 16 * 2**20
_FIRST_READ, _READ = 2**17, 2**21  # A look at the start of a file should cost little.
_NEVER_IN_TEXT = re.compile(rb"[\x02-\x08\x0e-\x19]|\0ustar")
_UNPACKED_A_PARSED = 16  # About how much faster text is unpacked than parsed.


class TextBlock(NamedTuple):
    data: bytes
    """Every line ends with a line feed."""
    first_line: int
    line_count: int
    unfinished: bool
    """Whether the file ends here, without a line break of its own."""

    @property
    def unfinished_line(self) -> int | None:
        return self.first_line + self.line_count - 1 if self.unfinished else None

    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    def column(self, name: str) -> pl.Series:
        """The lines."""
        parts = pl.Series(name, [self.data.decode()]).str.split("\n")
        return parts.explode(empty_as_null=False)[:-1]

    def without_first(self, lines: int) -> "TextBlock":
        lines = min(lines, self.line_count)
        data = self.data.split(b"\n", lines)[-1]
        return TextBlock(data, self.first_line + lines, self.line_count - lines, self.unfinished)


@dataclass
class Text:
    """A file's text, or that of one member of an archive. It can be read once."""

    source: Unpacked
    head: bytes
    request: Request

    @cached_property
    def encoding(self) -> str | None:
        return marked_encoding(self.head) or self.request.settings.encoding

    @cached_property
    def start(self) -> bytes:
        """Enough to tell the format by, in UTF-8."""
        head = next(_transcoded(iter([self.head]), self.encoding)).removeprefix(codecs.BOM_UTF8)
        return head.split(b"\n", self.request.settings.skip_lines)[-1]

    def chunks(self) -> Iterator[bytes]:
        """As they are stored."""
        chunk = self.head
        while chunk:
            yield chunk
            chunk = self.source.stream.read(_READ)

    def blocks(self, is_json: bool = False) -> Iterator[TextBlock]:
        request, places, skipped = (
            self.request,
            self.source.places,
            self.request.settings.skip_lines,
        )
        is_document = is_json and not skipped and json_documents.is_document(self.start)
        can_seek = self.source.size and not is_document and self.encoding in (None, "utf-8")
        chunks = self._at_places(places) if places and can_seek else self.chunks()
        chunks = _transcoded(chunks, self.encoding)
        pieces = _whole_lines(json_documents.as_lines(chunks) if is_document else chunks)
        line = 1
        for data, unfinished in self._thinned(pieces, places) if places else pieces:
            _check_length(data, line)
            data = data.removeprefix(codecs.BOM_UTF8)
            if not data.isascii():
                data = _as_utf8(data, line, request, declared=bool(self.encoding))
            block = TextBlock(data, line, data.count(b"\n"), unfinished)
            line += block.line_count
            if line - 1 > skipped:
                yield block.without_first(max(skipped + 1 - block.first_line, 0))

    def _at_places(self, places: int) -> Iterator[bytes]:
        """Whole lines from all over the file."""
        starts, stream = range(0, self.source.size or 0, BYTES_A_PLACE), self.source.stream
        if len(starts) <= places:
            yield from self.chunks()
            return
        self.request.account.is_skimmed = True
        for start in spread(starts, places):
            stream.seek(start)
            if start:
                stream.readline(LONGEST_LINE)
            yield stream.read(BYTES_A_PLACE) + stream.readline(LONGEST_LINE)

    def _thinned(
        self, pieces: Iterator[tuple[bytes, bool]], places: int
    ) -> Iterator[tuple[bytes, bool]]:
        """Where no place can be reached at once: all of the start, and then a little of each."""
        room = 2 * places * BYTES_A_PLACE
        for data, unfinished in pieces:
            if room < places * BYTES_A_PLACE and len(data) > BYTES_A_PLACE and not self.source.size:
                self.request.account.is_skimmed = True
                data = data[: data.find(b"\n", len(data) // _UNPACKED_A_PARSED) + 1 or None]
            yield data, unfinished
            if (room := room - len(data)) < 0:
                self.request.account.is_skimmed = True
                return


def texts_in(path: Path, request: Request) -> Iterator[Text]:
    for source in streams_in(path, request):
        text = Text(source, head := source.stream.read(_FIRST_READ), request)
        is_binary = not text.encoding and b"\0" in head[:512] and _NEVER_IN_TEXT.search(head[:512])
        if is_binary or head.startswith((b"PAR1", b"ARROW1", *ZIP_MARKS)):
            raise LogError(
                "not text, Parquet, Arrow or .xlsx. Unpack it if it is an archive, save it in one "
                "of those formats, or leave it out of input.path."
            )
        if head:
            yield text


def _check_length(data: bytes, line: int) -> None:
    if len(data) > LONGEST_LINE and (end := data.find(b"\n")) not in range(LONGEST_LINE + 1):
        raise LogError(
            f"line {line} is longer than the limit of {LONGEST_LINE // 2**20} MB "
            f"({quoted(data[: min(end % len(data), 40)].decode(errors='replace'))}). "
            "Write one row, or one JSON object, a line."
        )


def _transcoded(chunks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    if encoding is None or encoding == "utf-8":
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    for chunk in chunks:
        try:
            yield decoder.decode(chunk).encode()
        except UnicodeError:
            raise LogError(f"the text is not in {encoding}. Check input.encoding.") from None


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[tuple[bytes, bool]]:
    """With line feeds for line breaks. A line that is too long comes at once, and unended."""
    rest, after_return = b"", False
    for chunk in chunks:
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if end := chunk.rfind(b"\n") + 1:
            yield rest + chunk[:end], False
            rest = b""
        rest += chunk[end:]
        if len(rest) > LONGEST_LINE:
            yield rest, True
    if rest := rest.rstrip(b"\x1a\0"):  # DOS ends a file with the one; a crash, with the other.
        yield rest + b"\n", True


def _as_utf8(data: bytes, first_line: int, request: Request, declared: bool) -> bytes:
    """Line by line where need be, so that the result does not depend on where blocks end."""
    if _is_utf8(data):
        return data
    lines = data.split(b"\n")
    for at, line in enumerate(lines):
        if _is_utf8(line):
            continue
        if declared or (text := western_text(line)) is None:
            raise LogError(
                f"line {first_line + at} is not UTF-8 ({quoted(line.decode(errors='replace'))}). "
                "Set input.encoding to the file's own, such as cp1251 or shift_jis."
            )
        lines[at] = text.encode()
    request.account.warn(
        "Some text is not UTF-8, and was read as cp1252 (Western Windows). "
        "Set input.encoding to confirm that, or to name another encoding."
    )
    return b"\n".join(lines)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True
