"""Passes for weights whose first `width` columns are logits, which need normalising row by row.

The normaliser is the log-density of a mixture with those weights alone, so the same kernel gives
it. With a width of 1, the weights are log-probabilities already.
"""

from dataclasses import dataclass, replace

import numpy as np

from streammix.engines.passes import Data, Expectation, RowBlock, Scores, expect, score
from streammix_kernels.accelerate import Array
from streammix_kernels.rows import SplitRows


@dataclass(frozen=True, eq=False)
class _Unlabelled:
    block: RowBlock

    @property
    def column_map(self) -> Array | None:
        return self.block.column_map

    def rows(self) -> SplitRows:
        rows = self.block.rows().split()
        return rows._replace(labels=rows.labels[:0])

    def hashes(self) -> Array:
        return self.block.hashes()


def expect_priors(data: Data, weights: Array, bounds: Array, width: int) -> Expectation:
    """As if nothing but each row's covariates were known."""
    blocks = [_Unlabelled(block) for block in data.blocks]
    return expect(replace(data, blocks=blocks), _only_logits(weights, width), bounds)


def score_priors(block: RowBlock, weights: Array, width: int) -> Scores:
    return score(_Unlabelled(block), _only_logits(weights, width))


def expect_normalised(data: Data, weights: Array, bounds: Array, width: int) -> Expectation:
    found = expect(data, weights, bounds)
    if width > 1:
        found.log_likelihood[...] -= expect_priors(data, weights, bounds, width).log_likelihood
    return found


def score_normalised(block: RowBlock, weights: Array, width: int) -> Scores:
    found = score(block, weights)
    if width > 1:
        found.log_density[...] -= score_priors(block, weights, width).log_density
    return found


def _only_logits(weights: Array, width: int) -> Array:
    logits = np.zeros_like(weights)
    logits[:, :width] = weights[:, :width]
    return logits
