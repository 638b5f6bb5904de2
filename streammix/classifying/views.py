"""The regressions. Each has a view of the features: some of them, scaled in its own way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from streammix.classifying.examples import Examples, as_data
from streammix.classifying.features import Matrix, Parts
from streammix.classifying.regression import fit_regression
from streammix.engines.threads import Engine
from streammix.models.groups import Array
from streammix.models.layout import ROWS
from streammix.store.rows import column_type, make_rows, take_rows

# Under one ridge, a part's usual length says how much is expected of it. These measured best.
_RIDGE, _ROUTE_LENGTH, _PACE_LENGTH, _ATTRIBUTE_SCALE = 10.0, 3.0, 1.5, 2.0
_BIAS_RIDGE = 0.01  # It only keeps the bias finite for a label that a fold lacks.
_MOST_WEIGHTS = 600_000  # Features times labels; the search holds twenty such arrays.


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """The labelled sessions' features: a 1; the route's, scaled to length 1; then all, plain."""

    values: Matrix
    kept: Array
    """The plain features' places among all parts'. They are the commonest."""
    part: Array
    """The number of each one's part."""

    @classmethod
    def of(cls, parts: Parts, labels: int) -> "FeatureTable":
        plain = sparse.hstack(list(map(sparse.csr_array, parts)), "csr")
        seen = np.bincount(plain.indices, minlength=plain.shape[1])
        kept = np.sort(np.argsort(-seen, kind="stable")[: _MOST_WEIGHTS // labels])
        kept = kept[seen[kept] > 0]
        part = np.repeat(np.arange(len(parts)), [each.shape[1] for each in parts])[kept]
        scaled = sparse.diags_array(1 / parts.route_lengths()) @ parts.route[:, kept[part == 0]]
        ones = sparse.csr_array(np.ones((plain.shape[0], 1), np.float32))
        return cls(sparse.hstack([ones, scaled, plain[:, kept]], "csr"), kept, part)

    @cached_property
    def scaled(self) -> slice:
        return slice(1, 1 + int((self.part == 0).sum()))

    @property
    def plain(self) -> slice:
        return slice(self.scaled.stop, None)

    def views(self) -> dict[str, Array]:
        """For each regression, a factor for each column; zero where it is not used."""
        squares = np.bincount(self.values.indices, self.values.data**2, self.values.shape[1])
        totals = np.bincount(self.part, squares[self.plain], len(Parts._fields))
        route, pace, _, _ = np.sqrt(self.values.shape[0] / np.where(totals > 0, totals, 1))
        route, pace = route * _ROUTE_LENGTH, pace * _PACE_LENGTH
        views = {
            "route": self._view(_ROUTE_LENGTH, 0, 0, 0, 0),
            "shape": self._view(_ROUTE_LENGTH, 0, pace, 1, 0),
            "amount": self._view(0, route, pace, 1, _ATTRIBUTE_SCALE),
        }
        if totals[-1]:
            views["attributes"] = self._view(0, 0, 0, 0, _ATTRIBUTE_SCALE)
        return views

    def _view(self, scaled: float, *by_part: float) -> Array:
        return np.concatenate(
            [[1], np.full(self.scaled.stop - 1, scaled), np.take(by_part, self.part)]
        )


class Regression:
    """One view's, to be fitted to any of the labelled sessions."""

    def __init__(
        self, table: FeatureTable, view: Array, examples: Examples, labels: int, engine: Engine
    ) -> None:
        self._examples, self._labels, self._engine = examples, labels, engine
        self._used, self._width = np.flatnonzero(view), view.size
        self._values = table.values[:, self._used]
        # Two labels have two opposite rows of weights, which share the work of one.
        self._ridge = _RIDGE * (2 if labels == 2 else 1) / view[self._used] ** 2
        self._ridge[ROWS] = _BIAS_RIDGE
        stored = self._values[:, 1:]  # The kernel supplies the 1.
        columns = (stored.indices + 1).astype(column_type(self._used.size))
        self._rows = stored.indptr.astype(np.int64), columns, stored.data.astype(np.float32)

    def fit(self, training: Array) -> Array:
        """[columns, labels]. The labels' shares are taken out, since each fold has its own."""
        weights, count = self._examples.weights * training, training.size
        members = weights, (self._examples.labels, np.arange(count))
        by_label = (sparse.csr_array(members, (self._labels, count)) @ self._values).toarray()
        shares = np.log(by_label[:, ROWS] + 0.5)
        start = np.zeros_like(by_label)
        start[:, ROWS] = shares - shares.mean()
        rows = take_rows(make_rows(*self._rows, weights.astype(np.float32)), training.nonzero()[0])
        data, squares = as_data(rows, self._used.size, self._engine), weights @ self._values**2
        found = np.zeros((self._width, self._labels))
        found[self._used] = (fit_regression(data, by_label, squares, self._ridge, start) - start).T
        return found
