"""Each session's cluster, as a table."""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from streammix.config import InputSettings
from streammix.config.attributes import OWN_COLUMNS, is_taken
from streammix.engines.passes import project
from streammix.errors import ConfigError
from streammix.logs import ids
from streammix.logs.formats.column_types import with_uuids
from streammix.models.anomaly import AnomalyScorer
from streammix.models.groups import Array
from streammix.models.model import Model
from streammix.progress import Progress
from streammix.results.session_columns import SessionColumns, as_times, beside
from streammix.storage import Storage
from streammix.store.dataset import Dataset
from streammix.store.posteriors import session_scores
from streammix.store.row_blocks import ShardBlock, Unweighted
from streammix.wording import counted, listed, quoted

if TYPE_CHECKING:
    from streammix.classifying.predictor import Predictor

CERTAINTY_BINS = 20


def check_id_names(names: Iterable[str], own: str = OWN_COLUMNS) -> None:
    for name in filter(re.compile(own).fullmatch, names):
        raise ConfigError(
            f"The id column {quoted(name)} has the name of a column that streammix writes. "
            "Rename it in the log."
        )


def check_column_names(settings: InputSettings) -> None:
    check_id_names([*settings.session, *(settings.user or ())])
    for name in filter(is_taken, settings.all_attributes):
        raise ConfigError(
            f"The attribute {quoted(name)} has the name of a column that streammix writes. Give "
            f"it another, as in my_{name}: {{column: {name}}}."
        )


def new_states_warning(states: Iterable[str], sessions: int) -> str:
    return (
        f"The model has never seen {listed(states, 5)}. In {counted(sessions, 'session')}, such "
        "visits lower the log-likelihood, and say nothing of the cluster. Fit again to learn them."
    )


class Tally(NamedTuple):
    log_likelihood: float
    certainty: Array
    """[clusters, CERTAINTY_BINS]: sessions by cluster, and by its probability from 0 to 1."""
    probability: Array
    """[clusters]: the total probability of the sessions assigned to each."""
    with_new_states: int
    weight: Array
    """[clusters]: how many sessions those assigned to each stand for."""
    visits: Array
    """[clusters]: their visits, likewise."""


@dataclass(frozen=True, eq=False)
class Scorer:
    """One model on a data set that is under it. It travels to workers."""

    names: tuple[str | None, ...]
    weights: Array
    anomaly: AnomalyScorer
    new_columns: Array
    """A mask of the columns that enter a state which the model has never seen."""
    id_types: dict[str, str]
    columns: SessionColumns
    predictor: "Predictor | None"

    @classmethod
    def of(cls, model: Model, dataset: Dataset) -> "Scorer":
        layout = dataset.layout
        new = layout.columns_touching(model.unseen(layout)) & layout.visit_columns
        anomaly, columns = AnomalyScorer.of(model, layout), SessionColumns.of(dataset)
        weights, predictor = model.weights(layout), None
        if model.classifier:
            from streammix.classifying.predictor import Predictor  # SciPy is slow to load.

            predictor = Predictor.of(model.classifier, layout, dataset.attributes)
        return cls(model.names, weights, anomaly, new, dataset.id_types, columns, predictor)

    def table(self, block: ShardBlock) -> pl.DataFrame:
        """One row for each live session of the block."""
        table, posterior, log_density = self.posteriors(block)
        projections = _projected(block, self.anomaly.weights)
        figures = {"log_likelihood": log_density, **self.anomaly.scores(projections, posterior)}
        table = table.hstack([pl.Series(*each, nan_to_null=True) for each in figures.items()])
        table = self.columns.added_to(table, block, block.live())
        predicted = self.predictor.columns(block, block.live()) if self.predictor else []
        return table.hstack(beside(table.columns, predicted))

    def posteriors(self, block: ShardBlock) -> tuple[pl.DataFrame, Array, Array]:
        """The live sessions' ids and clusters; their posteriors; and their log-densities."""
        live = block.live()
        posterior, log_density = session_scores(block, live, self.weights)
        cluster = posterior.argmax(axis=0).astype(np.int32)
        columns = [
            pl.Series("cluster", cluster + 1),
            pl.Series("cluster_name", self.names, pl.String).gather(cluster),
            pl.Series("probability", posterior.max(axis=0)),
            *(pl.Series(f"p_{number}", each) for number, each in enumerate(posterior, start=1)),
        ]
        return self._ids(block, live).hstack(columns), posterior, log_density

    def tally(self, block: ShardBlock, table: pl.DataFrame) -> Tally:
        cluster, probability = table["cluster"].to_numpy() - 1, table["probability"].to_numpy()
        bins = np.minimum((probability * CERTAINTY_BINS).astype(int), CERTAINTY_BINS - 1)
        clusters, new = len(self.names), 0
        cells = np.bincount(cluster * CERTAINTY_BINS + bins, minlength=clusters * CERTAINTY_BINS)
        if self.new_columns.any():
            new = int((project(block, self.new_columns[None] * 1.0)[0, block.live()] > 0).sum())
        weights = block.weights_of(block.live())
        return Tally(
            float((table["log_likelihood"].to_numpy() * weights).sum()),
            cells.reshape(clusters, CERTAINTY_BINS),
            np.bincount(cluster, probability, minlength=clusters),
            new,
            np.bincount(cluster, weights, clusters),
            np.bincount(cluster, weights * block.shard["visits"][block.live()], clusters),
        )

    def _ids(self, block: ShardBlock, live: Array) -> pl.DataFrame:
        table = ids.decode(block.keys(live).to_series(), self.id_types)
        if "part" not in block.shard:
            return table
        start = as_times("session_start", block.shard["start"][live], self.columns.calendar)
        return table.hstack([pl.Series("session_part", block.shard["part"][live]), start])


def write_assignments(model: Model, dataset: Dataset, folder: Storage, progress: Progress) -> Tally:
    dataset = dataset.under(model)
    write, tallies = partial(_write_part, Scorer.of(model, dataset), folder), []
    count, written = dataset.scored_in_pieces(model.clusters, write)
    progress.begin("Scoring sessions", count)
    for tally in written:
        tallies.append(tally)
        progress.advance()
    return Tally._make(sum(parts) for parts in zip(*tallies, strict=True))


def write_part(table: pl.DataFrame, id_types: dict[str, str], folder: Storage, number: int) -> None:
    uuids = [name for name, kind in id_types.items() if kind == ids.UUID]
    # Ids and probabilities barely compress, so the quickest codec that all readers know is best.
    file = io.BytesIO()
    if uuids:
        import pyarrow.parquet  # Slow to load.

        pyarrow.parquet.write_table(with_uuids(table, uuids), file, write_statistics=False)
    else:
        table.write_parquet(file, compression="snappy", statistics=False)
    folder.write(f"part-{number:05}.parquet", file.getbuffer())


def _write_part(scorer: Scorer, folder: Storage, numbered: tuple[int, ShardBlock]) -> Tally:
    number, block = numbered
    table = scorer.table(block)
    write_part(table, scorer.id_types, folder, number)
    return scorer.tally(block, table)


def _projected(block: ShardBlock, weights: Array) -> Array:
    live = block.live()
    if 2 * live.size < block.shard.length("hash"):
        return project(Unweighted(block).take(live), weights)
    values = project(block, weights)
    return values if live.size == values.shape[-1] else values[..., live]
