"""Forecasts for sessions in progress."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np
import polars as pl

from streammix.errors import ConfigError
from streammix.models.contexts import RADIX, Contexts, renumbered
from streammix.models.forecasts import chance_of_reaching, steps_ahead
from streammix.models.groups import Array
from streammix.models.layout import Statistic
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.results.assignments import Scorer, check_id_names, write_part
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import ShardBlock
from streammix.wording import listed, nearest, quoted

_CELLS_AT_A_TIME = 2**22
_OWN_COLUMNS = (
    r"last_state|next_state(_\d+)?|next_probability(_\d+)?"
    r"|exit_probability|expected_dwell|reach_probability"
)


@dataclass(frozen=True)
class Question:
    steps: int = 1
    top: int = 3
    """How many of the likeliest states to give."""
    reach: str | None = None

    def check(self, model: Model, id_names: list[str]) -> None:
        check_id_names(id_names, _OWN_COLUMNS)
        if not all(isinstance(each, Integral) and int(each) > 0 for each in (self.steps, self.top)):
            raise ConfigError("Give `steps` and `top` as whole numbers, from 1.")
        if self.reach is not None and not model.exits:
            raise ConfigError(
                "Reaching a state before leaving needs a model of exits. Fit with model.exit: true."
            )
        if self.reach is not None and self.reach not in model.states:
            guess = nearest(self.reach, model.states)
            raise ConfigError(
                f"The model has no state {quoted(self.reach)}. "
                + (f"Did you mean {quoted(guess)}?" if guess else f"It has {listed(model.states)}.")
            )


@dataclass(frozen=True, eq=False)
class Forecaster:
    """One model on one data set. It travels to workers."""

    scorer: Scorer
    states: tuple[str, ...]
    seen_states: tuple[str, ...]
    numbers: Array
    """Each of the data set's states in the model, or -1."""
    contexts: Contexts
    ahead: Array
    by_context: dict[str, Array]
    """Columns that are posterior means of a [clusters, contexts] table."""
    top: int

    @classmethod
    def of(cls, model: Model, dataset: Dataset, question: Question) -> "Forecaster":
        scorer, layout = Scorer.of(model, dataset), dataset.layout
        # No session here has ended, whatever the log's last event suggests.
        going_on = scorer.weights * ~layout.columns_of(Statistic.EXIT, Statistic.SPARED)
        ahead, by_context = steps_ahead(model, question.steps), {}
        if model.exits:
            by_context["exit_probability"] = np.clip(1 - ahead.sum(axis=2).T, 0, 1)
        if model.dwell:
            by_context["expected_dwell"] = model.dwell.mean()[:, model.layout.contexts.state]
        if question.reach is not None:
            target = model.states.index(question.reach)
            by_context["reach_probability"] = chance_of_reaching(model, target)
        numbers, top = model.state_numbers(layout.states), min(question.top, len(model.states))
        return cls(
            scorer=replace(scorer, weights=going_on),
            states=model.states,
            seen_states=layout.states,
            numbers=numbers,
            contexts=model.layout.contexts,
            ahead=ahead,
            by_context=by_context,
            top=top,
        )

    def table(self, block: ShardBlock) -> pl.DataFrame:
        """Forecasts are null for a session whose last state the model has never seen."""
        table, posterior, _ = self.scorer.posteriors(block)
        keys, names = block.last_contexts(), pl.Series([*self.states, None], dtype=pl.String)
        seen, known = keys % RADIX, self.contexts.longest_known(renumbered(keys, self.numbers))
        last = np.where(self.numbers[seen] >= 0, known, -1)
        likeliest, chances = self._likeliest(last, posterior)
        columns = [pl.Series("last_state", self.seen_states, pl.String).gather(seen)]
        for rank in range(self.top):
            suffix = f"_{rank + 1}" if rank else ""
            columns.append(names.gather(likeliest[:, rank]).alias(f"next_state{suffix}"))
            columns.append(
                pl.Series(f"next_probability{suffix}", chances[:, rank], nan_to_null=True)
            )
        for name, values in self.by_context.items():
            means = np.where(last >= 0, np.einsum("kn,kn->n", posterior, values[:, last]), np.nan)
            columns.append(pl.Series(name, means, nan_to_null=True))
        return table.hstack(columns)

    def _likeliest(self, last: Array, posterior: Array) -> tuple[Array, Array]:
        likeliest = np.full((last.size, self.top), len(self.states))
        chances = np.full((last.size, self.top), np.nan)
        for context in np.unique(last[last >= 0]):
            sessions = np.flatnonzero(last == context)
            pieces = 1 + sessions.size * len(self.states) // _CELLS_AT_A_TIME
            for own in np.array_split(sessions, pieces):
                mixed = np.einsum("kn,kj->nj", posterior[:, own], self.ahead[context])
                likeliest[own] = np.argsort(-mixed, axis=1, kind="stable")[:, : self.top]
                chances[own] = np.take_along_axis(mixed, likeliest[own], axis=1)
        return likeliest, chances


def write_predictions(
    model: Model, dataset: Dataset, question: Question, folder: Storage, progress: Progress
) -> None:
    dataset = dataset.under(model)
    write = partial(_write_part, Forecaster.of(model, dataset, question), folder)
    count, written = dataset.scored_in_pieces(model.clusters, write)
    progress.begin("Predicting", count)
    for _ in written:
        progress.advance()


def _write_part(forecaster: Forecaster, folder: Storage, numbered: tuple[int, ShardBlock]) -> None:
    write_part(forecaster.table(numbered[1]), forecaster.scorer.id_types, folder, numbered[0])
