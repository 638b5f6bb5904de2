"""The streams of bytes in a file: itself, unpacked if need be, or each member of a zip."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import pyarrow as pa

from streammix.errors import LogError
from streammix.logs.files import natural_order
from streammix.logs.rows import Request, spread
from streammix.logs.side_files import is_marker, is_side_file, is_worth_telling
from streammix.wording import listed_paths

ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_OPENERS: dict[tuple[bytes, ...], Callable[[IO[bytes]], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"): lambda file: pa.input_stream(file, "zstd"),
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ",): lzma.open,
}


class Unpacked(NamedTuple):
    name: str
    stream: IO[bytes]
    size: int | None
    """Given only where any place in the stream can be reached at once."""
    places: int | None
    """This stream's share of the request's places."""


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def streams_in(path: Path, request: Request) -> Iterator[Unpacked]:
    account, mark = request.account, first_bytes(path)
    if not mark.startswith(ZIP_MARKS):
        with path.open("rb") as file, closing(_unpacked(file, mark)) as stream:
            size = path.stat().st_size if stream is file else None
            yield Unpacked(account.file, stream, size, request.places)
        return
    with zipfile.ZipFile(path) as archive:
        name, members = account.file, _members(archive, request)
        chosen = spread(members, request.places or len(members))
        account.is_skimmed |= len(chosen) < len(members)
        for member in chosen:
            if member.flag_bits & 1:
                raise LogError("the archive has a password. Unpack it first.")
            account.file = f"{name}/{member.filename}" if len(members) > 1 else name
            packed: Any = archive.open(member)
            with packed, closing(_unpacked(packed, packed.peek(8))) as stream:
                places = request.places and request.places // len(chosen)
                yield Unpacked(member.filename, stream, None, places)


def _unpacked(file: IO[bytes], mark: bytes) -> Any:
    opener = next((each for marks, each in _OPENERS.items() if mark.startswith(marks)), None)
    return opener(file) if opener else file


def _members(archive: zipfile.ZipFile, request: Request) -> list[zipfile.ZipInfo]:
    members, beside = [], []
    for member in sorted(archive.infolist(), key=lambda each: natural_order(each.filename)):
        path = PurePosixPath(member.filename)
        if member.is_dir() or any(map(is_marker, path.parts)):
            continue
        if not is_side_file(path.name):
            members.append(member)
        elif is_worth_telling(path.name):
            beside.append(member.filename)
    if beside:
        request.account.warn(f"Passed over in an archive, as no logs: {listed_paths(beside, 5)}.")
    return members
