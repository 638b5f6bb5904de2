"""A finished run, and the inventory that says whether it is still whole."""

import json
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, partial
from pathlib import PureWindowsPath
from typing import NamedTuple

from streammix.engines.threads import Engine
from streammix.latest import RUN_ID
from streammix.storage import Storage

INVENTORY = ".files.json"
TABLE_PART = re.compile(r"\w+/part-\d+\.parquet")
"""The files that grow with the log."""
_USUAL_NAME = re.compile(
    rf"{TABLE_PART.pattern}|(model|summary|inputs|candidates/\d+|\.files)\.json"
    r"|report\.html|intervals\.parquet"
)


class Written(NamedTuple):
    size: int
    checksum: str


@dataclass(frozen=True)
class StoredRun:
    name: str
    files: Storage

    @cached_property
    def inventory(self) -> dict[str, Written | None] | None:
        """None if it cannot be read. Release 0.1.0 listed only names, and those of folders too."""
        try:
            listed = json.loads(self.files.read(INVENTORY))
            if isinstance(listed, list):
                found: dict[str, Written | None] = {x: None for x in listed if "." in x}
            else:
                found = {name: Written(**facts) for name, facts in listed.items()}
            return found if found and all(map(_is_inside, found)) else None
        except (FileNotFoundError, ValueError, TypeError, AttributeError):
            return None

    def own_files(self, present: Iterable[str]) -> list[str]:
        """Those of these that streammix wrote, with the inventory last."""
        own = self.inventory.__contains__ if self.inventory else _USUAL_NAME.fullmatch
        return [name for name in present if own(name) and name != INVENTORY] + [INVENTORY]

    def holds(self, name: str) -> bool:
        """A file or a folder, by the inventory, so that a lost one still counts."""
        names = self.inventory or self.files.sizes()
        return any(each.partition("/")[0] == name for each in names)

    def lost(self, sizes: Mapping[str, int]) -> list[str]:
        """What is missing or of another size; much cheaper to tell than `damage`."""
        if not self.inventory:
            return [INVENTORY]
        return [
            name
            for name, written in self.inventory.items()
            if name not in sizes or (written and written.size != sizes[name])
        ]

    def is_intact(self, name: str) -> bool:
        return _is_intact(self.files, (name, (self.inventory or {}).get(name)))

    def damage(self, engine: Engine) -> list[str]:
        """The files that are not as they were written. This reads them all."""
        if lost := self.lost(self.files.sizes()):
            return lost
        listed = list((self.inventory or {}).items())
        verdicts = engine.map(partial(_is_intact, self.files), listed)
        return [name for (name, _), is_sound in zip(listed, verdicts, strict=True) if not is_sound]


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}Z-{secrets.token_hex(3)}"


def is_run_id(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(RUN_ID, name))


def write_inventory(files: Storage) -> None:
    sizes = dict(sorted(files.sizes().items()))
    listed = {
        name: Written(sizes[name], checksum)._asdict()
        for name, checksum in zip(sizes, files.map(files.checksum_as_written, sizes), strict=True)
    }
    files.write(INVENTORY, json.dumps(listed).encode())


def pointer_json(run_id: str, **more: object) -> bytes:
    return json.dumps({"run": run_id, "path": f"runs/{run_id}", **more}).encode() + b"\n"


def worth_keeping(earlier: Iterable[StoredRun], count: int) -> list[StoredRun]:
    """From the newest on, until so many are whole: a damaged run displaces no good one."""
    kept = []
    for run in earlier:
        if count <= 0:
            break
        kept.append(run)
        count -= not run.lost(run.files.sizes())
    return kept


def _is_intact(files: Storage, listed: tuple[str, Written | None]) -> bool:
    name, written = listed
    try:
        return files.checksum(name) == written.checksum if written else files.exists(name)
    except OSError:
        return False


def _is_inside(name: str) -> bool:
    path = PureWindowsPath(name)  # It knows both kinds of slash.
    return not path.anchor and ".." not in path.parts
