"""Finding a log's files."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from streammix import remote
from streammix.disk import cannot_write
from streammix.errors import LogError, UnavailableError
from streammix.logs.buckets import find_objects
from streammix.logs.folders import FolderSearch
from streammix.logs.lakes.members import TableMember
from streammix.logs.names import names_on
from streammix.storage.cache import WorkerDisk
from streammix.wording import counted, listed_paths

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
    modified: str | None = None
    """An object's time, which release 0.1.0 took as its version."""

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
            with _unchanged(Path(self.path)):
                yield Path(self.path)
            return
        with ExitStack() as stack:
            try:
                if downloads := WorkerDisk.downloads or self.downloads:
                    Path(downloads).mkdir(parents=True, exist_ok=True)
                folder = TemporaryDirectory(None, DOWNLOAD_PREFIX, downloads, True)
                ending = re.sub(r"[^\w.]", "_", "".join(Path(self.path).suffixes[-2:]))
                copy = Path(stack.enter_context(folder), f"log{ending}")
                remote.download(self.path, copy)
            except OSError as error:  # It would be blamed on the log.
                raise cannot_write(error, downloads or "the temporary folder") from None
            yield copy


@contextmanager
def _unchanged(path: Path) -> Iterator[None]:
    """A reader may open a file many times, and must not mix two files or blame a sound one."""
    try:
        before = path.stat()
    except FileNotFoundError:
        cure = "Run again; on Dask, the workers must see the log at the same path."
        raise UnavailableError(f"{path} was listed, but is not there to be read. {cure}") from None

    def check(has_failed: bool) -> None:
        with suppress(FileNotFoundError):
            now = path.stat()
            is_as_it_was = (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)
            has_only_grown = now.st_size > before.st_size and not has_failed
            if now.st_ino == before.st_ino and (is_as_it_was or has_only_grown):
                return
        raise UnavailableError(f"{path} changed while it was read. Run again.") from None

    try:
        yield
    except BaseException as error:  # A panic in Polars is no Exception.
        if isinstance(error, Exception) or type(error).__name__ == "PanicException":
            check(has_failed=True)
        raise
    check(has_failed=False)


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
            files = {
                url: LogFile(url, each.size, each.tag, downloads, modified=str(each.modified))
                for url, each in find_objects(location, leave_out)
            }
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
    return f"Passed over {count}, as no part of the log: {listed_paths(names, 5)}." if names else ""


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
