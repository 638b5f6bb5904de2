"""Bringing each user's sessions together, a bounded number at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streammix.logs.attributes import USER
from streammix.store.attribute_values import Owners, owners_of, user_hashes, user_keys
from streammix.store.row_blocks import ALL_HASHES, ShardBlock
from streammix.store.segments import HashRange
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array


class Piece(NamedTuple):
    block: ShardBlock
    rows: Array


class Members(NamedTuple):
    """Some users' sessions: the rows of the pieces, back to back."""

    pieces: list[Piece]
    users: Owners

    def fact(self, name: str) -> Array:
        return np.concatenate([block.shard[name][rows] for block, rows in self.pieces])

    def ends(self) -> Array:
        return np.concatenate([block.extents()["end"][rows] for block, rows in self.pieces])

    def in_order(self) -> tuple[Array, Array]:
        """The sessions by user, time and id; and where each user's begin in that order."""
        users, is_timed = self.users.codes, "start" in self.pieces[0].block.shard
        times = self.fact("start") if is_timed else np.zeros(users.size)
        order = np.lexsort([times, users])
        opens = np.diff(users[order], prepend=-1) != 0
        moments = np.cumsum(opens | np.append(True, np.diff(times[order]) != 0))
        # Where times run from each session's own start, ids that count up are all that is left.
        tied = np.flatnonzero(np.bincount(moments)[moments] > 1)
        if tied.size:
            keys = Texts.concatenate([block.keys(rows) for block, rows in self.pieces])
            keys = keys.take(order[tied])
            ranks = keys.to_series().rank("ordinal").to_numpy()
            order[tied] = order[tied][np.lexsort([ranks, keys.lengths, moments[tied]])]
        return order, np.flatnonzero(opens)


@dataclass(frozen=True)
class UserGroup:
    """The users whose hashes lie in a range. It travels to a worker."""

    blocks: Sequence[ShardBlock]
    hashes: HashRange = ALL_HASHES

    def members(self) -> Members | None:
        pieces, (first, last) = [], map(np.uint64, self.hashes)
        for block in self.blocks:
            rows, hashes = block.live(), user_hashes(block.shard)
            rows = rows[((hashes >= first) & (hashes <= last))[rows]]
            pieces += [Piece(block, rows)] if rows.size else []
        if not pieces:
            return None
        keys = Texts.concatenate([user_keys(block.shard, rows) for block, rows in pieces])
        return Members(pieces, owners_of(keys))


def user_groups(blocks: Sequence[ShardBlock], sessions: int, size: int) -> list[UserGroup]:
    """Of about `size` sessions. Where a session's id is its user's, a shard has whole users."""
    if USER not in blocks[0].shard:
        return [UserGroup([block]) for block in blocks]
    count = max(math.ceil(sessions / size), 1)
    bounds = [2**64 * number // count for number in range(count + 1)]
    return [UserGroup(blocks, HashRange(bounds[n], bounds[n + 1] - 1)) for n in range(count)]
