"""Finding a log's files."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from streammix import remote
from streammix.errors import LogError
from streammix.logs.folders import FolderSearch
from streammix.logs.lakes.members import TableMember
from streammix.logs.names import names_on
from streammix.logs.side_files import is_marker, is_side_file
from streammix.wording import counted, listed

DOWNLOAD_PREFIX = "streammix-download-"
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class LogFile:
    path: str
    size: int
    version: str
    """Changes whenever the content does."""
    downloads: str | None = None
    """Where a copy of an object may lie while it is read."""
    member: TableMember | None = field(default=None, compare=False)
    """Set if the file belongs to a Delta or Iceberg table."""

    @property
    def partitions(self) -> dict[str, str | None]:
        """Hive columns, from folders named key=value; or those that a table gives the file."""
        if self.member:
            return self.member.constants
        pairs = (folder.partition("=") for folder in self.path.replace("\\", "/").split("/")[:-1])
        return {
            unquote(key): None if value == _HIVE_NULL else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }

    @contextmanager
    def local(self) -> Iterator[Path]:
        """The file on this machine. `path` is its name, and may be in object storage."""
        if not remote.is_remote(self.path):
            yield Path(self.path)
            return
        if self.downloads:
            Path(self.downloads).mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=DOWNLOAD_PREFIX, dir=self.downloads) as folder:
            copy = Path(folder, "log" + "".join(Path(self.path).suffixes[-2:]))
            with remote.reaching(self.path, LogError):
                remote.download(self.path, copy)
            yield copy


def find_files(
    locations: Sequence[str],
    leave_out: Sequence[str] = (),
    downloads: str | None = None,
    *,
    columns: Sequence[str] | None = None,
    note: Callable[[str], None] | None = None,
) -> list[LogFile]:
    """Each location's files in natural order, once each, except those under leave_out.

    columns: those that will be read, so that a change to a table's others changes no version.
    note: is told which files were passed over.
    """
    found: dict[str, LogFile] = {}
    search = FolderSearch([Path(each) for each in leave_out], [])
    for location in locations:
        if remote.is_remote(location):
            files = {each.url: LogFile(*each, downloads) for each in _objects(location, leave_out)}
        else:
            files = _local_files(location, search, columns)
        if not files:
            raise LogError(f"No log files at {location}. Check input.path. {_told(search)}".strip())
        loose = (key for key in files if not files[key].member)
        in_order = sorted(loose, key=lambda key: (natural_order(files[key].path), key))
        for key in [*in_order, *files]:  # A table's files stay in the order of their writing.
            found.setdefault(key, files[key])
    if note and search.passed_over:
        note(_told(search))
    return list(found.values())


def _told(search: FolderSearch) -> str:
    names = sorted({Path(path).name for path in search.passed_over}, key=natural_order)
    count = counted(len(set(search.passed_over)), "file")
    return f"Passed over {count}, as no part of the log: {listed(names, 5)}." if names else ""


def natural_order(text: str) -> list[tuple[str, int]]:
    """A sort key that puts part-2 before part-10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,18})", text)]


def _local_files(
    location: str, search: FolderSearch, columns: Sequence[str] | None
) -> dict[str, LogFile]:
    """By real path, so that a file reached by two names is read once."""
    files, names = {}, None if columns is None else names_on(columns)
    try:
        for each in search.find(location):
            path, member = (each, None) if isinstance(each, Path) else (each.path, each)
            status = path.stat()
            version = member.version(names) if member else str(status.st_mtime_ns)
            files[str(path.resolve())] = LogFile(str(path), status.st_size, version, member=member)
    except OSError as error:
        raise LogError(
            f"Cannot read {error.filename}: {error.strerror}. Check input.path."
        ) from None
    return files


def _objects(location: str, leave_out: Sequence[str]) -> Iterator[remote.RemoteFile]:
    steps = location.split("/")
    plain = next((at for at, step in enumerate(steps) if re.search(r"[*?[]", step)), len(steps))
    with remote.reaching(location, LogError):
        found = remote.list_files("/".join(steps[:plain]))
    for file in found:
        below = file.url.split("/")[plain:]
        if _has_marker(below, steps) or (below and is_side_file(below[-1])):
            continue
        if _matches(below, steps[plain:]) and not file.url.startswith(
            tuple(f"{x}/" for x in leave_out)
        ):
            yield file


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """Whether the patterns match these names, or a folder that holds them."""
    if not (names and patterns):
        return not patterns
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or _matches(names[1:], patterns)
    return fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])


def _has_marker(names: Iterable[str], asked_for: Sequence[str]) -> bool:
    return any(is_marker(name) and name not in asked_for for name in names)
