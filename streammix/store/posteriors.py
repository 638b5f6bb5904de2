"""Sessions' probabilities of being in each cluster."""

import numpy as np

from streammix.engines.passes import Scores, score
from streammix.store.row_blocks import MemoryBlock, ShardBlock
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, in_columns, take_rows
from streammix_kernels.accelerate import Array
from streammix_kernels.rows import Rows


def session_scores(block: ShardBlock, rows: Array, weights: Array) -> Scores:
    """For these of the block's rows, in rising order, whatever the sessions' own weights."""
    content, hashes = block.rows()._replace(weights=NO_WEIGHTS), block.shard["hash"]
    if 2 * rows.size < hashes.size:
        return score(MemoryBlock(take_rows(content, rows), hashes[rows], block.column_map), weights)
    scores = score(MemoryBlock(content, hashes, block.column_map), weights)
    return scores if rows.size == hashes.size else Scores(*(np.take(x, rows, -1) for x in scores))


def deciding_rows(block: ShardBlock, rows: Array, columns: int) -> Rows:
    """What each of these sessions' posteriors is computed from, in the layout's columns."""
    content = take_rows(block.rows()._replace(weights=NO_WEIGHTS, labels=NO_LABELS), rows)
    return in_columns(content, block.column_map, columns, merging=block.has_history)
