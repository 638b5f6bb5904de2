"""Text files, compressed or not, as blocks of whole lines in UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from streammix.config.text import marked_encoding, western_text
from streammix.errors import LogError
from streammix.logs.files import natural_order
from streammix.logs.rows import Request
from streammix.wording import quoted

LONGEST_LINE = 16 * 2**20
_FIRST_READ, _READ = 2**17, 2**21  # A look at the start of a file should cost little.
_OPENERS: dict[tuple[bytes, ...], Callable[[Path], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda path: pa.input_stream(str(path), "zstd"),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}
_NEVER_IN_TEXT = re.compile(rb"[\x02-\x08\x0e-\x19]|\0ustar")
ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")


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

    def without_first(self, lines: int) -> "TextBlock":
        lines = min(lines, self.line_count)
        data = self.data.split(b"\n", lines)[-1]
        return TextBlock(data, self.first_line + lines, self.line_count - lines, self.unfinished)


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def texts_in(path: Path, request: Request) -> Iterator[tuple[str, Iterator[TextBlock]]]:
    """The name and the blocks of the file's text, or of each text in an archive."""
    mark = first_bytes(path)
    if not mark.startswith(ZIP_MARKS):
        opener = next((each for marks, each in _OPENERS.items() if mark.startswith(marks)), None)
        with closing(opener(path) if opener else path.open("rb")) as stream:
            yield request.account.file, _blocks(stream, request)
        return
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if _holds_data(each)]
        name = request.account.file
        for member in sorted(members, key=lambda each: natural_order(each.filename)):
            if member.flag_bits & 1:
                raise LogError("the archive has a password. Unpack it first.")
            request.account.file = f"{name}/{member.filename}" if len(members) > 1 else name
            with archive.open(member) as stream:
                yield member.filename, _blocks(stream, request)


def _holds_data(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = any(part.startswith(("_", ".")) for part in path.parts)
    return not (member.is_dir() or hidden or path.stem.lower() in ("readme", "license"))


def _blocks(stream: IO[bytes], request: Request) -> Iterator[TextBlock]:
    head = stream.read(_FIRST_READ)
    encoding = marked_encoding(head) or request.settings.encoding
    is_binary = not encoding and b"\0" in head[:512] and _NEVER_IN_TEXT.search(head[:512])
    if is_binary or head.startswith((b"PAR1", b"ARROW1", *ZIP_MARKS)):
        raise LogError(
            "not text, Parquet, Arrow or .xlsx. Unpack it if it is an archive, save it in one of "
            "those formats, or leave it out of input.path."
        )
    line, skipped = 1, request.settings.skip_lines
    for data, unfinished in _whole_lines(_transcoded(head, stream, encoding)):
        if len(data) > LONGEST_LINE and (end := data.find(b"\n")) not in range(LONGEST_LINE + 1):
            raise LogError(
                f"line {line} is longer than the limit of {LONGEST_LINE // 2**20} MB "
                f"({quoted(data[: min(end % len(data), 40)].decode(errors='replace'))}). "
                "Write one row, or one JSON object, a line."
            )
        data = data.removeprefix(codecs.BOM_UTF8)
        if not data.isascii():
            data = _as_utf8(data, line, request, declared=bool(encoding))
        block = TextBlock(data, line, data.count(b"\n"), unfinished)
        line += block.line_count
        if line - 1 > skipped:
            yield block.without_first(max(skipped + 1 - block.first_line, 0))


def _transcoded(chunk: bytes, stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    decoder = (
        None if encoding in (None, "utf-8") else codecs.getincrementaldecoder(encoding or "")()
    )
    while chunk:
        try:
            yield decoder.decode(chunk).encode() if decoder else chunk
        except UnicodeError:
            raise LogError(f"the text is not in {encoding}. Check input.encoding.") from None
        chunk = stream.read(_READ)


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
