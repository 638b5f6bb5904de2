"""A fit as tidy tables. Each comes in parts, so that a large one is never whole in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from streammix.models.model import Model
from streammix.results import odds
from streammix.results.label_tables import LABEL_TABLES
from streammix.results.profiles.tables import funnel, moves, periods, profiles, reach
from streammix.results.summary import Summary

_MOST_STATES_IN_FULL = 256
_SELECTION = {
    "clusters": pl.Int32,
    "dwell": pl.String,
    "chosen": pl.Boolean,
    "log_likelihood": pl.Float64,
    "parameters": pl.Int64,
    **dict.fromkeys(("bic", "icl", "aic", "heldout", "gain_per_session"), pl.Float64),
    "iterations": pl.Int32,
    "converged": pl.Boolean,
    "starts": pl.Int32,
    "starts_at_best": pl.Int32,
    "order": pl.Int32,
    "gain_over_one_kind": pl.Float64,
    "earned": pl.Boolean,
}


def clusters(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    stability = [each.stability for each in summary.clusters if each.stability is not None]
    for cluster in range(model.clusters):
        measured = {"stability": [stability[cluster]]} if stability else {}
        yield _of_cluster(model, cluster, {"weight": model.mixing.weight[[cluster]], **measured})


def states(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    columns = {name: values for term in model.terms for name, values in term.by_state().items()}
    for cluster in range(model.clusters):
        figures = {name: values[cluster] for name, values in columns.items()}
        yield _of_cluster(model, cluster, {"state": model.states, **figures})


def jumps(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    """Every possible jump between states; or, with many states, those above the cluster's floor."""
    names, layout = pl.Series(model.states), model.layout.first_order
    own = model.aligned(layout).jumps
    for cluster in range(model.clusters):
        if len(names) <= _MOST_STATES_IN_FULL:
            sources, targets = np.nonzero(~np.eye(len(names), dtype=bool) | own.repeats)
            probability = own.matrix(cluster)[sources, targets]
        else:
            listed = own.p[cluster] != own.unlisted[cluster, layout.sources]
            sources, targets = layout.sources[listed], layout.targets[listed]
            probability = own.p[cluster, listed]
        pairs = {"from_state": names.gather(sources), "to_state": names.gather(targets)}
        yield _of_cluster(model, cluster, {**pairs, "probability": probability})


def selection(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    family = model.dwell.family.name if model.dwell else None
    rows = [
        vars(fit)
        | {"chosen": (fit.clusters, fit.dwell) == (model.clusters, family)}
        | {"heldout": fit.heldout and fit.heldout.log_likelihood}
        | (vars(fit.validation) if fit.validation else {})
        for fit in summary.candidates + summary.other_candidates
    ]
    yield pl.DataFrame({name: [row.get(name) for row in rows] for name in _SELECTION}, _SELECTION)


def covariates(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    yield odds.as_table(summary.covariates, model.names)


TABLES: dict[str, Callable[[Model, Summary], Iterator[pl.DataFrame]]] = {
    table.__name__: table
    for table in (
        clusters,
        states,
        jumps,
        selection,
        covariates,
        profiles,
        reach,
        funnel,
        periods,
        moves,
        *LABEL_TABLES.values(),
    )
}
"""What `streammix export` writes, and `MarkovMixture.table` returns."""
PROFILE_TABLES = ("profiles", "reach", "funnel", "periods", "moves")
"""Those that describe a scored log. Each has rows only where it applies."""


def _of_cluster(model: Model, cluster: int, columns: dict[str, Any]) -> pl.DataFrame:
    table = pl.DataFrame(columns)
    number = pl.repeat(cluster + 1, table.height, dtype=pl.Int32, eager=True)
    name = pl.repeat(model.names[cluster], table.height, dtype=pl.String, eager=True)
    return pl.DataFrame({"cluster": number, "cluster_name": name}).hstack(table)
