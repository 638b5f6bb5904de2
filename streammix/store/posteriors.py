"""Sessions' probabilities of being in each cluster. Under `per: user`, they are their users'."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streammix.engines.logits import score_normalised
from streammix.engines.passes import Scores
from streammix.store.attribute_values import owners_of, user_keys
from streammix.store.row_blocks import ShardBlock, Unweighted
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, in_columns, joined_rows, take_rows
from streammix.store.texts import spans
from streammix_kernels.accelerate import Array
from streammix_kernels.rows import Rows


class _Found(NamedTuple):
    block: ShardBlock
    rows: Array


def session_scores(block: ShardBlock, rows: Array, weights: Array) -> Scores:
    """For these of the block's rows, in rising order, whatever the sessions' own weights.

    A user's log-density is shared evenly among the user's sessions, so that these add up to it.
    """
    if not block.owners:
        return _own_scores(block, rows, weights)
    found, places = _users(block, rows)
    posteriors, densities = [np.zeros((len(weights), 0))], [np.zeros(0)]
    for users, own in found:
        posterior, log_density = _own_scores(users, own, weights)
        posteriors.append(posterior)
        densities.append(log_density / users.shard["sessions"][own])
    return Scores(np.hstack(posteriors)[:, places], np.concatenate(densities)[places])


def deciding_rows(block: ShardBlock, rows: Array, columns: int) -> Rows:
    """What each of these sessions' posteriors is computed from, in the layout's columns."""
    if block.owners and rows.size:
        found, places = _users(block, rows)
        return take_rows(joined_rows([deciding_rows(*each, columns) for each in found]), places)
    content = take_rows(block.rows()._replace(weights=NO_WEIGHTS, labels=NO_LABELS), rows)
    return in_columns(content, block.column_map, columns, merging=block.has_history)


def _own_scores(block: ShardBlock, rows: Array, weights: Array) -> Scores:
    count = block.shard.length("hash")
    if 2 * rows.size < count:
        return score_normalised(Unweighted(block).take(rows), weights, block.logits)
    scores = score_normalised(Unweighted(block), weights, block.logits)
    return scores if rows.size == count else Scores(*(np.take(x, rows, -1) for x in scores))


def _users(block: ShardBlock, rows: Array) -> tuple[list[_Found], Array]:
    """The rows of these sessions' users; and each session's place among those, back to back."""
    users = owners_of(user_keys(block.shard, rows))
    found, places, count = [], np.zeros(users.hashes.size, np.int64), 0
    for owner, own, wanted in _by_hash(block, users.hashes):
        same = np.flatnonzero(users.keys.take(wanted).equals(owner.keys(own)))
        same = same[np.argsort(own[same])]
        found.append(_Found(owner, own[same]))
        places[wanted[same]], count = count + np.arange(same.size), count + same.size
    return found, places[users.codes]


def _by_hash(block: ShardBlock, hashes: Array) -> Iterator[tuple[ShardBlock, Array, Array]]:
    """Blocks of users, their rows that have any of these hashes, and which each has."""
    order = np.argsort(hashes)
    needles = hashes[order]
    for owner in block.owners:
        first, last = owner.user_hashes
        near = slice(
            needles.searchsorted(np.uint64(first)), needles.searchsorted(np.uint64(last), "right")
        )
        if near.start < near.stop:
            own, by_hash = owner.shard["hash"], owner.shard["by_hash"]
            starts, ends = (own.searchsorted(needles[near], x, by_hash) for x in ("left", "right"))
            yield owner, by_hash[spans(starts, ends)], np.repeat(order[near], ends - starts)
