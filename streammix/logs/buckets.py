"""The log files at an address in object storage."""

import re
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

from streammix import remote
from streammix.errors import LogError
from streammix.latest import POINTER, RUN_ID, RUNS
from streammix.logs.side_files import is_marker, is_side_file
from streammix.storage.objects import Listed

_OF_AN_OUTPUT = re.compile(
    rf"(.*)/(store/(manifest\.json|(segment|shard)-[0-9a-f]{{24}}\.bin)$|{RUNS}/{RUN_ID}/)"
)
_OF_A_TABLE = re.compile(r"(.*)/(_delta_log/|\.hoodie/|metadata/[^/]*\.metadata\.json)")


def find_objects(location: str, leave_out: Sequence[str]) -> Iterator[tuple[str, Listed]]:
    steps = location.split("/")
    plain = next((at for at, step in enumerate(steps) if re.search(r"[*?[]", step)), len(steps))
    found = remote.list_files("/".join(steps[:plain]))
    outputs = _roots(_OF_AN_OUTPUT, found)
    own = [f"{root}/{part}" for root in outputs for part in ("store", RUNS, POINTER)]
    unwanted = tuple(f"{each}/" for each in [*leave_out, *own] if not _is_within(location, each))
    tables = _roots(_OF_A_TABLE, found)
    for url, listed in found.items():
        below = url.split("/")[plain:]
        is_hidden = any(is_marker(name) and name not in steps for name in below)
        if is_hidden or (below and is_side_file(below[-1])) or f"{url}/".startswith(unwanted):
            continue
        if _matches(below, steps[plain:]):
            for table in (each for each in tables if _is_within(url, each)):
                raise LogError(
                    f"{table} is a lake table, whose files hold old versions of its rows too, and "
                    "tables are read only from a file system. Mount it, or export it as Parquet."
                )
            yield url, listed


def _roots(pattern: re.Pattern[str], urls: Iterable[str]) -> set[str]:
    return {match[1] for match in map(pattern.match, urls) if match}


def _is_within(url: str, folder: str) -> bool:
    return f"{url}/".startswith(f"{folder}/")


def _matches(names: Sequence[str], patterns: Sequence[str]) -> bool:
    """Whether the patterns match these names, or a folder that holds them."""
    if not (names and patterns):
        return not patterns
    if patterns[0] == "**":
        return _matches(names, patterns[1:]) or _matches(names[1:], patterns)
    return fnmatchcase(names[0], patterns[0]) and _matches(names[1:], patterns[1:])
