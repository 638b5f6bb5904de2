"""Finding a log's files."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote

from streammix import remote
from streammix.errors import LogError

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
    locations: Sequence[str], leave_out: Sequence[str] = (), downloads: str | None = None
) -> list[LogFile]:
    """Each location's files in natural order, once each, except those under leave_out."""
    found: dict[str, LogFile] = {}
    for location in locations:
        if remote.is_remote(location):
            files = {each.url: LogFile(*each, downloads) for each in _objects(location, leave_out)}
        else:
            files = _local_files(location, leave_out)
        if not files:
            raise LogError(f"No log files at {location}. Check input.path.")
        for key in sorted(files, key=lambda key: (natural_order(files[key].path), key)):
            found.setdefault(key, files[key])
    return list(found.values())


def natural_order(text: str) -> list[tuple[str, int]]:
    """A sort key that puts part-2 before part-10."""
    return [(word, int(digits or -1)) for word, digits in re.findall(r"(\D*)(\d{0,18})", text)]


def _local_files(location: str, leave_out: Sequence[str]) -> dict[str, LogFile]:
    """By real path, so that a file reached by two names is read once."""
    files = {}
    try:
        for path in _expand(location, [Path(each) for each in leave_out]):
            status = path.stat()
            files[str(path.resolve())] = LogFile(str(path), status.st_size, str(status.st_mtime_ns))
    except OSError as error:
        raise LogError(
            f"Cannot read {error.filename}: {error.strerror}. Check input.path."
        ) from None
    return files


def _expand(location: str, leave_out: Sequence[Path]) -> list[Path]:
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
        hidden = _has_marker(Path(match).parts, Path(pattern).parts)
        if not (hidden or any(path.is_relative_to(each) for each in leave_out)):
            paths += _files_under(path, leave_out) if path.is_dir() else [path]
    return paths


def _files_under(folder: Path, leave_out: Sequence[Path]) -> Iterable[Path]:
    for path in folder.iterdir():
        beside = _is_marker(path.name) or _is_not_a_log(path.name) or _is_output(path)
        if not (beside or path in leave_out):
            yield from _files_under(path, leave_out) if path.is_dir() else [path]


def _objects(location: str, leave_out: Sequence[str]) -> Iterator[remote.RemoteFile]:
    steps = location.split("/")
    plain = next((at for at, step in enumerate(steps) if re.search(r"[*?[]", step)), len(steps))
    with remote.reaching(location, LogError):
        found = remote.list_files("/".join(steps[:plain]))
    for file in found:
        below = file.url.split("/")[plain:]
        if _has_marker(below, steps) or (below and _is_not_a_log(below[-1])):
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
    return any(_is_marker(name) and name not in asked_for for name in names)


def _is_not_a_log(name: str) -> bool:
    """Notes and configs often lie beside the data."""
    beside = name.lower().endswith((".md", ".yaml", ".yml", ".crc", "$folder$"))
    return beside or name.lower() in ("readme", "readme.txt", "thumbs.db", "desktop.ini")


def _is_output(folder: Path) -> bool:
    """Of any streammix command, finished or not."""
    return (folder / "store").is_dir() and any(
        (folder / name).exists() for name in (".lock", "latest.json")
    )


def _is_marker(name: str) -> bool:
    """Spark and Hadoop leave _SUCCESS, _temporary and .crc files beside the data."""
    return name.startswith(("_", ".")) and "=" not in name
