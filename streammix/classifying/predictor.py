"""Applying a classifier to rows, a bounded number at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from streammix.classifying.features import (
    Encoder,
    Facts,
    facts_of,
    feature_names,
    lacking_columns,
)
from streammix.classifying.scores import damped, log_softmax
from streammix.engines.passes import RowBlock, project
from streammix.models.classifier import Classifier
from streammix.models.covariates import Covariates
from streammix.models.groups import Array
from streammix.models.layout import Layout
from streammix.store.attribute_values import AttributeValues
from streammix.store.row_blocks import MemoryBlock, ShardBlock
from streammix.store.rows import NO_LABELS, NO_WEIGHTS, take_rows

_CELLS_AT_ONCE = 2**20  # Entries, and sessions times labels; about 40 MB of features and scores.


@dataclass(frozen=True, eq=False)
class Predictor:
    """A classifier in one layout's columns. It travels to workers."""

    labels: tuple[str, ...]
    encoder: Encoder
    bias: Array
    weights: list[Array]
    """For each of the parts, [its features, labels]."""
    scaled_weights: Array
    chain_weights: Array
    """[labels, columns]"""
    chain_weight: float
    damped_chain_weight: float
    design: Covariates
    values: AttributeValues

    @classmethod
    def of(cls, classifier: Classifier, layout: Layout, values: AttributeValues) -> Self:
        design, count = classifier.attributes, len(classifier.features)
        number = {feature: place for place, feature in enumerate(classifier.features)}
        places = [
            np.array([number.get(name, count) for name in names], np.intp)
            for names in feature_names(layout, classifier.units, design)
        ]
        plain, scaled = (
            np.pad(table, ((0, count + 1 - len(table)), (0, 0)))
            for table in (classifier.weights, classifier.scaled_weights)
        )
        stand_ins = classifier.attribute_means * lacking_columns(design, values)
        return cls(
            labels=classifier.labels,
            encoder=Encoder.on(layout, classifier.units),
            bias=classifier.bias + np.einsum("f,fk->k", stand_ins, plain[places[-1]]),
            weights=[plain[own] for own in places],
            scaled_weights=scaled[places[0]],
            chain_weights=classifier.chains.weights(layout),
            chain_weight=classifier.chain_weight,
            damped_chain_weight=classifier.damped_chain_weight,
            design=design,
            values=values,
        )

    def columns(self, block: ShardBlock, rows: Array) -> list[pl.Series]:
        """The assignments' columns for these of the block's rows."""
        facts = facts_of(block.shard, rows, self.design, self.values)
        found = np.ascontiguousarray(self.probabilities(block, rows, facts).T)
        labels = pl.Series("predicted_label", self.labels, pl.String)
        return [
            labels.gather(found.argmax(axis=0)),
            pl.Series("predicted_probability", found.max(axis=0)),
            *map(pl.Series, (f"probability_{label}" for label in self.labels), found),
        ]

    def probabilities(self, block: RowBlock, rows: Array, facts: Facts) -> Array:
        """[rows, labels]. A session's own label and weight play no part."""
        content = block.rows()._replace(weights=NO_WEIGHTS, labels=NO_LABELS)
        encoder, found = (
            self.encoder.mapped(block.column_map),
            np.empty((rows.size, self.bias.size)),
        )
        cells = np.cumsum(content.split().lengths(rows) + self.bias.size)
        starts = np.flatnonzero(np.diff(cells // _CELLS_AT_ONCE, prepend=-1)).tolist()
        for own in map(slice, starts, [*starts[1:], None]):
            chunk = MemoryBlock(take_rows(content, rows[own]), rows[own], block.column_map)
            parts = encoder.parts(chunk.rows(), Facts._make(each[own] for each in facts))
            route, pace, extent, attributes = self.weights
            scores = self.bias + parts.route @ route + parts.pace @ pace
            scores += np.einsum("sf,fk->sk", parts.extent, extent, dtype=float)
            scores += parts.attributes @ attributes
            scores += parts.route @ self.scaled_weights / parts.route_lengths()[:, None]
            # With each label's scores together, sums over the labels run along whole arrays.
            scores, chains = np.asfortranarray(scores), project(chunk, self.chain_weights).T
            scores += self.chain_weight * log_softmax(chains)
            scores += self.damped_chain_weight * damped(chains)
            found[own] = np.exp(log_softmax(scores))
        return found
