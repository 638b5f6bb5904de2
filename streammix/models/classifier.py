"""A fitted classifier, and its part of model.json.

A label's score is its bias, plus a weighted sum of the session's *features*, plus what the chains
say. The probabilities are the softmax of the scores.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from streammix.config.attributes import AttributeSettings
from streammix.models.covariates import Covariate, Covariates
from streammix.models.document import Document, Probability, SavedCovariate, require, require_ones
from streammix.models.groups import Array

if TYPE_CHECKING:
    from streammix.models.model import Model

Feature = tuple[str, ...]
"""Its kind, and what it is of: ("jump", "home", "cart")."""


class _Saved(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    labels: Annotated[tuple[str, ...], Field(min_length=2)]
    shares: list[Probability]
    bias: list[float]
    features: tuple[Feature, ...]
    weights: list[list[float]]
    scaled_weights: list[list[float]]
    units: dict[str, Annotated[float, Field(gt=0)]]
    attributes: list[SavedCovariate]
    attribute_rules: dict[str, AttributeSettings]
    attribute_means: list[float]
    chain_weight: float
    damped_chain_weight: float
    chains: Document


@dataclass(frozen=True, eq=False)
class Classifier:
    labels: tuple[str, ...]
    shares: Array
    """Of the labelled sessions: the guess for a session of which nothing is known."""
    bias: Array
    features: tuple[Feature, ...]
    """Any other has no weight."""
    weights: Array
    """[features, labels]"""
    scaled_weights: Array
    """[the first features, labels]: for those of the route, once they are scaled to length 1."""
    units: dict[str, float]
    """The statistics of dwells that are features, and the size that counts as 1 in each."""
    attributes: Covariates
    attribute_rules: dict[str, AttributeSettings]
    """How each was made of the log's columns."""
    attribute_means: Array
    """Of their features. They stand in for an attribute that a log lacks."""
    chains: "Model"
    """A cluster for each label, in their order."""
    chain_weight: float
    """For the chains' log-probabilities."""
    damped_chain_weight: float
    """For asinh(log-odds / 2), which takes back most of a long session's false certainty."""

    @classmethod
    def load(cls, raw: Any, build: Callable[[Document], "Model"]) -> Self:
        saved = _Saved.model_validate(raw)
        labels, chains = len(saved.labels), build(saved.chains)
        attributes = Covariates(tuple(Covariate(**vars(each)) for each in saved.attributes))
        rows = [saved.shares, saved.bias, *saved.weights, *saved.scaled_weights]
        for condition, problem in (
            (len(set(saved.labels)) == labels, "lists a label twice"),
            (all(len(row) == labels for row in rows), "needs a value for each label in each row"),
            (len(saved.weights) == len(saved.features), "needs weights for each feature"),
            (len(saved.scaled_weights) <= len(saved.features), "has too many scaled_weights"),
            (chains.names == saved.labels, "needs a chain for each label, in their order"),
            (len(saved.attribute_means) == attributes.width - 1, "needs its attributes' means"),
            (list(saved.attribute_rules) == attributes.names, "needs its attributes' rules"),
        ):
            require(condition, f"the classifier {problem}")
        require_ones(np.sum(saved.shares), "the classifier's shares")
        arrays: dict[str, Any] = {
            "shares": np.array(saved.shares),
            "bias": np.array(saved.bias),
            "weights": np.array(saved.weights).reshape(-1, labels),
            "scaled_weights": np.array(saved.scaled_weights).reshape(-1, labels),
            "attribute_means": np.array(saved.attribute_means),
        }
        return cls(**vars(saved) | arrays | dict[str, Any](attributes=attributes, chains=chains))

    def saved(self, document_of: Callable[["Model"], dict[str, Any]]) -> dict[str, Any]:
        rules = self.attribute_rules.items()
        return {
            "labels": self.labels,
            "shares": self.shares.tolist(),
            "bias": self.bias.tolist(),
            "chain_weight": self.chain_weight,
            "damped_chain_weight": self.damped_chain_weight,
            "units": self.units,
            "attributes": [each._asdict() for each in self.attributes.listed],
            "attribute_rules": {name: own.model_dump(exclude_defaults=True) for name, own in rules},
            "attribute_means": self.attribute_means.tolist(),
            "features": [list(feature) for feature in self.features],
            "weights": self.weights.tolist(),
            "scaled_weights": self.scaled_weights.tolist(),
            "chains": document_of(self.chains),
        }
