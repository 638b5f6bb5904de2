"""The estimator."""

import os
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streammix.api import matrices, work
from streammix.api.estimator import Estimator
from streammix.api.inputs import (
    Dwells,
    GivenLog,
    Labels,
    Location,
    Log,
    as_given_log,
    listed_sessions,
)
from streammix.api.list_scorer import ListScorer, SessionScores
from streammix.api.lists import events_of_lists
from streammix.api.settings import Settings, to_arguments, to_settings
from streammix.errors import ConfigError
from streammix.models.file import model_json, read_model
from streammix.report import Figure, make_figures, notebook_view, write_report
from streammix.results.export import find_run, replacing
from streammix.results.predictions import Question
from streammix.results.simulation import Simulation
from streammix.results.summary import Summary, read_summary
from streammix.results.tables import PROFILE_TABLES, TABLES
from streammix.wording import listed, quoted


class MarkovMixture(Estimator):
    """A mixture of Markov chains, in the manner of scikit-learn.

    X is a path or a list of paths; a Polars, pandas or Arrow table with a row for each event; or a
    list of sessions, each a list of states or of (state, dwell) pairs. Only lists take `dwells`
    (seconds, in the shape of X) and `y` (a label for each session; None or -1 if unknown).

    Arrays and arguments count clusters from 0. Tables, figures and files count them from 1.

    Args:
        clusters: The counts to try: 3, "2-8", [2, 4, 8] or "auto".
        kind: "continuous" models dwells, "discrete" does not; "auto" does if X has any.
        dwell: The family of dwell distributions.
        exit: Whether the end of a session is modelled as a jump.
        criterion: What chooses among the counts.
        starts: How many starts each count gets.
        seed: Fixes all random choices.
        session, state, time, dwell_column, label: The columns of a table or file.
        order: How many of the latest visits the next depends on: 1 (the default), 2, 3 or "auto".
        shrinkage: Pooled observations added to each cluster's: 0 (the default), more, or "auto".
        user, weight: The columns that say whose session it is, and how many it stands for.
        attributes: Columns to carry to the results, such as {"device": "first", "revenue": "sum"}.
        recommended: Use criterion="predictive" with histogram dwells, and choose the order and the
            shrinkage, in place of those of these arguments that are left at their defaults.
        per: "user" puts all of a user's sessions in one cluster.
        covariates: Attributes that the clusters' weights depend on.
        settings: Any other keys of a config, such as {"sessions.gap": "30min"}.
    """

    _list_scorer: ListScorer | None = None

    def fit(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> Self:
        """Fit each cluster count, and keep the best."""
        self._fitted = work.fit(*self._to_fit(X, y, dwells))
        return self

    def fit_predict(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> NDArray[np.int64]:
        """As `fit` and then `predict`, with one reading of X."""
        self._fitted, scores = work.fit_and_score(*self._to_fit(X, y, dwells))
        return scores.likeliest()

    def assign(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> pl.DataFrame:
        """The assignments, with ids, as a run writes them.

        Lists keep their order, with nulls for a session that the rules set aside. Tables and files
        give a row for each session that is used, sorted by id. All predictions are in this order.
        """
        return work.assign(*self._read(X, y, dwells), self._model)

    def predict(self, X: Log, *, dwells: Dwells = None) -> NDArray[np.int64]:
        """Each session's likeliest cluster, from 0; -1 for a listed session that is set aside."""
        return self._scores(X, None, dwells).likeliest()

    def predict_proba(self, X: Log, *, dwells: Dwells = None) -> NDArray[np.float64]:
        """[sessions, clusters]; NaN for a listed session that is set aside."""
        return self._scores(X, None, dwells).posterior

    def score_samples(self, X: Log, *, dwells: Dwells = None) -> NDArray[np.float64]:
        """Each session's log-likelihood; NaN for a listed session that is set aside."""
        return self._scores(X, None, dwells).log_likelihood

    def score(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> float:
        """The mean log-likelihood of a session. `y` is not used."""
        return float(np.nanmean(self.score_samples(X, dwells=dwells)))

    def bic(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> float:
        """2 log-likelihood - parameters × log sessions. Unlike scikit-learn's, larger is better."""
        return self._criterion("bic", X, y, dwells)

    def icl(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> float:
        """BIC plus twice the sum of the log of each session's largest probability."""
        return self._criterion("icl", X, y, dwells)

    def forecast(
        self,
        X: Log,
        *,
        dwells: Dwells = None,
        steps: int = 1,
        top: int = 3,
        reach: str | None = None,
    ) -> pl.DataFrame:
        """What sessions in progress do next, as `streammix predict` writes it; in order of id."""
        return work.forecast(*self._read(X, None, dwells), self._model, Question(steps, top, reach))

    def users(self, X: Log) -> pl.DataFrame:
        """Each user's sessions and mix of clusters, as a run writes them; in order of id."""
        return work.users(*self._read(X, None, None), self._model)

    def profiles(self, X: Log, *, dwells: Dwells = None) -> dict[str, pl.DataFrame]:
        """For these sessions, the tables profiles, reach, funnel, periods and moves."""
        with work.scored(*self._read(X, None, dwells), self._model, self._summary) as writer:
            return {
                name: next(TABLES[name](self._model, writer.summary)) for name in PROFILE_TABLES
            }

    def intervals(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> pl.DataFrame:
        """Standard errors and 95% intervals. Give the sessions that the model was fitted to."""
        return work.intervals(*self._read(X, y, dwells), self._model)

    def sample(
        self, sessions: int, *, visits: int | tuple[int, int] | None = None, seed: int | None = None
    ) -> pl.DataFrame:
        """Events drawn from the model, in the columns that `streammix simulate` writes."""
        model, seed = self._model, self.seed if seed is None else seed
        lengths: Any = (visits, visits) if isinstance(visits, Integral) else visits
        numbers = [sessions, seed, *(lengths if isinstance(lengths, tuple) else ())]
        pair = lengths is None or (isinstance(lengths, tuple) and len(lengths) == 2)
        if not (pair and all(isinstance(number, Integral) for number in numbers)):
            raise ConfigError(
                "Give `sessions` and `seed` as whole numbers, and `visits` as 10 or (4, 25)."
            )
        return Simulation(model, sessions, lengths, seed=seed).table()

    def save(self, path: Location) -> None:
        """Write the model as a model.json, which the commands read too."""
        content = model_json(self._model)
        with replacing(Path(path)) as file:
            file.write(content)

    @classmethod
    def load(cls, path: Location, **params: Any) -> Self:
        """From a model file, or from a folder of results, which also gives its run's settings."""
        run = find_run(Path(path)) if Path(path).is_dir() else None
        model = read_model(run / "model.json" if run else os.fspath(path))
        summary = read_summary(run) if run and (run / "summary.json").exists() else Summary()
        mixture = cls().set_params(**to_arguments(model, summary.settings) | params)
        mixture._fitted = model, summary
        return mixture

    @property
    def states_(self) -> list[str]:
        return list(self._model.states)

    @property
    def names_(self) -> list[str | None]:
        """Each cluster's label or name, if it has one."""
        return list(self._model.names)

    @property
    def blocks_(self) -> list[list[str]] | None:
        """The states that share their jump probabilities, if model.blocks was set."""
        return [list(block) for block in self._model.blocks] if self._model.blocks else None

    @property
    def weights_(self) -> NDArray[np.float64]:
        return self._model.mixing.weight.copy()

    @property
    def stability_(self) -> list[float] | None:
        """How far refits on two halves of the ids agree on each cluster, if they were made."""
        found = [each.stability for each in self._summary.clusters if each.stability is not None]
        return found or None

    @property
    def trust_(self) -> str | None:
        """In plain words, how far the clusters can be trusted; None for a bare model file."""
        return self._summary.trust

    @property
    def selection_(self) -> pl.DataFrame:
        """A row for each fit that was tried; none for a model from a bare file."""
        return self.table("selection")

    def table(self, name: str) -> pl.DataFrame:
        """A tidy table, as `streammix export` writes it: clusters, states, jumps or selection.

        A run, and a fit with attributes, users or a funnel, also have the tables of `profiles`.
        """
        if name not in TABLES:
            raise ConfigError(f"There is no table {quoted(name)}. Ask for {listed(TABLES)}.")
        return pl.concat(TABLES[name](self._model, self._summary))

    def jump_matrix(self, index: int) -> pl.DataFrame:
        """One cluster's jump probabilities, from row to column, given that the session goes on."""
        return matrices.jump_matrix(self._model, index)

    def generator(self, index: int) -> pl.DataFrame:
        """One cluster's rates a second. With exits, a row's sum is minus its rate of ending."""
        return matrices.generator(self._model, index)

    def figures(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> dict[str, Figure]:
        """The report's figures for these sessions, by name."""
        with work.scored(*self._read(X, y, dwells), self._model, self._summary) as writer:
            return make_figures(self._model, writer.summary, writer.dataset)

    def report(self, X: Log, y: Labels = None, *, path: Location, dwells: Dwells = None) -> None:
        """Write the report for these sessions."""
        settings, source = self._read(X, y, dwells)
        wanted = settings["model"].get("intervals")
        intervals = work.intervals(settings, source, self._model) if wanted else None
        with work.scored(settings, source, self._model, self._summary) as writer:
            write_report(Path(path), self._model, writer.summary, writer.dataset, intervals)

    def _repr_html_(self) -> str | None:
        return notebook_view(*self._fitted) if self._fitted else None

    def _read(self, log: Log, labels: Labels, dwells: Dwells) -> tuple[Settings, GivenLog]:
        timed, settings = bool(self._model.dwell), to_settings(self.get_params())
        return settings, as_given_log(log, labels, dwells, settings["input"], needs_dwells=timed)

    def _scores(self, log: Log, labels: Labels, dwells: Dwells) -> SessionScores:
        model = self._model
        log = list(log) if isinstance(log, Iterator) else log
        if labels is None and (sessions := listed_sessions(log)):
            if not self._list_scorer or self._list_scorer.model is not model:
                self._list_scorer = ListScorer(model)
            return self._list_scorer.scores(events_of_lists(sessions, dwells, bool(model.dwell)))
        return SessionScores.of(self.assign(log, labels, dwells=dwells), model.clusters)

    def _criterion(self, name: str, log: Log, labels: Labels, dwells: Dwells) -> float:
        if self.weight or self._model.per_user:
            return work.criteria(*self._read(log, labels, dwells), self._model)[name]
        scores = self._scores(log, labels, dwells)
        used = ~np.isnan(scores.log_likelihood)
        certainty = float(np.log(scores.posterior[used].max(axis=1)).sum())
        total = float(scores.log_likelihood[used].sum())
        return self._model.criteria(total, certainty, int(used.sum()))[name]

    def _to_fit(self, log: Log, labels: Labels, dwells: Dwells) -> tuple[Settings, GivenLog]:
        settings = to_settings(self.get_params())
        source = as_given_log(log, labels, dwells, settings["input"])
        if self.kind == "continuous" and not source.timed:
            raise ConfigError(
                "A continuous model needs dwells: give `dwells` with lists, or name a column in "
                '`time` or `dwell_column`. Without any, use kind="discrete".'
            )
        return settings, source
