"""The shape of model.json. Each term reads its own keys, and checks its own constraints."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from streammix.models.groups import Array

_SUM_TOLERANCE = 1e-4  # A model written by hand has rounded numbers.

Probability = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)


class SparseRow(_Strict):
    to: list[int]
    p: list[Probability]
    rest: Probability


class SavedContext(_Strict):
    after: list[int | None]
    to: list[int]


class SavedCovariate(_Strict):
    name: str
    reference: str | None = None
    levels: tuple[str, ...] = ()
    centre: float = 0
    scale: Amount = 1
    other: bool = False
    missing: bool = False


class SavedCluster(_Strict):
    name: str | None = None
    weight: Probability
    coefficients: list[float] = []
    initial: list[Probability]
    jumps: list[list[Probability]] | list[SparseRow]
    context_jumps: list[list[Probability]] = []
    exit: list[Probability] | None = None
    context_exit: list[Probability] = []
    dwell: dict[str, list[float] | list[list[float]]] | None = None


class SavedDwell(_Strict):
    family: str
    resolution: Annotated[float, Field(gt=0)] = 1e-6
    min: Amount = 0
    max: Annotated[float, Field(gt=0)] | None = None
    truncated: bool = False
    bins: list[int] = []


class Document(_Strict):
    model_config = ConfigDict(extra="ignore")  # Room for the user's own notes.

    format_version: Literal[1, 2]
    kind: Literal["continuous", "discrete"]
    states: Annotated[list[str], Field(min_length=1)]
    contexts: list[SavedContext] = []
    dwell: SavedDwell | None = None
    covariates: list[SavedCovariate] = []
    rules: dict[str, dict[str, Any]] = {}
    blocks: tuple[tuple[str, ...], ...] | None = None
    spares_exits: bool = False
    shrinkage: Amount | dict[str, Amount] = 0
    log_likelihood_per_session: float | None = None
    clusters: Annotated[list[SavedCluster], Field(min_length=1)]
    classifier: Any = None

    def by_state(self, vectors: list[Any], name: str) -> Array:
        complete = all(each is not None and len(each) == len(self.states) for each in vectors)
        require(complete, f"every cluster's {name} needs one value for each state")
        return np.array(vectors, dtype=np.float64)


def require_ones(totals: Array, what: str) -> None:
    require(bool(np.all(np.abs(totals - 1) <= _SUM_TOLERANCE)), f"{what} must sum to 1")


def require_at_most_ones(totals: Array, what: str) -> None:
    require(bool(np.all(totals <= 1 + _SUM_TOLERANCE)), f"{what} must not sum to more than 1")


def require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
