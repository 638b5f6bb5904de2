"""Scoring listed sessions in memory, by the rules, kernels and weights that the commands use."""

import threading
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import polars as pl

from streammix.api.lists import ListedEvents
from streammix.api.notices import warn
from streammix.engines.passes import project, score
from streammix.errors import LogError
from streammix.logs.cleaning.states import StateNames
from streammix.models.contexts import Contexts
from streammix.models.family import statistics_for
from streammix.models.groups import Array
from streammix.models.layout import Layout
from streammix.models.model import Model
from streammix.models.terms.mixing import Mixing
from streammix.pipeline.labels import lacking_evidence_warning
from streammix.pipeline.rules import under_model
from streammix.results.assignments import new_states_warning
from streammix.store.attribute_values import AttributeValues
from streammix.store.columns import ShardColumns, pairs_among
from streammix.store.counting import RowCounter
from streammix.store.row_blocks import MemoryBlock
from streammix.store.sessions import listed_visits
from streammix.store.texts import offsets_of
from streammix.store.vocabulary import check_states
from streammix_kernels.visits import SKIP_SESSION

if TYPE_CHECKING:
    from streammix.classifying.predictor import Predictor

_NEEDING_TIMES = ("gap", "timeout", "duplicates", "simultaneous")
_COLUMNS = {"path": "lists", "session": "session", "state": "state", "dwell": "dwell"}
_MOST_REMEMBERED = 100_000  # Distinct values; a service that is sent raw URLs must not grow.


class SessionScores(NamedTuple):
    """NaN for a listed session that is set aside."""

    posterior: Array
    """[sessions, clusters]"""
    log_likelihood: Array

    @classmethod
    def of(cls, assignments: pl.DataFrame, clusters: int) -> "SessionScores":
        posterior = [assignments[f"p_{number + 1}"].to_numpy() for number in range(clusters)]
        return cls(
            np.column_stack(posterior), assignments["log_likelihood"].to_numpy(writable=True)
        )

    def likeliest(self) -> Array:
        """From 0; -1 for a session that is set aside."""
        return np.where(np.isnan(self.log_likelihood), -1, self.posterior.argmax(axis=1))


def for_lists(model: Model) -> Model:
    """Lists are sessions already, and have no times, users or covariates."""
    rules = model.rules.get("sessions", {})
    rules = {key: value for key, value in rules.items() if key not in _NEEDING_TIMES}
    mixing = Mixing(model.layout, model.mixing.weight)
    return replace(model, mixing=mixing, rules=model.rules | {"sessions": rules, "membership": {}})


class _Weighted(NamedTuple):
    layout: Layout
    weights: Array


class _Counted(NamedTuple):
    block: MemoryBlock
    """The sessions that the rules keep. Their places in the list stand for hashes."""
    weighted: _Weighted
    visits: Array
    events: Array


