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


def key_field(names: Iterable[str]) -> str | None:
    """Which of a record's fields is the key, if the record is a key and its value."""
    names = list(names)
    is_pair = len(names) == 2 and "value" in names
    return next((name for name in KEY_FIELDS if name in names), None) if is_pair else None


def pruned(value: Any, wanted: frozenset[str]) -> Any:
    """Without what has none of these folded names. Done to each record as it is parsed, since
    holding thousands of whole ones makes Python's garbage collector the slowest step.
    """
    if type(value) is list:
        key = key_field(value[0]) if value and type(value[0]) is dict else None
        if key is None:
            return [pruned(item, wanted) for item in value]
        if not wanted.isdisjoint((key, "value")):  # A path may go through the pairs themselves.
            return value
        return _wanted_pairs(value, key, wanted) or [{key: None, "value": None}]
    if type(value) is not dict:
        return value
    return {
        name: pruned(item, wanted) if type(item) in (dict, list) else item
        for name, item in value.items()
        if folded(name) in wanted
    }


def as_column(values: Sequence[Any]) -> pl.Series:
    return pl.Series(_as_array(values))


def _as_array(values: Sequence[Any]) -> Any:
    kinds = set(map(type, values)) - {type(None)}
    if list in kinds:
        return _as_lists(values)
    return _as_records(values) if dict in kinds else _as_leaves(values, kinds)


def _as_records(values: Sequence[Any]) -> Any:
    records = [value if type(value) is dict else {} for value in values]
    # Arrow has no record without fields.
    names = list(dict.fromkeys(chain.from_iterable(records))) or ["<field>"]
    fields = {name: [record.get(name) for record in records] for name in names}
    _join_spellings(fields, records)
    return pa.StructArray.from_arrays(list(map(_as_array, fields.values())), list(fields))


def _join_spellings(fields: dict[str, list[Any]], records: list[dict[str, Any]]) -> None:
    """ID in some records and id in the others are one field."""
    for one, other in combinations(list(fields), 2):
        alike = one in fields and other in fields and folded(one) == folded(other)
        if alike and not any(one in record and other in record for record in records):
            pairs = zip(fields[one], fields.pop(other), strict=True)
            fields[one] = [second if first is None else first for first, second in pairs]


def _as_lists(values: Sequence[Any]) -> Any:
    lists = [each if type(each) is list else [] if each is None else [each] for each in values]
    offsets = np.cumsum([0, *map(len, lists)])
    return pa.LargeListArray.from_arrays(offsets, _as_array(list(chain.from_iterable(lists))))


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
