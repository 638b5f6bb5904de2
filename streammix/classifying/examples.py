"""The sessions that a classifier learns from: a bounded sample, drawn in one read of the store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
import polars as pl
from scipy import sparse

from streammix.classifying.features import Facts, facts_of
from streammix.engines.passes import Data, draws
from streammix.engines.threads import Engine
from streammix.models.covariates import Covariates
from streammix.models.groups import Array
from streammix.store.attribute_values import AttributeValues, user_hashes
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import MemoryBlock, ShardBlock
from streammix.store.rows import NO_LABELS, in_columns, joined_rows, make_rows, take_rows
from streammix_kernels.rows import Rows

_FOLDS, _FOLDS_OF_PLENTY = 5, 3
_PLENTY = 5000  # Sessions a label. A third fewer then predict as well.
# These are fixed, so that the memory setting changes no result.
_MOST_ENTRIES = 2_000_000  # Of labelled sessions: about 100,000 usual ones.
_MOST_WORK = 150_000_000  # Entries times labels, which is what a pass costs.
_MOST_SCORES = 3_000_000  # Sessions times labels; a dozen such arrays are held.
_UNLABELLED_SHARE = 0.4  # Of those limits. The unlabelled only help to place the chains.
_FEWEST_SESSIONS = 25  # For each label, however long they are.
_ENTRIES_A_BLOCK = 2**18
_SALT = 2**43  # Any that other samples do not use.


@dataclass(frozen=True, eq=False)
class Examples:
    """In the order of their hashes. Weights average 1 among the labelled, and among the rest."""

    rows: Rows
    hashes: Array
    users: Array
    facts: Facts
    keys: pl.Series
    parts: Array
    """Each one's number among the sessions of its id; 0 where ids are not split."""

    @property
    def count(self) -> int:
        return int(self.hashes.size)

    @property
    def labels(self) -> Array:
        return self.rows.labels

    @cached_property
    def weights(self) -> Array:
        return self.rows.weights.astype(float)

    def take(self, chosen: Array) -> "Examples":
        rows = take_rows(self.rows, chosen)
        weights = rows.weights / (rows.weights.mean(dtype=float) if chosen.size else 1)
        return Examples(
            make_rows(*rows[:3], weights.astype(np.float32), rows.labels),
            self.hashes[chosen],
            self.users[chosen],
            Facts._make(each[chosen] for each in self.facts),
            self.keys.gather(chosen),
            self.parts[chosen],
        )

    def folds(self, seed: int) -> Array:
        """Each session's. A user's stay together, and each label is spread as evenly as it can be.

        The sessions of a lone user are split after all.
        """
        owners = self.users if self.has_users_to_split else self.hashes
        users, owner, sizes = np.unique(owners, return_inverse=True, return_counts=True)
        rarity = np.argsort(np.argsort(np.bincount(self.labels), kind="stable"))[self.labels]
        rarest = np.full(users.size, rarity.max())
        np.minimum.at(rarest, owner, rarity)
        fold = np.empty(users.size, np.intp)
        order = np.lexsort([draws(users, [_SALT - 1 - seed])[0], -sizes, rarest])
        is_plenty = self.count >= _PLENTY * (self.labels.max() + 1)
        fold[order] = np.arange(users.size) % (_FOLDS_OF_PLENTY if is_plenty else _FOLDS)
        return np.asarray(fold[owner])

    @property
    def has_users_to_split(self) -> bool:
        return bool((self.users != self.users[0]).any())


def draw_examples(dataset: Dataset, design: Covariates, seed: int) -> tuple[Examples, Examples]:
    """The labelled and the unlabelled. A rare label is drawn more often, and weighs less."""
    counts = np.array(list(dataset.labelled.values()), float)
    entries = min(_MOST_ENTRIES, _MOST_WORK / counts.size)
    most = min(entries * dataset.sessions / dataset.entries, _MOST_SCORES / counts.size)
    most = max(most, _FEWEST_SESSIONS * counts.size)
    chances = np.maximum(most / counts.sum(), most / (4 * counts.size * counts))
    chances = np.append(chances, _UNLABELLED_SHARE * most / max(dataset.sessions - counts.sum(), 1))
    draw = partial(
        _draw, chances.clip(max=1), seed, dataset.layout.size, design, dataset.attributes
    )
    dataset.reads.times += 1
    drawn = _joined(list(dataset.engine.map(draw, dataset.blocks)))
    order = np.argsort(drawn.hashes, kind="stable")
    known = drawn.labels[order] >= 0
    return drawn.take(order[known]), drawn.take(order[~known])


def as_data(rows: Rows, columns: int, engine: Engine) -> Data:
    """In blocks for threads. Each has its own sums, so it must be large beside the columns."""
    entries, count = rows.columns.size, rows.offsets.size - 1
    blocks = max(entries // max(_ENTRIES_A_BLOCK, 16 * columns), 1)
    cuts = np.unique(np.linspace(0, count, blocks + 1).astype(int)).tolist()
    whole = MemoryBlock(rows, np.zeros(count, np.uint64))
    return Data([_slice(whole, *each) for each in pairwise(cuts)], engine.local, count, entries)


def _slice(block: MemoryBlock, low: int, high: int) -> MemoryBlock:
    rows, own = block.content, slice(low, high)
    offsets = rows.offsets[low : high + 1]
    content = make_rows(offsets, rows.columns, rows.values, rows.weights[own], rows.labels[own])
    return replace(block, content=content, content_hashes=block.content_hashes[own])


def _draw(
    chances: Array,
    seed: int,
    columns: int,
    design: Covariates,
    values: AttributeValues,
    block: ShardBlock,
) -> Examples:
    """chances: for each label, and last for the unlabelled."""
    rows, hashes, live, shard = block.rows(), block.hashes(), block.live(), block.shard
    labels = rows.labels[live] if rows.labels.size else np.full(live.size, -1, np.int32)
    weights = block.weights_of(live) / chances[labels]
    drawn = (draws(hashes[live], [_SALT ^ seed])[0] < chances[labels]) & (weights > 0)
    chosen = live[drawn]
    own = take_rows(rows._replace(labels=NO_LABELS), chosen)
    own = in_columns(own, block.column_map, columns, merging=block.has_history)
    return Examples(
        make_rows(*own[:3], weights[drawn].astype(np.float32), labels[drawn]),
        hashes[chosen],
        user_hashes(shard)[chosen],
        facts_of(shard, chosen, design, values),
        block.keys(chosen).to_series(),
        shard["part"][chosen] if "part" in shard else np.zeros(chosen.size, np.int32),
    )


def _joined(parts: Sequence[Examples]) -> Examples:
    visits, events, attributes = zip(*(each.facts for each in parts), strict=True)
    return Examples(
        joined_rows([each.rows for each in parts]),
        np.concatenate([each.hashes for each in parts]),
        np.concatenate([each.users for each in parts]),
        Facts(np.concatenate(visits), np.concatenate(events), sparse.vstack(attributes, "csr")),
        pl.concat([each.keys for each in parts]),
        np.concatenate([each.parts for each in parts]),
    )
