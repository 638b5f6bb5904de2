"""Profiles and users' moves as tidy tables. One that a run has nothing for has no rows."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import polars as pl

from streammix.models.model import Model
from streammix.results.profiles.records import Reach
from streammix.results.summary import Summary

_CLUSTER = {"cluster": pl.Int32, "cluster_name": pl.String}
_SHARES = dict.fromkeys(("share", "assigned", "overall"), pl.Float64)
_PROFILES = {
    **dict.fromkeys(("attribute", "value", "measure"), pl.String),
    **dict.fromkeys(("estimate", "lower", "upper", "assigned", "overall", "known"), pl.Float64),
    **dict.fromkeys(("method", "reason", "state"), pl.String),
}


def profiles(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    rows = (
        vars(each) | vars(row) | vars(own) | {"attribute": each.name, "cluster": number}
        for each in (summary.profiles.attributes if summary.profiles else ())
        for row in each.rows
        for number, own in enumerate(row.clusters, start=1)
    )
    yield _table(model, rows, _PROFILES)


def reach(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    found = summary.profiles.reach if summary.profiles else None
    yield _table(model, _steps(found), {"state": pl.String, **_SHARES})


def funnel(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    found = summary.profiles.funnel if summary.profiles else None
    yield _table(model, _steps(found), {"step": pl.Int32, "state": pl.String, **_SHARES})


def periods(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    rows = []
    if found := summary.profiles and summary.profiles.periods:
        rows = [
            {"cluster": cluster + 1, "period": found.unit, "start": date.fromisoformat(start)}
            | {"share": found.clusters[cluster][at], "assigned": found.assigned[cluster][at]}
            | {"all_sessions": found.sessions[at]}
            for cluster in range(len(found.clusters))
            for at, start in enumerate(found.starts)
        ]
    figures = dict.fromkeys(("share", "assigned", "all_sessions"), pl.Float64)
    yield _table(model, rows, {"period": pl.String, "start": pl.Date, **figures})


def moves(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    rows = (
        {"cluster": one, "next_cluster": other, "sessions": count, "share": count / sum(counts)}
        for one, counts in enumerate(summary.users.moves if summary.users else (), start=1)
        for other, count in enumerate(counts, start=1)
        if sum(counts)
    )
    yield _table(
        model, rows, {"next_cluster": pl.Int32, "sessions": pl.Float64, "share": pl.Float64}
    )


def _steps(found: Reach | None) -> Iterator[dict[str, Any]]:
    if not found:
        return
    for cluster, (shares, assigned) in enumerate(zip(found.clusters, found.assigned, strict=True)):
        for at, state in enumerate(found.states):
            figures = {"share": shares and shares[at], "assigned": assigned and assigned[at]}
            where = {"cluster": cluster + 1, "step": at + 1, "state": state}
            yield where | figures | {"overall": found.overall[at]}


def _table(model: Model, rows: Iterable[dict[str, Any]], schema: dict[str, Any]) -> pl.DataFrame:
    listed = [
        [row["cluster"], model.names[row["cluster"] - 1], *map(row.get, schema)] for row in rows
    ]
    return pl.DataFrame(listed, _CLUSTER | schema, orient="row")
