"""Reading the attributes of a shard's sessions, from the shard itself or from a table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.config import Config
from streammix.config.attributes import AttributeSettings
from streammix.logs import ids
from streammix.logs.attributes import USER, common_type, stored_name, typed, user_type_name
from streammix.storage import Storage
from streammix.store import carried
from streammix.store.attribute_tables import Matches, find_keys
from streammix.store.bundle import Bundle
from streammix.store.manifest import FileEntry, Manifest
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array

_LARGEST = 1e100  # More is a stand-in for no value, and its square could overflow.


class Values(NamedTuple):
    """One attribute of some sessions."""

    listed: pl.Series
    codes: Array
    """Each session's place in that list."""

    def series(self) -> pl.Series:
        return self.listed.gather(self.codes)

    def numbers(self) -> Array:
        """NaN where a value is empty, or as good as infinite."""
        numbers = self.listed.cast(pl.Float64).to_numpy()
        return np.asarray(np.where(np.abs(numbers) < _LARGEST, numbers, np.nan)[self.codes])


class Owners(NamedTuple):
    """Some sessions' distinct ids, or those of their users."""

    keys: Texts
    hashes: Array
    codes: Array
    """Each session's place among them."""


def session_keys(shard: Bundle, rows: Array) -> Texts:
    bounds = shard["key_offsets"]
    return Texts.from_packed(bounds[rows], bounds[rows + 1], shard["key_bytes"])


def user_hashes(shard: Bundle) -> Array:
    """For each row. Without a column for users, a session's id is its user's."""
    return np.asarray(shard["user_hash"][shard[USER]]) if USER in shard else shard["hash"]


def user_keys(shard: Bundle, rows: Array) -> Texts:
    if USER in shard:
        return carried.listed_texts(shard, USER, shard[USER][rows])
    return session_keys(shard, rows)


def owners_of(keys: Texts) -> Owners:
    interned = keys.intern()
    return Owners(interned.distinct, interned.hashes, interned.codes)


@dataclass(frozen=True)
class Table:
    by_user: bool
    segments: tuple[Bundle, ...]


@dataclass(frozen=True)
class Source:
    settings: AttributeSettings
    type: str
    table: Table | None = None

    @property
    def is_numeric(self) -> bool:
        """A flag is a number too."""
        return self.type.startswith(("Int", "UInt", "Float", "Boolean"))


@dataclass(frozen=True)
class AttributeValues:
    """Where a data set's attributes are. It travels to workers."""

    sources: dict[str, Source] = field(default_factory=dict)
    user_types: dict[str, str] = field(default_factory=dict)
    """Of the columns that identify a user; none if users are not known."""
    weight: str | None = None
    """Its column."""

    @classmethod
    def of(cls, folder: Storage, manifest: Manifest, config: Config) -> "AttributeValues":
        source = config.input
        sources = _sources(source.attributes, manifest.files, None)
        for settings, entry in zip(source.attribute_tables, manifest.tables, strict=True):
            segments = (Bundle(folder, own.stamp) for file in entry.files for own in file.segments)
            table = Table(entry.by_user, tuple(segments))
            sources |= _sources(settings.attributes, entry.files, table)
        users = {}
        for name in config.user_columns:
            if source.has_own_user:
                found = _types(manifest.files, user_type_name(name))
            else:
                found = [file.id_types[name] for file in manifest.files if file.id_types]
            users[name] = ids.common_type(found) if found else "String"
        return cls(sources, users, source.weight)

    def read(
        self, shard: Bundle, rows: Array, names: Iterable[str] | None = None
    ) -> Iterator[tuple[str, Values]]:
        looked_up: dict[int, tuple[Owners, Matches]] = {}
        for name in self.sources if names is None else names:
            source, stored = self.sources[name], stored_name(name)
            if table := source.table:
                if id(table) not in looked_up:
                    owners = owners_of((user_keys if table.by_user else session_keys)(shard, rows))
                    matches = find_keys(owners.keys, owners.hashes, table.segments)
                    looked_up[id(table)] = owners, matches
                yield name, _from_table(source, stored, table, *looked_up[id(table)])
            elif source.settings.picks:
                yield (
                    name,
                    _picked(source, carried.listed_texts(shard, stored), shard[stored][rows]),
                )
            else:
                yield name, _computed(source, shard[stored][rows], np.arange(rows.size))


def _sources(
    attributes: dict[str, AttributeSettings], files: list[FileEntry], table: Table | None
) -> dict[str, Source]:
    found = {}
    for name, settings in attributes.items():
        unseen = {"any": "Boolean"}.get(settings.reduce, "String" if settings.picks else "Float64")
        found[name] = Source(
            settings, common_type(_types(files, stored_name(name)) or [unseen]), table
        )
    return found


def _types(files: list[FileEntry], name: str) -> list[str]:
    return [file.attribute_types[name] for file in files if name in file.attribute_types]


def _picked(source: Source, texts: Texts, codes: Array) -> Values:
    listed = texts.to_series()
    return Values(typed(listed.set(listed == "", None), source.type), codes)


def _computed(source: Source, numbers: Array, codes: Array) -> Values:
    listed = pl.Series(numbers, nan_to_null=True)
    return Values(listed.cast(getattr(pl, source.type), strict=False), codes)


def _from_table(source: Source, name: str, table: Table, owners: Owners, found: Matches) -> Values:
    """A key that the table lacks has a sum of 0, is false under `any`, and is otherwise empty."""
    segments, reduction = table.segments, source.settings.reduce
    parts = [
        carried.Decoder(segments[place], place, name).take(segments[place][name][rows])
        for place, rows in found.places
    ]
    values = (
        np.concatenate(parts) if parts else np.zeros(0, int if source.settings.picks else float)
    )
    values = carried.reduced(values[found.order], found.firsts, reduction)
    if source.settings.picks:
        codes = np.zeros(owners.hashes.size, np.int32)
        codes[found.keys], texts = carried.resolved(values, segments, name)
        return _picked(source, texts, codes[owners.codes])
    numbers = np.full(owners.hashes.size, 0 if reduction in ("sum", "any") else np.nan, float)
    numbers[found.keys] = values
    return _computed(source, numbers, owners.codes)
