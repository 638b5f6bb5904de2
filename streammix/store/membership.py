"""Rows for a model whose clusters belong to users, or whose weights depend on covariates.

They follow from the shards and from the whole log's levels, so they are made anew by each command
that needs them, and removed when it ends. The store's manifest never lists them.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from streammix.config import Config
from streammix.models.covariates import Covariates
from streammix.models.layout import Layout
from streammix.progress import Progress
from streammix.storage import Storage
from streammix.store.attribute_values import AttributeValues
from streammix.store.attributes import LABEL
from streammix.store.bundle import Bundle, Stamp, write_bundle
from streammix.store.covariate_rows import (
    Entries,
    entries_of,
    find_covariates,
    find_patterns,
    with_entries,
)
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock
from streammix.store.user_rows import UserRows
from streammix.store.users import UserGroup, user_groups
from streammix.wording import counted, quoted
from streammix_kernels.accelerate import Array

_ENTRIES_A_GROUP = 3_000_000  # About 120 MB while they are summed.
_AT_ONCE = 2


class _Written(NamedTuple):
    shard: Stamp | None
    extended: Stamp | None
    rows: int
    entries: int
    labelled: Counter[int]
    new_values: Array
    """For each covariate that has columns, the rows whose value has none."""


@dataclass
class Scratch:
    """Bundles that last as long as a command. What a killed one leaves, the next removes."""

    names: dict[Storage, list[str]] = field(default_factory=dict)

    def opened(self, folder: Storage, stamp: Stamp) -> Bundle:
        self.names.setdefault(folder, []).append(stamp.name)
        return Bundle(folder, stamp)

    def clear(self) -> None:
        for folder, names in self.names.items():
            folder.delete(names)


@dataclass(frozen=True, eq=False)
class Membership:
    whole: Dataset
    """All sessions, at the first order."""
    folder: Storage
    scratch: Scratch
    progress: Progress
    _extended: dict[tuple[Covariates, Stamp], Bundle] = field(default_factory=dict)
    _users: dict[Covariates | None, Dataset] = field(default_factory=dict)

    def __call__(self, dataset: Dataset, per_user: bool, design: Covariates | None) -> Dataset:
        """Listed sessions have neither users nor attributes, and are scored without."""
        attributes = dataset.attributes
        if design and (design.width == 1 or not set(design.names) <= set(attributes.sources)):
            design = None
        if per_user and attributes.user_types:
            if design not in self._users:
                self._users[design] = self._by_user(design)
            return replace(dataset, users=self._users[design])
        if not design or design == dataset.layout.covariates:
            return dataset
        return self._with_covariates(dataset, design)

    def _with_covariates(self, dataset: Dataset, design: Covariates) -> Dataset:
        wanted = [
            each for each in dataset.blocks if (design, each.shard.stamp) not in self._extended
        ]
        extend = partial(_extend, self.folder, design, dataset.attributes)
        written = list(dataset.engine.map(extend, wanted, at_once=_AT_ONCE))
        for block, own in zip(wanted, written, strict=True):
            assert own.extended
            self._extended[design, block.shard.stamp] = self.scratch.opened(
                self.folder, own.extended
            )
        self._warn_of_new_values(design, written, "session")
        blocks = [
            replace(each, extended=self._extended[design, each.shard.stamp], logits=design.width)
            for each in dataset.blocks
        ]
        return replace(dataset, blocks=blocks).in_layout(replace(dataset.layout, covariates=design))

    def _by_user(self, design: Covariates | None) -> Dataset:
        whole, labels = self.whole, list(self.whole.labelled)
        layout: Layout = replace(whole.layout, covariates=design)
        size = max(_ENTRIES_A_GROUP * whole.sessions // whole.entries, 1)
        groups = user_groups(whole.blocks, whole.sessions, size)
        write = partial(
            _write_users, self.folder, UserRows.on(layout, labels, whole.attributes, design)
        )
        written = list(whole.engine.map(write, groups, at_once=_AT_ONCE))
        blocks = [
            ShardBlock(
                shard=self.scratch.opened(self.folder, own.shard),
                mask=None,
                state_map=np.arange(len(layout.states)),
                label_map=None,
                columns=layout,
                extended=self.scratch.opened(self.folder, own.extended) if own.extended else None,
                logits=layout.logits,
                sessions_of=group.blocks[0].shard.stamp if len(group.blocks) == 1 else None,
                user_hashes=group.hashes,
            ).with_labels(labels)
            for group, own in zip(groups, written, strict=True)
            if own.shard
        ]
        self._warn_of_new_values(design, written, "user")
        labelled = sum((own.labelled for own in written), Counter[int]())
        return replace(
            whole,
            blocks=blocks,
            sessions=sum(own.rows for own in written),
            entries=sum(own.entries for own in written),
            labelled={name: labelled[number] for number, name in enumerate(labels)},
            membership=None,
        ).in_layout(layout)

    def _warn_of_new_values(
        self, design: Covariates | None, written: list[_Written], noun: str
    ) -> None:
        used = [each for each in design.listed if each.labels] if design else []
        totals = sum((own.new_values for own in written), np.zeros(len(used), int))
        for covariate, count in zip(used, totals.tolist(), strict=True):
            usual = (
                f"{covariate.centre:.6g}" if covariate.reference is None else covariate.reference
            )
            if count:
                self.progress.warn(
                    f"In {counted(count, noun)}, the covariate {quoted(covariate.name)} is empty "
                    f"or has a value that the model has never seen. It counts as {quoted(usual)}."
                )


def rows_to_fit(dataset: Dataset, config: Config, progress: Progress) -> Dataset:
    """A row for each thing that belongs to a cluster, with any covariates."""
    design, names = None, config.model.covariates
    if names:
        design = find_covariates(dataset.attributes, names, dataset.blocks, dataset.engine)
        for idle in (each.name for each in design.listed if not each.labels):
            progress.warn(
                f"The covariate {quoted(idle)} has no two values that are common enough to "
                "compare, so it changes nothing. Remove it from model.covariates."
            )
    if dataset.membership:
        dataset = dataset.membership(dataset, config.model.per == "user", design)
    rows = dataset.users or dataset
    if not (design := rows.layout.covariates):
        return rows
    design = replace(design, patterns=find_patterns(design, rows.pooled, rows.blocks, rows.engine))
    return rows.in_layout(replace(rows.layout, covariates=design))


def _extend(
    folder: Storage, design: Covariates, attributes: AttributeValues, block: ShardBlock
) -> _Written:
    shard = block.shard
    entries = entries_of(design, attributes, shard, np.arange(shard.length("hash")))
    stamp = write_bundle(folder, "shard", with_entries(shard, entries, design.width))
    return _Written(None, stamp, 0, 0, Counter(), entries.is_new[:, block.live()].sum(axis=1))


def _write_users(folder: Storage, rows: UserRows, group: UserGroup) -> _Written:
    if not (members := group.members()):
        return _Written(None, None, 0, 0, Counter(), np.zeros((), int))
    arrays, entries = rows.shard(members)
    labels = arrays.get(LABEL.name, np.zeros(0, int))
    return _Written(
        shard=write_bundle(folder, "shard", arrays),
        extended=_extension(folder, arrays, entries, rows.design),
        rows=arrays["hash"].size,
        entries=arrays["columns"].size,
        labelled=Counter(labels[labels >= 0].tolist()),
        new_values=entries.is_new.sum(axis=1) if entries else np.zeros((), int),
    )


def _extension(
    folder: Storage, arrays: dict[str, Array], entries: Entries | None, design: Covariates | None
) -> Stamp | None:
    if not (entries and design):
        return None
    return write_bundle(folder, "shard", with_entries(arrays, entries, design.width))
