"""What is known of a classifier, as tidy tables. Without one, they have no rows."""

from collections.abc import Iterator

import polars as pl

from streammix.models.model import Model
from streammix.results.session_columns import beside
from streammix.results.summary import Summary

_LABELS = {"label": pl.String, "sessions": pl.Int64} | dict.fromkeys(
    ("auc", "recall", "precision"), pl.Float64
)
_SIGNS = dict.fromkeys(("label", "kind", "name", "to"), pl.String) | dict.fromkeys(
    ("value", "others"), pl.Float64
)
_CONFUSION = {"label": pl.String, "predicted_label": pl.String, "sessions": pl.Int64}
_PREDICTED = {"predicted_label": pl.String, "predicted_probability": pl.Float64}


def labels(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    listed = summary.classification.labels if summary.classification else []
    yield pl.DataFrame({name: [each[name] for each in listed] for name in _LABELS}, _LABELS)


def confusion(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    rows = []
    if found := summary.classification:
        for true, counts in zip(found.labels, found.confusion, strict=True):
            pairs = zip(found.labels, counts, strict=True)
            rows += [(true.label, called.label, count) for called, count in pairs]
    yield pl.DataFrame(rows, _CONFUSION, orient="row")


def signs(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    rows = [
        (each.label, sign.kind, *[*sign.of, None][:2], sign.value, sign.others)
        for each in (summary.classification.labels if summary.classification else [])
        for sign in each.signs
    ]
    yield pl.DataFrame(rows, _SIGNS, orient="row")


def label_next(model: Model, summary: Summary) -> Iterator[pl.DataFrame]:
    listed = summary.classification.label_next if summary.classification else []
    ids = pl.DataFrame([each.id for each in listed], infer_schema_length=None)
    ours = (
        pl.Series(name, [each[name] for each in listed], _PREDICTED[name]) for name in _PREDICTED
    )
    yield pl.DataFrame([*ids, *beside(ids.columns, ours)])


LABEL_TABLES = {table.__name__: table for table in (labels, confusion, signs, label_next)}
