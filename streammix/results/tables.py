"""A fit as tidy tables. Each comes in parts, so that a large one is never whole in memory."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from streammix.models.model import Model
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
}


def clusters(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    for cluster in range(model.clusters):
        yield _of_cluster(model, cluster, {"weight": model.parameters.weight[[cluster]]})


def states(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    own = model.parameters
    columns = {"initial": own.initial, "exit": own.exit, "mean_dwell": model.mean_dwell()}
    present = {name: values for name, values in (columns | own.dwell).items() if values is not None}
    for cluster in range(model.clusters):
        figures = {name: values[cluster] for name, values in present.items()}
        yield _of_cluster(model, cluster, {"state": model.states, **figures})


def jumps(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    """Every possible jump; or, with many states, those above the cluster's floor."""
    names, own, layout = pl.Series(model.states), model.parameters, model.layout
    for cluster in range(model.clusters):
        if len(names) <= _MOST_STATES_IN_FULL:
            sources, targets = np.nonzero(~np.eye(len(names), dtype=bool) | model.repeats)
            probability = model.jump_matrix(cluster)[sources, targets]
        else:
            listed = own.jumps[cluster] != own.unlisted[cluster, layout.sources]
            sources, targets = layout.sources[listed], layout.targets[listed]
            probability = own.jumps[cluster, listed]
        pairs = {"from_state": names.gather(sources), "to_state": names.gather(targets)}
        yield _of_cluster(model, cluster, {**pairs, "probability": probability})


def selection(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    family = model.dwell.name if model.dwell else None
    rows = [
        fit
        | {"chosen": (fit["clusters"], fit["dwell"]) == (model.clusters, family)}
        | {"heldout": fit.get("heldout", {}).get("log_likelihood")}
        for fit in summary.get("candidates", []) + summary.get("other_candidates", [])
    ]
    yield pl.DataFrame({name: [row[name] for row in rows] for name in _SELECTION}, _SELECTION)


TABLES: dict[str, Callable[[Model, Summary], Iterator[pl.DataFrame]]] = {
    table.__name__: table for table in (clusters, states, jumps, selection)
}
"""What `streammix export` writes, and `MarkovMixture.table` returns."""


def _of_cluster(model: Model, cluster: int, columns: dict[str, Any]) -> pl.DataFrame:
    table = pl.DataFrame(columns)
    number = pl.repeat(cluster + 1, table.height, dtype=pl.Int32, eager=True)
    name = pl.repeat(model.names[cluster], table.height, dtype=pl.String, eager=True)
    return pl.DataFrame({"cluster": number, "cluster_name": name}).hstack(table)
