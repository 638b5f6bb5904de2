"""The classifier."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from streammix.api import work
from streammix.api.estimator import Estimator
from streammix.api.inputs import Dwells, Labels, Location, Log, listed_sessions
from streammix.api.list_scorer import ListScorer
from streammix.api.lists import events_of_lists, label_names
from streammix.api.mixture import MarkovMixture
from streammix.api.settings import overridden
from streammix.errors import ConfigError, LogError, ModelError
from streammix.logs.values import tidy_names
from streammix.models.classifier import Classifier
from streammix.report import Figure
from streammix.results.label_tables import LABEL_TABLES
from streammix.wording import listed, quoted


class MarkovClassifier(Estimator):
    """Predicts sessions' labels from some examples, in the manner of scikit-learn.

    It takes the arguments and the logs of `MarkovMixture`. Lists have their labels in `y`, with
    None or -1 where they are unknown; tables and files have them in the column `label`.
    """

    _classes: dict[str, Any] | None = None
    """The values of `y` in their order, by the names that the model has for them."""
    _list_scorer: ListScorer | None = None

    def fit(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> Self:
        """Unlabelled sessions help too, so leave them in."""
        y = list(y) if isinstance(y, Iterator) else y
        settings, source = self._mixture()._to_fit(X, y, dwells)
        if not source.settings.get("label"):
            raise ConfigError("Give the labels: in `y` for lists, or name their column in `label`.")
        classes = None if y is None else _classes_of(y)
        self._fitted = work.fit(overridden(settings, {"model.classify": True}), source)
        self._classes = classes
        return self

    def predict(self, X: Log, *, dwells: Dwells = None) -> NDArray[Any]:
        """Each session's likeliest label. Tables and files are in the order of `assign`."""
        return np.asarray(self.classes_[self.predict_proba(X, dwells=dwells).argmax(axis=1)])

    def predict_proba(self, X: Log, *, dwells: Dwells = None) -> NDArray[np.float64]:
        """[sessions, classes_]. A listed session that is set aside gets the labels' shares."""
        model, labels = self._model, self._classifier.labels
        log = list(X) if isinstance(X, Iterator) else X
        if sessions := listed_sessions(log):
            if not self._list_scorer or self._list_scorer.model is not model:
                self._list_scorer = ListScorer(model)
            events = events_of_lists(sessions, dwells, bool(model.dwell))
            found = self._list_scorer.label_probabilities(events)
        else:
            found = self.assign(log, dwells=dwells)[:, -len(labels) :].to_numpy()
        # A class whose every session was set aside has no column of its own.
        place = {label: number for number, label in enumerate(labels)}
        columns = [place.get(name, -1) for name in self._classes or labels]
        return np.asarray(np.pad(found, ((0, 0), (0, 1)))[:, columns])

    def predict_log_proba(self, X: Log, *, dwells: Dwells = None) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X, dwells=dwells))

    def score(
        self, X: Log, y: Labels = None, sample_weight: Any = None, *, dwells: Dwells = None
    ) -> float:
        """The accuracy on the labelled sessions. Without `y`, labels are in the column `label`."""
        if y is None:
            truth, called = work.labels_and_predictions(
                *self._mixture()._read(X, None, dwells), self._model
            )
        else:
            names, found = (
                list(self._classes or self._classifier.labels),
                self.predict_proba(X, dwells=dwells),
            )
            truth = tidy_names(label_names(y, len(found)))
            called = pl.Series(names).gather(found.argmax(axis=1))
        if not (known := (truth.fill_null("") != "").to_numpy()).any():
            raise LogError("No session has a label to score against. Give `y`, or name `label`.")
        weights = None if sample_weight is None else np.asarray(sample_weight, float)[known]
        return float(np.average((truth == called).filter(known).to_numpy(), weights=weights))

    def assign(self, X: Log, *, dwells: Dwells = None) -> pl.DataFrame:
        """The assignments, with ids, as a run writes them. The labels' columns are the last."""
        return self.mixture_.assign(X, dwells=dwells)

    def table(self, name: str) -> pl.DataFrame:
        """labels, confusion, signs or label_next, as `streammix export` writes it."""
        if name not in LABEL_TABLES:
            raise ConfigError(f"There is no table {quoted(name)}. Ask for {listed(LABEL_TABLES)}.")
        return self.mixture_.table(name)

    def figures(self, X: Log, y: Labels = None, *, dwells: Dwells = None) -> dict[str, Figure]:
        """The report's figures for these sessions, by name."""
        return self.mixture_.figures(X, y, dwells=dwells)

    def report(self, X: Log, y: Labels = None, *, path: Location, dwells: Dwells = None) -> None:
        """Write the report for these sessions."""
        self.mixture_.report(X, y, path=path, dwells=dwells)

    def save(self, path: Location) -> None:
        """Write the model as a model.json, which the commands read too. Labels become text."""
        self.mixture_.save(path)

    @classmethod
    def load(cls, path: Location, **params: Any) -> Self:
        """From a model file, or from a folder of results, which also gives its run's settings."""
        mixture = MarkovMixture.load(path, **params)
        if not mixture._model.classifier:
            raise ModelError(f"{path} has no classifier. Fit it with model.classify: true.")
        loaded = cls(**mixture.get_params())
        loaded._fitted = mixture._fitted
        return loaded

    @property
    def classes_(self) -> NDArray[Any]:
        """Sorted. They have the type that they had in `y`; otherwise they are text."""
        labels = self._classifier.labels
        values = list(self._classes.values()) if self._classes else labels
        return np.array(values, object if len(set(map(type, values))) > 1 else None)

    @property
    def evaluation_(self) -> dict[str, Any] | None:
        """The cross-validated figures, as summary.json has them; None for a bare model file."""
        found = self._summary.classification
        return found.as_dict() if found else None

    @property
    def mixture_(self) -> MarkovMixture:
        """The mixture that was fitted beside it, with a cluster for each label."""
        self._require_fit()
        return self._mixture()

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, Tags, TargetTags  # Only scikit-learn calls this.

        return Tags("classifier", TargetTags(required=True), classifier_tags=ClassifierTags())

    @property
    def _classifier(self) -> Classifier:
        assert self._model.classifier
        return self._model.classifier

    def _mixture(self) -> MarkovMixture:
        mixture = MarkovMixture(**self.get_params())
        mixture._fitted = self._fitted
        return mixture


def _classes_of(labels: Any) -> dict[str, Any]:
    values = labels.to_pylist() if hasattr(labels, "to_pylist") else list(labels)
    classes: dict[str, Any] = {}
    for name, given in zip(tidy_names(label_names(values, len(values))), values, strict=True):
        value = given.item() if isinstance(given, np.generic) else given
        if name and classes.setdefault(name, value) != value:
            raise LogError(
                f"The labels {classes[name]!r} and {value!r} are one when they are written as "
                "text. Spell them alike, or further apart."
            )
    return dict(sorted(classes.items(), key=lambda each: (isinstance(each[1], str), each[1])))
