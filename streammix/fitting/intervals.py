"""Standard errors and 95% intervals, from the observed information (Louis, 1982).

The information is what it would be if clusters were known, less what is lost by not knowing them:
the posterior covariance of each session's score.
"""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import linalg, sparse

from streammix.engines.logits import score_priors
from streammix.engines.passes import score
from streammix.errors import ModelError
from streammix.models.coordinates import Coordinates
from streammix.models.family import Family
from streammix.models.groups import Array
from streammix.models.layout import ROWS, Layout
from streammix.models.model import Model
from streammix.models.terms.logit import LogitMixing
from streammix.store.dataset import Dataset, expected_under
from streammix.store.row_blocks import MemoryBlock
from streammix.store.samples import draw_sample
from streammix_kernels.rows import Rows

MOST_CELLS = 4000
"""Clusters times columns. Memory grows as its square, and time as its cube."""
_MOST_ENTRIES = 5_000_000  # Beyond this, a sample of the sessions gives what is lost.
_Z = 1.959963984540054
_SCHEMA = {
    "cluster": pl.Int32,
    **dict.fromkeys(("parameter", "state", "to_state"), pl.String),
    **dict.fromkeys(("estimate", "standard_error", "lower", "upper"), pl.Float64),
}


class _Uncertainty(NamedTuple):
    parts: list[Coordinates]
    slopes: Any
    """Sparse, [cells, coordinates]."""
    covariance: Array
    """Of the coordinates."""


def find_intervals(model: Model, dataset: Dataset) -> pl.DataFrame:
    """One row a parameter. Those at a bound, or that the data do not determine, have nulls."""
    parts, _, covariance = _uncertainty(model, dataset)
    bounds = np.cumsum([0, *(len(part.information) for part in parts)])
    rows = [
        row
        for part, low, high in zip(parts, bounds, bounds[1:], strict=False)
        for row in _describe(part, covariance[low:high, low:high])
    ]
    return pl.DataFrame(rows, schema=_SCHEMA, orient="row").fill_nan(None)


def weight_covariance(model: Model, dataset: Dataset) -> Array:
    """[cells, cells]. What the data do not determine is held fixed."""
    _, slopes, covariance = _uncertainty(model, dataset)
    return np.asarray(slopes @ (slopes @ np.nan_to_num(covariance)).T)


def coefficient_errors(model: Model, dataset: Dataset) -> tuple[Array, bool]:
    """[clusters, coefficients]; and whether they allow for the error in the chains' parameters.

    They do not for a model too large to have intervals. The data set is under the model.
    """
    mixing, layout = model.mixing, dataset.layout
    assert isinstance(mixing, LogitMixing)
    try:
        (part, *_), _, covariance = _uncertainty(model, dataset)
        whole, covariance = True, covariance[: len(part.information), : len(part.information)]
    except ModelError:
        weights, drawn = model.weights(layout), _sample(dataset.users or dataset)
        prior, posterior = (
            _curvature(each.posterior, drawn, layout, layout.logits)
            for each in (
                score_priors(drawn.unweighted(), weights, layout.logits),
                score(drawn.unweighted(), weights),
            )
        )
        part = mixing.logit_coordinates(np.ones_like(weights), prior - posterior)
        whole, covariance = False, _invert(part.information, np.diag(part.information))
    errors = _errors(part.gradients[model.clusters :], covariance).reshape(-1, layout.logits)
    return np.insert(errors, mixing.reference, 0, axis=0), whole


def as_matrix(rows: Rows, columns: int) -> Any:
    """Sparse, with the column that is 1 in every row."""
    count = rows.offsets.size - 1
    content = rows.values.astype(np.float64), rows.columns.astype(np.int32), rows.offsets
    ones = np.ones(count), np.full(count, ROWS), np.arange(count + 1)
    return sparse.csr_array(content, (count, columns)) + sparse.csr_array(ones, (count, columns))


