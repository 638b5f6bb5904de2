"""A cluster's square matrices, as tables with the states' names on them."""

import numpy as np
import polars as pl

from streammix.errors import ConfigError, ModelError
from streammix.models.groups import Array
from streammix.models.model import Model


def jump_matrix(model: Model, index: int) -> pl.DataFrame:
    _check_index(model, index)
    return _named(model, model.jumps.matrix(index, first_order=True))


def generator(model: Model, index: int) -> pl.DataFrame:
    _check_index(model, index)
    if not model.dwell or model.dwell.family.name != "exponential":
        raise ModelError(
            "Only a continuous model with exponential dwells has generators. "
            'Use jump_matrix, and table("states") for any dwells.'
        )
    rate = model.dwell.parameters["rate"][index]
    onward = rate * (1 - model.exits.first_order[index]) if model.exits else rate
    matrix = model.jumps.matrix(index, first_order=True) * onward[:, None]
    np.fill_diagonal(matrix, -rate)
    return _named(model, matrix)


def _check_index(model: Model, index: int) -> None:
    if not (isinstance(index, int | np.integer) and 0 <= index < model.clusters):
        raise ConfigError(
            f"There is no cluster at index {index!r}. Count as predict does, from 0 to "
            f"{model.clusters - 1}."
        )


def _named(model: Model, matrix: Array) -> pl.DataFrame:
    first = "from_state"
    while first in model.states:
        first += "_"
    return pl.DataFrame({first: model.states, **dict(zip(model.states, matrix.T, strict=True))})
