"""What a classifier is worth, and what the user should know before trusting it."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import sparse

from streammix.classifying.examples import Examples
from streammix.classifying.features import Matrix
from streammix.classifying.next_labels import most_useful
from streammix.classifying.predictor import Predictor
from streammix.classifying.quality import auc_standard_error, aucs, judge
from streammix.classifying.records import Classification, LabelSummary, SessionToLabel
from streammix.classifying.scores import log_odds
from streammix.classifying.signs import find_signs
from streammix.classifying.training import Trained, Training
from streammix.logs import ids
from streammix.models.classifier import Classifier
from streammix.store.row_blocks import MemoryBlock
from streammix.wording import listed

_FEWEST_TO_JUDGE = 10  # With fewer, a label's recall is not known to within a third.
_SESSIONS_TO_LABEL, _CANDIDATE_ENTRIES = 50, 300_000
_GIVEN_AWAY = 0.99  # An AUC that attributes seldom earn honestly.


def describe(training: Training, trained: Trained) -> Classification:
    examples, count = training.labelled, len(training.labels)
    labels, weights = examples.labels, examples.weights
    cells = labels * count + trained.held_out.argmax(axis=1)
    confusion = np.bincount(cells, minlength=count**2).reshape(count, count)
    weighted = np.bincount(cells, weights, count**2).reshape(count, count)
    areas = aucs(log_odds(trained.held_out), labels, weights)
    plain = training.table.values[:, training.table.plain]
    signs = find_signs(plain, training.features, training.design, examples, training.chains.family)
    constant = np.broadcast_to(np.log(trained.classifier.shares), trained.held_out.shape)
    by_user = training.dataset.attributes.user_types and examples.has_users_to_split
    return Classification(
        sessions=examples.count,
        folds=training.folds.max() + 1,
        split_by="user" if by_user else "session",
        classifier=judge(trained.held_out, labels, weights),
        mixture=judge(trained.chains_held_out, labels, weights),
        constant=judge(constant, labels, weights),
        auc_standard_error=auc_standard_error(areas, confusion.sum(axis=1)),
        labels=[
            LabelSummary(
                label=label,
                sessions=confusion[at].sum(),
                auc=areas[at],
                recall=weighted[at, at] / weighted[at].sum(),
                precision=weighted[at, at] / called if (called := weighted[:, at].sum()) else None,
                signs=signs[at],
            )
            for at, label in enumerate(training.labels)
        ],
        confusion=confusion.tolist(),
        influence=trained.influence,
        attributes=training.design.names,
        label_next=_label_next(training, trained.classifier),
    )


def warnings_for(found: Classification, training: Training, trained: Trained) -> Iterator[str]:
    examples = training.labelled
    by_label = pl.DataFrame({"label": examples.labels, "user": examples.users}).unique()["label"]
    counts = np.bincount(by_label) if found.split_by == "user" else np.bincount(examples.labels)
    if few := [training.labels[at] for at in np.flatnonzero(counts < _FEWEST_TO_JUDGE)]:
        yield (
            f"Too few examples to judge the label{'s' * (len(few) > 1)} {listed(few, 5)}: fewer "
            f"than {_FEWEST_TO_JUDGE} {found.split_by}s. Label more, or merge rare labels."
        )
    if training.dataset.attributes.user_types and found.split_by == "session":
        yield (
            "All labelled sessions are one user's, so the cross-validated figures say nothing of "
            "other users. Label some of theirs."
        )
    quality = found.classifier
    if quality.auc - 0.5 < 2 * found.auc_standard_error:
        yield (
            f"The classifier is not clearly better than a guess: its AUC is {quality.auc:.2f} ± "
            f"{found.auc_standard_error:.2f}, where chance gives 0.5. Label more sessions, or give "
            "input.state a column that says more."
        )
    alone = trained.attributes_held_out
    if alone is not None and aucs(alone, examples.labels, examples.weights).mean() > _GIVEN_AWAY:
        yield (
            f"The attributes ({listed(found.attributes, 5)}) all but give the label away. If one "
            "is not known before the label is, list only the others in model.evidence."
        )


def _label_next(training: Training, classifier: Classifier) -> list[SessionToLabel]:
    pool, dataset = training.unlabelled, training.dataset
    if not pool.count:
        return []
    enough = max(int(pool.rows.offsets.searchsorted(_CANDIDATE_ENTRIES)), _SESSIONS_TO_LABEL)
    pool = pool.take(np.arange(min(enough, pool.count)))
    predictor = Predictor.of(classifier, dataset.layout, dataset.attributes)
    block = MemoryBlock(pool.rows, pool.hashes)
    found = predictor.probabilities(block, np.arange(pool.count), pool.facts)
    routes = (_routes(training, each) for each in (training.labelled, pool))
    doubts = (found * (1 - found)).sum(axis=1)
    chosen = most_useful(next(routes), next(routes), doubts, _SESSIONS_TO_LABEL)
    table = ids.decode(pool.keys.gather(chosen), dataset.id_types)
    if pool.parts.any():
        table = table.hstack([pl.Series("session_part", pool.parts[chosen])])
    return [
        SessionToLabel(
            id={name: _as_json(value) for name, value in row.items()},
            predicted_label=classifier.labels[own.argmax()],
            predicted_probability=own.max(),
        )
        for row, own in zip(table.to_dicts(), found[chosen], strict=True)
    ]


def _routes(training: Training, examples: Examples) -> Matrix:
    parts = training.parts(examples)
    return sparse.diags_array(1 / parts.route_lengths()) @ parts.route


def _as_json(value: object) -> object:
    return value if isinstance(value, str | int | None) else str(value)