def _uncertainty(model: Model, dataset: Dataset) -> _Uncertainty:
    dataset = dataset.under(model)
    dataset, layout = dataset.users or dataset, dataset.layout
    if (cells := model.clusters * layout.size) > MOST_CELLS:
        raise ModelError(
            f"No intervals: clusters times statistics is {cells:,}, and the limit is "
            f"{MOST_CELLS:,}. Use fewer states (states.top) or clusters."
        )
    if not set(layout.states) <= set(model.states):
        raise ModelError("No intervals: the log has states that the model lacks. Fit again.")
    weights = model.weights(layout)
    sums, pool = expected_under(model, dataset).sums, Family.of(model, layout, dataset.pooled).pool
    (mixing, *terms), drawn = model.aligned(layout).terms, _sample(dataset)
    parts = [part for term in terms for part in term.coordinates(sums + pool.prior(term.part))]
    if isinstance(mixing, LogitMixing) and layout.covariates:
        prior = score_priors(drawn.unweighted(), weights, layout.logits).posterior
        parts.append(
            mixing.logit_coordinates(sums, _curvature(prior, drawn, layout, layout.logits))
        )
    else:
        parts += mixing.coordinates(sums)
    parts.sort(key=lambda part: part.place)
    slopes = sparse.hstack([_slopes(part, sums.size) for part in parts]).tocsc()
    complete = linalg.block_diag(*(part.information for part in parts))
    posterior = score(drawn.unweighted(), weights).posterior
    lost = _curvature(posterior, drawn, layout, layout.size).reshape(sums.size, sums.size)
    lost = slopes.T @ (slopes.T @ lost).T
    return _Uncertainty(parts, slopes, _invert(complete - lost, np.diag(complete)))


def _slopes(part: Coordinates, cells: int) -> Any:
    at, coordinate = np.nonzero(part.slopes)
    shape = (cells, part.slopes.shape[1])
    return sparse.coo_array((part.slopes[at, coordinate], (part.cells[at], coordinate)), shape)


def _sample(dataset: Dataset) -> MemoryBlock:
    return draw_sample(dataset, min(1, _MOST_ENTRIES / dataset.entries), salt=0)


def _curvature(posterior: Array, drawn: MemoryBlock, layout: Layout, columns: int) -> Array:
    """[clusters, columns, clusters, columns]: Σ (diag z - z zᵀ) ⊗ x xᵀ, for the first columns."""
    clusters, rows = len(posterior), drawn.rows()
    matrix = as_matrix(rows, layout.size)
    matrix = matrix[:, :columns] if columns < layout.size else matrix
    covariance = np.zeros((clusters, columns, clusters, columns))
    for one, other in combinations(range(clusters), 2):
        doubt = posterior[one] * posterior[other]
        doubtful = np.flatnonzero(doubt > 1e-8)
        scaled = sparse.diags_array(np.sqrt((doubt * rows.weights)[doubtful])) @ matrix[doubtful]
        products = (scaled.T @ scaled).toarray()
        covariance[one, :, other] = covariance[other, :, one] = -products
        covariance[one, :, one] += products
        covariance[other, :, other] += products
    return covariance


def _invert(information: Array, diagonal: Array) -> Array:
    """Coordinates along which the likelihood is flat, or not at a peak, get NaN."""
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-300))
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    firm = values > 1e-6
    covariance = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T * np.outer(scale, scale)
    loose = (vectors[:, ~firm] ** 2).sum(axis=1) > 1e-3
    covariance[loose] = covariance[:, loose] = np.nan
    return np.asarray(covariance)


def _errors(gradients: Array, covariance: Array) -> Array:
    """NaN for what depends on a coordinate that is not determined."""
    variances = np.einsum("pi,ij,pj->p", gradients, np.nan_to_num(covariance), gradients)
    is_loose = (gradients[:, np.isnan(covariance.diagonal())] != 0).any(axis=1)
    return np.where(is_loose, np.nan, np.sqrt(np.abs(variances)))


def _describe(part: Coordinates, covariance: Array) -> list[tuple[Any, ...]]:
    errors = _errors(part.gradients, covariance)
    rows = []
    for names, value, scale, error in zip(
        part.names, part.estimates, part.scales, errors, strict=True
    ):
        error = error if covariance.size else np.nan
        lower, upper = scale.moved(value, np.array([-_Z, _Z]) * error)
        rows += [(*name, value, scale.slope(value) * error, lower, upper) for name in names]
    return rows
