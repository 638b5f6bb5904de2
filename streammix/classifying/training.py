"""Fitting a classifier: each member on each fold, their blend, and then each on all labels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from streammix.classifying.blend import CHAINS, Blend
from streammix.classifying.chains import ChainFitter
from streammix.classifying.examples import Examples, draw_examples
from streammix.classifying.features import Encoder, Parts, feature_names
from streammix.classifying.scores import damped, log_softmax
from streammix.classifying.views import FeatureTable, Regression
from streammix.config import Config
from streammix.errors import LogError
from streammix.models.classifier import Classifier, Feature
from streammix.models.covariates import Covariates
from streammix.models.groups import Array
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.store.covariate_rows import find_covariates
from streammix.store.dataset import Dataset
from streammix.wording import quoted

_DECIMALS = 8  # Of a saved weight.


@dataclass(frozen=True, eq=False)
class Trained:
    classifier: Classifier
    influence: dict[str, float]
    held_out: Array
    """[labelled, labels]: log-probabilities, from members and a blend that never saw the fold."""
    chains_held_out: Array
    attributes_held_out: Array | None
    """The scores from the attributes alone."""


@dataclass(frozen=True, eq=False)
class Training:
    model: Model
    dataset: Dataset
    """With the model's contexts."""
    config: Config
    design: Covariates
    labelled: Examples
    unlabelled: Examples

    @classmethod
    def on(cls, dataset: Dataset, model: Model, config: Config) -> "Training":
        dataset, design = dataset.remembering(model), Covariates(())
        if names := config.evidence:
            design = find_covariates(dataset.attributes, names, dataset.blocks, dataset.engine)
            design = Covariates(tuple(each for each in design.listed if each.labels))
        labelled, unlabelled = draw_examples(dataset, design, config.fit.seed)
        counts = np.bincount(labelled.labels, minlength=len(dataset.labelled))
        for label in np.flatnonzero(counts == 0)[:1]:
            raise LogError(
                f"No session with the label {quoted(list(dataset.labelled)[label])} has any "
                "weight. Check input.weight, or list that label in input.unlabelled."
            )
        return cls(model, dataset, config, design, labelled, unlabelled)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(self.dataset.labelled)

    @cached_property
    def folds(self) -> Array:
        return self.labelled.folds(self.config.fit.seed)

    @cached_property
    def chains(self) -> ChainFitter:
        layout, engine, seed = self.dataset.layout, self.dataset.engine, self.config.fit.seed
        return ChainFitter(
            self.model, layout, self.labels, self.labelled, self.unlabelled, engine, seed
        )

    @cached_property
    def table(self) -> FeatureTable:
        return FeatureTable.of(self.parts(self.labelled), len(self.labels))

    @cached_property
    def features(self) -> list[Feature]:
        names = list(chain(*feature_names(self.dataset.layout, self._units, self.design)))
        return [names[place] for place in self.table.kept]

    def parts(self, examples: Examples) -> Parts:
        return Encoder.on(self.dataset.layout, self._units).parts(examples.rows, examples.facts)

    def run(self, progress: Progress) -> Trained:
        examples, views = self.labelled, self.table.views()
        names, everything = [*views, CHAINS], np.ones(examples.count, bool)
        progress.begin("Cross-validating the classifier", len(names))
        scores, tables = np.empty((len(names), examples.count, len(self.labels))), []
        for member, view in enumerate(views.values()):
            scores[member], table = self._regress(view)
            tables.append(table)
            progress.advance()
        chains = log_softmax(self._held_out(self._chain_scores))
        scores[-1] = self._centred(damped(chains))
        final_chains = self.chains.fit(everything)
        progress.advance()

        def blend_of(own: Array) -> Blend:
            known = examples.labels[own], examples.weights[own]
            return Blend.fit(names, scores[:, own], chains[own], *known)

        held_out = self._held_out(
            lambda own: blend_of(own).log_probabilities(scores[:, ~own], chains[~own])
        )
        blend = blend_of(everything)
        weights = np.einsum("m,mfk->fk", blend.weights[:-1], tables)
        influence = dict(zip(names, blend.influence.round(4).tolist(), strict=True))
        classifier = self._classifier(blend, weights, final_chains)
        by_attributes = dict(zip(names, scores, strict=True)).get("attributes")
        return Trained(classifier, influence, held_out, chains, by_attributes)

    def _regress(self, view: Array) -> tuple[Array, Array]:
        """The held-out scores, and the weights from all labels."""
        examples, values = self.labelled, self.table.values
        regression = Regression(self.table, view, examples, len(self.labels), self.dataset.engine)
        scores = self._held_out(lambda own: values[np.flatnonzero(~own)] @ regression.fit(own))
        return self._centred(scores), regression.fit(np.ones(examples.count, bool))

    def _chain_scores(self, training: Array) -> Array:
        return self.chains.scores(self.chains.fit(training), np.flatnonzero(~training))

    def _held_out(self, predict: Callable[[Array], Array]) -> Array:
        """predict: from a mask of the sessions to learn from, to scores for the others."""
        scores = np.empty((self.labelled.count, len(self.labels)))
        for fold in np.unique(self.folds):
            scores[self.folds == fold] = predict(self.folds != fold)
        return scores

    def _centred(self, scores: Array) -> Array:
        """A member says nothing for or against a label that the other folds lack."""
        cells = np.zeros((self.folds.max() + 1, len(self.labels)), bool)
        cells[self.folds, self.labelled.labels] = True
        taught = (cells.sum(axis=0) > cells)[self.folds]
        means = (scores * taught).sum(axis=1, keepdims=True) / taught.sum(axis=1, keepdims=True)
        return np.asarray((scores - means) * taught)

    def _classifier(self, blend: Blend, weights: Array, chains: Model) -> Classifier:
        examples, rules = self.labelled, self.config.input.all_attributes
        weights = (weights - weights.mean(axis=1, keepdims=True)).round(_DECIMALS)
        return Classifier(
            labels=self.labels,
            shares=np.bincount(examples.labels, examples.weights) / examples.weights.sum(),
            bias=blend.bias + weights[0],
            features=tuple(self.features),
            weights=weights[self.table.plain],
            scaled_weights=weights[self.table.scaled],
            units=self._units,
            attributes=self.design,
            attribute_rules={name: rules[name] for name in self.design.names},
            attribute_means=examples.weights @ examples.facts.attributes / examples.weights.sum(),
            chains=chains,
            chain_weight=blend.chain_weight,
            damped_chain_weight=float(blend.weights[-1]),
        )

    @cached_property
    def _units(self) -> dict[str, float]:
        """1 for a count of dwells; for a measure of them, its median size in a state."""
        if not (family := self.model.dwell.family if self.model.dwell else None):
            return {}
        layout, rows = self.dataset.layout, self.labelled.rows
        units = {name: 1.0 for name in layout.statistics if name in family.bin_names}
        units[Statistic.ZERO.value] = 1.0
        for name in family.statistics:
            if name not in units and name != Statistic.SURPLUS:
                sizes = np.abs(rows.values[layout.columns_of(name)[rows.columns]])
                units[name] = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        return units
