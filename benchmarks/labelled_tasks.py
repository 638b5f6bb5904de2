"""Logs whose every session has a known label, and the logistic regression to beat on them."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.feature_extraction import DictVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize

from benchmarks.designs import design
from benchmarks.workloads import PUBLIC_DATA
from streammix.models.file import read_model
from streammix.models.model import Model
from streammix.results.simulation import Simulation

FEWEST_OF_A_LABEL = 10
_SHOP = Path(__file__).parents[1] / "configs" / "demo" / "shop.json"


@dataclass(frozen=True)
class Task:
    paths: list[list[str]]
    dwells: list[list[float | None]] | None
    truth: np.ndarray

    @classmethod
    def of(cls, events: pl.DataFrame) -> "Task":
        """From session, state, label and perhaps seconds. Labels too rare to draw are left out."""
        columns = [pl.col("state"), pl.col("label").first().cast(pl.String)]
        if timed := "seconds" in events.columns:
            events = events.sort("seconds", maintain_order=True)
            columns.append(pl.col("seconds").diff().shift(-1))
        table = events.group_by("session", maintain_order=True).agg(columns).sort("session")
        table = table.filter(pl.len().over("label") >= 2 * FEWEST_OF_A_LABEL).drop_nulls("label")
        dwells = table["seconds"].to_list() if timed else None
        return cls(table["state"].to_list(), dwells, table["label"].to_numpy().astype(str))

    def known(self, share: float, draw: int) -> np.ndarray:
        """A mask of a random share of the sessions, with more where a label has too few."""
        order = np.random.default_rng(draw).permutation(self.truth.size)
        known = np.zeros(self.truth.size, bool)
        known[order[: math.ceil(share * order.size)]] = True
        for label in np.unique(self.truth):
            known[order[self.truth[order] == label][:FEWEST_OF_A_LABEL]] = True
        return known

    def regression(self, known: np.ndarray) -> np.ndarray:
        """The baseline's probabilities for all sessions."""
        fitted = LogisticRegression(C=0.1, max_iter=1000).fit(self._rows[known], self.truth[known])
        return fitted.predict_proba(self._rows)

    def auc(self, probabilities: np.ndarray, known: np.ndarray) -> float:
        """On the other sessions: the mean, over labels, of one against the rest."""
        truth, columns = self.truth[~known], probabilities[~known].T
        labels = zip(np.unique(self.truth), columns, strict=True)
        return float(np.mean([roc_auc_score(truth == label, own) for label, own in labels]))

    @cached_property
    def _rows(self) -> Any:
        counts = [
            Counter(map(repr, [*path, (None, path[0]), *pairwise(path)])) for path in self.paths
        ]
        return 3 * normalize(DictVectorizer().fit_transform(counts).log1p())


def _mvad(label: str) -> Task:
    table = pl.read_csv(PUBLIC_DATA / "mvad.csv")
    paths = [list(row) for row in table[:, table.columns.index("Jul.93") :].rows()]
    return Task(paths, None, table[label].to_numpy().astype(str))


def _store(label: pl.Expr, timed: bool) -> Task:
    table = pl.read_parquet(PUBLIC_DATA / "ga_sessions.parquet").with_row_index("session")
    events = table.select("session", "hits", label=label).explode("hits")
    hit = pl.col("hits").struct.field
    state = hit("page").struct.field("pagePath").str.extract(r"^((?:/[^/?]*){1,2})")
    seconds = {"seconds": hit("time") / 1000} if timed else {}
    return Task.of(events.select("session", "label", state=state, **seconds))


def _receipt(label: pl.Expr) -> Task:
    time = pl.col("time:timestamp").str.to_datetime("%Y-%m-%d %H:%M:%S%.f%:z").dt.epoch("ms")
    columns = {"session": "case:concept:name", "state": "concept:name", "seconds": time / 1000}
    return Task.of(pl.read_csv(PUBLIC_DATA / "receipt.csv").select(**columns, label=label))


def _rees46() -> Task:
    """The purchases themselves are left out of the sessions."""
    events = pl.read_csv(PUBLIC_DATA / "rees46.csv", infer_schema=False).drop_nulls("user_session")
    events = events.select(
        "event_type",
        session="user_session",
        state=pl.col("category_code").str.extract(r"^(\w+\.\w+)").fill_null("none"),
        seconds=pl.col("event_time").str.to_datetime("%Y-%m-%d %H:%M:%S UTC").dt.epoch("s") * 1.0,
        label=(pl.col("event_type") == "purchase").any().over("user_session"),
    )
    return Task.of(events.filter(pl.col("event_type") == "view"))


def _drawn(model: Model, timed: bool = True) -> Task:
    seconds = {"seconds": pl.col("timestamp").dt.epoch("us") / 1e6} if timed else {}
    events = Simulation(model, 3000).table()
    return Task.of(events.select("state", session="session_id", label="true_cluster", **seconds))


_COUNTRY = pl.col("geoNetwork").struct.field("country") == "United States"
_MOBILE = pl.col("device").struct.field("isMobile")

TUNED_ON: dict[str, Callable[[], Task]] = {
    "mvad, five GCSEs": partial(_mvad, "gcse5eq"),
    "ga_sessions, United States": partial(_store, _COUNTRY, timed=False),
    "ga_sessions, mobile": partial(_store, _MOBILE, timed=False),
    "Design 1A": lambda: _drawn(design("1A")),
    "ga_sessions with dwells, 7 channels": partial(_store, pl.col("channelGrouping"), timed=True),
    "receipt with dwells, by internet": partial(_receipt, pl.col("case:channel") == "Internet"),
    "rees46 with dwells, buys": _rees46,
    "Design 2A without dwells": lambda: _drawn(design("2A"), timed=False),
    "The demo's shop, 5 kinds": lambda: _drawn(read_model(_SHOP)),
}
KEPT_ASIDE: dict[str, Callable[[], Task]] = {
    "mvad, grammar school": partial(_mvad, "Grammar"),
    "mvad, male": partial(_mvad, "male"),
    "ga_sessions, returning": partial(_store, pl.col("visitNumber") > 1, timed=False),
    "ga_sessions with dwells, United States": partial(_store, _COUNTRY, timed=True),
    "receipt with dwells, 3 groups": partial(_receipt, pl.col("case:group")),
    "Design 2B": lambda: _drawn(design("2B")),
}
"""No choice in the classifier was made by these."""