class ListScorer:
    """It remembers the values and columns that it has met, so that later calls are quick."""

    def __init__(self, model: Model) -> None:
        self.model, self._lock = model, threading.Lock()
        self._config = under_model({"input": _COLUMNS}, for_lists(model))
        self._names, self._counter = StateNames(self._config), RowCounter(self._config.model)
        self._state_of: dict[str | None, str | None] = {}
        self._number = {state: number for number, state in enumerate(model.states)}
        self._states = list(model.states)
        self._predicting: tuple[Layout, Predictor] | None = None
        self._usual = self._weighted(
            replace(model.layout, statistics=statistics_for(self._config.model), covariates=None)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ListScorer, (self.model,)

    def scores(self, events: ListedEvents) -> SessionScores:
        if not (counted := self._counted(events)):
            raise LogError(
                "No session is left: each is empty, or set aside by the model's rules; "
                f"min_visits is {self._config.sessions.min_visits}. Give longer sessions."
            )
        posterior, log_density = score(counted.block, counted.weighted.weights)
        found = np.full((len(events.lengths), self.model.clusters + 1), np.nan)
        found[counted.block.hashes()] = np.column_stack([posterior.T, log_density])
        return SessionScores(found[:, :-1], found[:, -1])

    def label_probabilities(self, events: ListedEvents) -> Array:
        """[sessions, labels], by the model's classifier."""
        from streammix.classifying.features import Facts, no_attributes  # SciPy is slow to load.
        from streammix.classifying.predictor import Predictor

        classifier = self.model.classifier
        assert classifier
        if lacking := classifier.attributes.names:
            warn(lacking_evidence_warning(lacking))
        found = np.tile(classifier.shares, (len(events.lengths), 1))
        if counted := self._counted(events):
            block, layout, known = counted.block, counted.weighted.layout, self._predicting
            if not known or known[0] is not layout:
                known = self._predicting = (
                    layout,
                    Predictor.of(classifier, layout, AttributeValues()),
                )
            attributes = no_attributes(counted.visits.size, classifier.attributes)
            facts = Facts(counted.visits, counted.events, attributes)
            found[block.hashes()] = known[1].probabilities(block, block.live(), facts)
        return found

    def _counted(self, events: ListedEvents) -> _Counted | None:
        codes, states = self._codes(events.states)
        offsets, seconds = offsets_of(np.array(events.lengths)), events.seconds
        if self._config.sessions.missing_state == "skip_event":
            used = codes != SKIP_SESSION
            codes, offsets = codes[used], offsets_of(used)[offsets]
            seconds = None if seconds is None else seconds[used]
        places, sessions, used = listed_visits(offsets, codes, seconds, self._config)
        if not places.size:
            return None
        rows, columns = self._counter.count(sessions, states)
        column_map, weighted = self._placed(columns)
        block, layout = MemoryBlock(rows, places, column_map), weighted.layout
        if len(states) > len(self._states):
            unseen = layout.columns_touching(self.model.unseen(layout)) & layout.visit_columns
            if touched := int((project(block, unseen[None] * 1.0) > 0).sum()):
                warn(new_states_warning(sorted(states[len(self._states) :]), touched))
        return _Counted(block, weighted, np.diff(sessions.offsets), used)

    def _codes(self, values: list[str | None]) -> tuple[Array, list[str]]:
        """The values' numbers among the model's states and any new ones; and those states."""
        with self._lock:
            if len(self._state_of) > _MOST_REMEMBERED:
                self._state_of.clear()
            if unmet := list(set(values).difference(self._state_of)):
                named = map(self._pooled, self._names([value or "" for value in unmet]))
                self._state_of.update(zip(unmet, named, strict=True))
            names = [self._state_of[value] for value in values]
        number, states = self._number, self._states
        if new := sorted(filter(None, set(names).difference(number))):
            states = states + new
            check_states(states, self._config)
            number = {state: at for at, state in enumerate(states)}
        return np.array(
            [number[name] if name else SKIP_SESSION for name in names], np.int32
        ), states

    def _pooled(self, state: str | None) -> str | None:
        settings = self._config.states
        return settings.other if state and settings.keep and state not in settings.keep else state

    def _placed(self, columns: ShardColumns) -> tuple[Array, _Weighted]:
        """A map of the columns, and weights for a layout that has them all."""
        usual, state_map = self._usual, np.arange(len(columns.states))
        known = len(columns.states) == len(self._states)
        if known and (column_map := columns.exact_map(usual.layout)) is not None:
            return column_map, usual
        states, before = tuple(columns.states), usual.layout
        contexts = Contexts.of(len(states), before.contexts.longer)
        pairs = pairs_among(columns.cells(state_map, ()), contexts)
        pairs = np.concatenate([pairs, before.pairs]) if known else pairs
        statistics = tuple(dict.fromkeys([*before.statistics, *columns.used_statistics()]))
        wider = self._weighted(Layout.of_pairs(states, statistics, contexts, pairs))
        if known:
            self._usual = wider
        return columns.column_map(state_map, wider.layout), wider

    def _weighted(self, layout: Layout) -> _Weighted:
        return _Weighted(layout, self.model.weights(layout))
