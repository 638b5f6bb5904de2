"""What each covariate does to the odds of being in a cluster."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from streammix.models.groups import Array
from streammix.models.layout import ROWS
from streammix.models.model import Model
from streammix.models.terms.logit import LogitMixing
from streammix.results.summary import CovariateEffect, CovariateSummary
from streammix.store.dataset import Dataset, expected_under
from streammix.wording import quoted

_Z = 1.959963984540054
_NONE_THERE = 0.5  # Expected sessions of a cluster at a level.
_SEPARATING = 10  # A log-odds for one standard deviation: e to this is beyond any real effect.
_LARGEST_LOG = 700  # JSON has no infinity.


def describe_odds(model: Model, dataset: Dataset) -> CovariateSummary | None:
    """dataset: the one that the model was fitted to."""
    mixing = model.mixing
    if not isinstance(mixing, LogitMixing) or model.clusters == 1:
        return None
    from streammix.fitting.intervals import coefficient_errors  # SciPy is slow to load.

    dataset, design, reference = dataset.under(model), mixing.design, mixing.reference
    errors, allows_for_chains = coefficient_errors(model, dataset)
    separated = _separated(mixing, expected_under(model, dataset).sums)
    terms: list[tuple[str | None, str | None, str | None]] = [(None, None, None)]
    terms += [(each.name, label, each.reference) for each in design.listed for label in each.labels]
    effects = []
    for cluster in np.delete(np.arange(model.clusters), reference).tolist():
        for column, (name, level, against) in enumerate(terms):
            value, error = mixing.natural[cluster, column], errors[cluster, column]
            is_known = math.isfinite(error)
            effects.append(
                CovariateEffect(
                    cluster=cluster + 1,
                    covariate=name,
                    value=level,
                    against=against,
                    coefficient=value,
                    standard_error=error if is_known else None,
                    odds_ratio=_exp(value),
                    lower=_exp(value - _Z * error) if is_known else None,
                    upper=_exp(value + _Z * error) if is_known else None,
                    separates=bool(separated[[cluster, reference], column].any()),
                )
            )
    return CovariateSummary(
        reference=reference + 1, allows_for_chains=allows_for_chains, effects=effects
    )


def separation_warnings(odds: CovariateSummary) -> Iterator[str]:
    for name in dict.fromkeys(each.covariate for each in odds.effects if each.separates):
        yield (
            f"The covariate {quoted(name)} separates the clusters: at some of its values, a "
            "cluster has no sessions. The odds ratios marked `separates` are finite only through a "
            "weak prior; read them as never or always."
        )


def _separated(mixing: LogitMixing, sums: Array) -> Array:
    """[clusters, coefficients]"""
    design = mixing.design
    found = np.zeros((len(sums), design.width), bool)
    for each, first, end in zip(design.listed, design.starts, design.starts[1:], strict=False):
        if each.is_standardised:
            slopes = mixing.coefficients[:, first] - mixing.coefficients[mixing.reference, first]
            found[:, first], first = np.abs(slopes) > _SEPARATING, first + 1
        at_reference = sums[:, ROWS] - sums[:, first:end].sum(axis=1)
        found[:, first:end] = np.minimum(sums[:, first:end], at_reference[:, None]) < _NONE_THERE
    return found


def _exp(log: float) -> float:
    return math.exp(min(log, _LARGEST_LOG))


def as_table(odds: CovariateSummary | None, names: tuple[str | None, ...]) -> pl.DataFrame:
    figures = ("coefficient", "standard_error", "odds_ratio", "lower", "upper")
    schema = {"cluster": pl.Int32, "cluster_name": pl.String, "reference_cluster": pl.Int32}
    schema |= dict.fromkeys(("covariate", "value", "against"), pl.String)
    schema |= dict.fromkeys(figures, pl.Float64) | {"separates": pl.Boolean}
    rows = (
        [
            vars(each)
            | {"cluster_name": names[each.cluster - 1], "reference_cluster": odds.reference}
            for each in odds.effects
        ]
        if odds
        else []
    )
    return pl.DataFrame({name: [row[name] for row in rows] for name in schema}, schema)
