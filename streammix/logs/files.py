"""Finding a log's files."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

from streammix.errors import LogError

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class LogFile:
    path: str
    size: int
    version: str
    """Changes whenever the content does."""

    @property
    def partitions(self) -> dict[str, str | None]:
        """Hive columns, from folders named key=value."""
        pairs = (folder.partition("=") for folder in self.path.replace("\\", "/").split("/")[:-1])
        return {
            unquote(key): None if value == _HIVE_NULL else unquote(value)
            for key, equals, value in pairs
            if key and equals
        }

    @contextmanager
    def local(self) -> Iterator[Path]:
        """The file on this machine. `path` is its name, and may be in object storage."""
        yield Path(self.path)


def find_files(locations: Sequence[str], leave_out: str | None = None) -> list[LogFile]:
    """Each location's files in natural order, once each, except those under leave_out."""
    found: dict[Path, LogFile] = {}
    for location in locations:
        paths = _expand(location, leave_out)
        if not paths:
            raise LogError(f"No log files at {location}. Check input.path.")
        for path in sorted(paths, key=lambda path: natural_order(str(path))):
            status = path.stat()
            version = f"{status.st_mtime_ns}"
            found.setdefault(path.resolve(), LogFile(str(path), status.st_size, version))
    return list(found.values())


def natural_order(text: str) -> list[tuple[str, int]]:
    """A sort key that puts part-2 before part-10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,18})", text)]


def _expand(location: str, leave_out: str | None) -> list[Path]:
    if Path(location).is_file():
        return [Path(location)]
    if Path(location).is_dir():
        return list(_files_under(Path(location), leave_out))
    # The config's own folder may have brackets in its name; only what does not exist is a pattern.
    root = next(parent for parent in Path(location).parents if parent.is_dir())
    pattern = str(Path(location).relative_to(root))
    paths: list[Path] = []
    for match in glob.glob(pattern, root_dir=root, recursive=True):  # noqa: PTH207
        path = root / match
        if not (_is_marker(path.name) or (leave_out and path.is_relative_to(leave_out))):
            paths += _files_under(path, leave_out) if path.is_dir() else [path]
    return paths


def _files_under(folder: Path, leave_out: str | None) -> Iterable[Path]:
    for path in folder.iterdir():
        if _is_marker(path.name) or (leave_out and path == Path(leave_out)):
            continue
        if path.is_dir():
            yield from _files_under(path, leave_out)
        else:
            yield path


def _is_marker(name: str) -> bool:
    """Spark and Hadoop leave _SUCCESS, _temporary and .crc files beside the data."""
    return name.startswith(("_", ".")) and "=" not in name
