"""Known clusters, from a column of the log or from a file of their own."""

import polars as pl

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs import ids
from streammix.logs.cleaning.id_columns import IdReader
from streammix.logs.files import LogFile, find_files
from streammix.logs.formats.sources import naming, read_rows
from streammix.logs.rows import Request, RowAccount
from streammix.logs.values import as_text, only_where, tidy_names
from streammix.wording import quoted

_LOOKS_EMPTY = ["NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N", "-1"]
_BATCH_ROWS = 2**18
_loaded: dict[str, tuple[pl.DataFrame, list[str]]] = {}


def clean_labels(column: pl.Series, settings: InputSettings, account: RowAccount) -> pl.Series:
    distinct = (text := as_text(column)).unique()
    labels = text.replace_strict(distinct, tidy_names(distinct), return_dtype=pl.String)
    if settings.unlabelled:
        return only_where(labels, ~labels.is_in(settings.unlabelled))
    for label in labels.filter(labels.is_in(_LOOKS_EMPTY)).unique().sort():
        account.warn(
            f"The label {quoted(label)} is taken as a cluster's name. If it means no label, "
            "list it in input.unlabelled."
        )
    return labels


def label_files(settings: InputSettings) -> list[LogFile]:
    try:
        return find_files([settings.label_file]) if settings.label_file else []
    except LogError:
        raise LogError(f"No file at {settings.label_file}. Check input.label_file.") from None


def load_labels(settings: InputSettings) -> tuple[pl.DataFrame, list[str]]:
    """A key and its label for each labelled session; and warnings. A process keeps the last."""
    files = label_files(settings)
    identity = repr((files, settings))
    if (loaded := _loaded.get(identity)) is None:
        loaded = _read_labels(files, settings)
        _loaded.clear()
        _loaded[identity] = loaded
    return loaded


def _read_labels(files: list[LogFile], settings: InputSettings) -> tuple[pl.DataFrame, list[str]]:
    # The log's own layout says nothing about this file's.
    own = InputSettings.model_validate(
        settings.model_dump(include={"path", "session", "state", "encoding"})
        | {"short_rows": "fill"}
    )
    label, warnings = settings.label or "", []
    parts = [pl.DataFrame(schema={"key": pl.String, "label": pl.String})]
    for file in files:
        request = Request(own, [*own.session, label], _BATCH_ROWS, RowAccount(file.path))
        reader = IdReader(settings, request.account)
        with naming(request):
            for rows in read_rows(file, request, {}):
                names = clean_labels(rows.table.get_column(label), settings, request.account)
                parts.append(pl.DataFrame({"key": reader.keys(rows), "label": names}))
            if request.account.set_aside["malformed"]:
                line = next(
                    e["line"] for e in request.account.examples if e["reason"] == "malformed"
                )
                raise LogError(f"line {line} does not fit the header. Mend input.label_file.")
        warnings += request.account.warnings
    table = pl.concat(parts).drop_nulls().unique(maintain_order=True)
    if table.is_empty():
        warnings.append(f"{settings.label_file} labels no session. Check input.label_file.")
    clashes = table.filter(table["key"].is_duplicated())
    if clashes.height:
        key = clashes["key"][0]
        one, other = clashes.filter(clashes["key"] == key)["label"][:2]
        raise LogError(
            f"{settings.label_file} gives the session {ids.shown(key)} two labels, {quoted(one)} "
            f"and {quoted(other)}. Give each session one label in input.label_file, or none."
        )
    return table, warnings
