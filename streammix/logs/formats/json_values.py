"""Parsed JSON as a typed table, so that paths lead through it as they do through Parquet."""

from collections.abc import Iterable, Sequence
from itertools import chain, combinations
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from streammix.logs.names import folded

KEY_FIELDS = ("key", "name", "index")
"""With a field "value", these make a list a table to look in, as GA4's event_params is."""

Wanted = frozenset[str] | None
"""The folded names that are worth converting; None for all."""


def key_field(names: Iterable[str]) -> str | None:
    """Which of a record's fields is the key, if the record is a key and its value."""
    names = list(names)
    is_pair = len(names) == 2 and "value" in names
    return next((name for name in KEY_FIELDS if name in names), None) if is_pair else None


def as_column(values: Sequence[Any], wanted: Wanted) -> pl.Series:
    return pl.Series(_as_array(values, wanted))


def _as_array(values: Sequence[Any], wanted: Wanted) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if list in kinds:
        return _as_lists(values, wanted)
    return _as_records(values, wanted) if dict in kinds else _as_leaves(values, kinds)


def _as_records(values: Sequence[Any], wanted: Wanted) -> Any:
    records = [value if type(value) is dict else {} for value in values]
    names = list(dict.fromkeys(chain.from_iterable(records)))
    is_pair = key_field(names) is not None
    chosen = [name for name in names if wanted is None or is_pair or folded(name) in wanted]
    fields = {name: [record.get(name) for record in records] for name in chosen or names[:1]}
    _join_spellings(fields, records)
    # Arrow has no record without fields.
    fields = fields or {"": [None] * len(records)}
    arrays = [_as_array(own, None if is_pair else wanted) for own in fields.values()]
    return pa.StructArray.from_arrays(arrays, list(fields))


def _join_spellings(fields: dict[str, list[Any]], records: list[dict[str, Any]]) -> None:
    """ID in some records and id in the others are one field."""
    for one, other in combinations(list(fields), 2):
        alike = one in fields and other in fields and folded(one) == folded(other)
        if alike and not any(one in record and other in record for record in records):
            pairs = zip(fields[one], fields.pop(other), strict=True)
            fields[one] = [second if first is None else first for first, second in pairs]


def _as_lists(values: Sequence[Any], wanted: Wanted) -> Any:
    lists = [each if type(each) is list else [] if each is None else [each] for each in values]
    first = next(chain.from_iterable(lists), None)
    key = key_field(first) if type(first) is dict else None
    if key and wanted is not None and wanted.isdisjoint((key, "value")):
        lists = [
            _wanted_pairs(pairs, key, wanted) or [{key: None, "value": None}] for pairs in lists
        ]
    offsets = np.cumsum([0, *map(len, lists)])
    return pa.LargeListArray.from_arrays(offsets, _as_array(list(chain(*lists)), wanted))


def _wanted_pairs(pairs: list[Any], key: str, wanted: frozenset[str]) -> list[dict[str, Any]]:
    """Each type of value gets a field of its own, as in GA4, so that one key's stays its own."""
    return [
        {key: name, "value": value if type(value) is dict else {type(value).__name__: value}}
        for pair in pairs
        if type(pair) is dict and folded(name := str(pair.get(key))) in wanted
        for value in [pair.get("value")]
    ]


def _as_leaves(values: Sequence[Any], kinds: set[type]) -> Any:
    """Text, unless all values are numbers of one kind that fit."""
    if not kinds:
        return pa.nulls(len(values))
    if kinds == {int} and all(abs(value) < 2**63 for value in values if value):
        return pa.array(values, pa.int64())
    exact = (abs(value) < 2**53 for value in values if type(value) is int)
    if float in kinds and kinds <= {int, float} and all(exact):
        return pa.array(values, pa.float64())
    return pa.array(values if kinds == {str} else list(map(_as_text, values)), pa.large_string())


def _as_text(value: Any) -> str | None:
    if value is None or value != value:  # Python writes NaN for what is missing.
        return None
    return value if type(value) is str else str(value).lower().removesuffix(".0")
