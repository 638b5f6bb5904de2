"""The store's table of contents. Replacing it is what commits a change."""

import json
import secrets
from typing import Any

from pydantic import BaseModel, ValidationError
from xxhash import xxh3_128_hexdigest

from streammix.errors import StoreError
from streammix.storage import Storage
from streammix.store.bundle import DamagedStoreError, Stamp

FORMAT_VERSION = 2
NAME = "manifest.json"


class SegmentEntry(BaseModel):
    stamp: Stamp
    events: int
    keys: int
    earliest: int | float | None = None
    latest: int | float | None = None
    """Integers are nanoseconds, and floats are seconds."""
    step: int = 0
    """The common divisor of the differences between integer times."""
    calendar: bool = False


class FileEntry(BaseModel):
    path: str
    size: int
    version: str
    segments: list[SegmentEntry] = []
    id_types: dict[str, str] = {}
    attribute_types: dict[str, str] = {}
    set_aside: dict[str, int] = {}
    examples: list[dict[str, Any]] = []
    warnings: list[str] = []
    matched: list[str] | None = None
    """The filters that a row met. Release 0.1.0 did not record them."""

    @property
    def identity(self) -> tuple[str, int, str]:
        return self.path, self.size, self.version


class TableEntry(BaseModel):
    """One of input.attribute_tables."""

    fingerprint: str
    by_user: bool
    files: list[FileEntry]


class PackEntry(BaseModel):
    """A run of small segments, joined."""

    members: str
    """A fingerprint of their names."""
    first: int
    count: int
    segment: SegmentEntry


class ShardEntry(BaseModel):
    """The counts are of live rows."""

    stamp: Stamp
    mask: Stamp | None = None
    rows: int
    sessions: int
    visits: int
    events: int
    weight: float | None = None
    """The total, if sessions have weights."""
    labelled: dict[str, int]
    set_aside: dict[str, int]


class Horizon(BaseModel, frozen=True):
    """Limits that follow the end of the log, in the segments' units."""

    window_start: int | float | None = None
    window_end: int | None = None
    """Set only where stray times follow the log's true end."""
    open_after: int | float | None = None


class Manifest(BaseModel):
    read_fingerprint: str
    """Of the settings that decide the segments."""
    reduce_fingerprint: str
    """Of the settings that decide the shards."""
    findings: dict[str, Any]
    files: list[FileEntry]
    shards: list[ShardEntry]
    kept_states: list[str] | None
    """The choice of states.top, pinned until a rebuild."""
    horizon: Horizon
    resolution: float
    sample_below: int
    """Sessions with a hash below this keep their visits, as examples."""
    events_at_build: int
    warnings: list[str] = []
    """About the log as a whole."""
    spares_exits: bool = False
    """Whether every shard counts the visits that the rules keep from being the last."""
    has_extents: bool = False
    """Whether every shard has its sessions' times and numbers of events."""
    tables: list[TableEntry] = []
    packs: list[PackEntry] = []

    @property
    def segments(self) -> list[SegmentEntry]:
        return [segment for file in self.files for segment in file.segments]

    @property
    def packed_segments(self) -> list[SegmentEntry]:
        """The same events in the same order, with packs in place of their members."""
        return with_packs(self.segments, self.packs)

    @property
    def table_files(self) -> list[FileEntry]:
        return [file for table in self.tables for file in table.files]

    def digest(self) -> str:
        """Equal for two stores of the same events under the same settings."""
        files = [
            [*file.identity, *(segment.stamp.checksum for segment in file.segments)]
            for file in self.files + self.table_files
        ]
        return fingerprint(
            [self.read_fingerprint, self.reduce_fingerprint, self.kept_states, files]
        )

    def stamps(self) -> list[Stamp]:
        masks = [shard.mask for shard in self.shards if shard.mask]
        segments = self.segments + [each for file in self.table_files for each in file.segments]
        segments += [pack.segment for pack in self.packs]
        return [entry.stamp for entry in segments] + [s.stamp for s in self.shards] + masks


def with_packs(segments: list[SegmentEntry], packs: list[PackEntry]) -> list[SegmentEntry]:
    found, done = [], 0
    for pack in packs:
        found += [*segments[done : pack.first], pack.segment]
        done = pack.first + pack.count
    return found + segments[done:]


def fingerprint(settings: Any) -> str:
    return xxh3_128_hexdigest(json.dumps(settings, sort_keys=True).encode())


def parse_manifest(content: bytes, folder: Storage) -> Manifest:
    path = folder.where(NAME)
    try:
        document = json.loads(content)
        version = document.pop("format_version")
        if version <= FORMAT_VERSION and document.pop("checksum") == fingerprint(document):
            return Manifest.model_validate(document)
    except (ValueError, ValidationError, KeyError, TypeError, AttributeError):
        version = FORMAT_VERSION
    if version > FORMAT_VERSION:
        raise StoreError(
            f"The store {folder} has format version {version}, and this streammix reads up to "
            f"{FORMAT_VERSION}. Upgrade streammix, or choose another output folder."
        )
    raise DamagedStoreError(f"The store's file {path} has been altered.")


def manifest_json(manifest: Manifest) -> bytes:
    # No two commits are alike, even of one manifest, so none can pass for an earlier one.
    content = manifest.model_dump(mode="json") | {"commit": secrets.token_hex(12)}
    document = {"format_version": FORMAT_VERSION, "checksum": fingerprint(content), **content}
    return json.dumps(document).encode()
