"""Carried values, from a segment's events to one for each session.

A bundle holds each column as codes and a list of distinct values. No list is made for the whole
log, so a column may have any number of them. On the way from segments to a shard, a text travels as
a *reference*: its worth, its segment and its code, in one integer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from streammix.config import InputSettings
from streammix.config.attributes import AttributeSettings, Reduction
from streammix.logs import ids
from streammix.logs.attributes import USER, WEIGHT, stored_name
from streammix.logs.values import is_empty
from streammix.store.bundle import Bundle
from streammix.store.texts import Texts
from streammix_kernels.accelerate import Array

Reductions = dict[str, Reduction]
"""By stored name."""

# A session's value is its first or last of the highest worth. NA may be a gap, or Namibia.
_EMPTY, _LIKE_EMPTY, _FILLED = range(3)
_WORTH_SHIFT, _SEGMENT_SHIFT = 60, 32
_PICKS = ("first", "last")


def reductions_of(attributes: Mapping[str, AttributeSettings]) -> Reductions:
    return {stored_name(name): each.reduce for name, each in attributes.items()}


def log_reductions(settings: InputSettings) -> Reductions:
    found = reductions_of(settings.attributes)
    if settings.has_own_user:
        found[USER] = "first"
    if settings.weight:
        found[WEIGHT] = "max"
    return found


def encode(
    table: pl.DataFrame, reductions: Reductions
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Each column's codes, row by row; and the arrays that list what they stand for."""
    codes, lists = {}, {}
    for name, reduction in reductions.items():
        own, distinct = _coded(table.get_column(name))
        codes[name] = own.astype(np.min_scalar_type(len(distinct)))
        if reduction not in _PICKS:
            lists[_part(name, "numbers")] = distinct.to_numpy()
            continue
        texts = ids.encode([distinct]).fill_null("")
        worth = np.where(is_empty(texts).to_numpy(), _LIKE_EMPTY, _FILLED)
        lists[_part(name, "worth")] = np.where(texts == "", _EMPTY, worth).astype(np.uint8)
        lists |= listing(name, Texts.from_series(texts))
    return codes, lists


def _coded(column: pl.Series) -> tuple[Array, pl.Series]:
    if column.dtype in (pl.String, pl.Binary, pl.Int128):
        column = column if column.dtype == pl.String else ids.encode([column])
        texts = Texts.from_series(column.fill_null(""))
    else:  # Each value's own bytes, and none for a null.
        values = np.ascontiguousarray(column.to_physical().fill_null(strategy="zero").to_numpy())
        starts = np.arange(values.size) * values.itemsize
        ends = starts + column.is_not_null().to_numpy() * values.itemsize
        texts = Texts.from_packed(starts, ends, values)
    interned = texts.intern()
    return interned.codes, column.gather(interned.firsts)


def listing(name: str, texts: Texts) -> dict[str, Array]:
    return dict(zip((_part(name, "offsets"), _part(name, "bytes")), texts.pack(), strict=True))


def listed_texts(bundle: Bundle, name: str, codes: Array | slice = slice(None)) -> Texts:
    bounds = bundle[_part(name, "offsets")]
    return Texts.from_packed(bounds[:-1][codes], bounds[1:][codes], bundle[_part(name, "bytes")])


def joined(bundles: Sequence[Bundle], name: str) -> tuple[list[int], dict[str, Array]]:
    """The length of each bundle's list, and the arrays of all those lists back to back."""
    values = _part(name, "numbers" if _part(name, "numbers") in bundles[0] else "worth")
    arrays = {values: np.concatenate([bundle[values].copy() for bundle in bundles])}
    if _part(name, "bytes") in bundles[0]:
        arrays |= listing(name, Texts.concatenate([listed_texts(each, name) for each in bundles]))
    return [bundle.length(values) for bundle in bundles], arrays


def _part(name: str, part: str) -> str:
    return f"{part} of {name}"


@dataclass(frozen=True)
class Decoder:
    """From one segment's codes to numbers, or to references."""

    bundle: Bundle
    place: int
    """The segment's, among those that `resolved` is given."""
    name: str

    def take(self, codes: Array) -> Array:
        if _part(self.name, "numbers") in self.bundle:
            return np.asarray(self.bundle[_part(self.name, "numbers")].take(codes))
        worth = self.bundle[_part(self.name, "worth")].take(codes).astype(np.int64)
        return np.asarray(worth << _WORTH_SHIFT | self.place << _SEGMENT_SHIFT | codes.astype(int))


def reduced(values: Array, firsts: Array, reduction: Reduction) -> Array:
    """One value for each run of values, which begin at `firsts`. NaN is an empty number."""
    if not firsts.size:
        return values[:0]
    if reduction in _PICKS:
        place = np.arange(values.size)[:: -1 if reduction == "first" else 1]
        best = np.maximum.reduceat(values >> _WORTH_SHIFT << _WORTH_SHIFT | place, firsts)
        return np.asarray(values[place[best & (2**_WORTH_SHIFT - 1)]])
    if reduction in ("min", "max", "any"):
        return np.asarray((np.fmin if reduction == "min" else np.fmax).reduceat(values, firsts))
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        totals = np.add.reduceat(np.where(known, values, 0), firsts)
        counts = np.add.reduceat(known, firsts, dtype=np.int64) if reduction == "mean" else 1
        return np.asarray(totals / counts)


def resolved(references: Array, bundles: Sequence[Bundle], name: str) -> tuple[Array, Texts]:
    """Codes, and the distinct texts that they stand for. The first is the empty one."""
    distinct, which = np.unique(references & (2**_WORTH_SHIFT - 1), return_inverse=True)
    places, starts = np.unique(distinct >> _SEGMENT_SHIFT, return_index=True)
    codes = np.split(distinct & (2**_SEGMENT_SHIFT - 1), starts[1:])
    parts = [listed_texts(bundles[at], name, own) for at, own in zip(places, codes, strict=False)]
    texts = Texts.concatenate([Texts.from_series(pl.Series([""])), *parts])
    interned = texts.intern()
    narrow = interned.codes[1:].astype(np.min_scalar_type(interned.firsts.size))
    return narrow[which], interned.distinct


def is_picked(reduction: Reduction) -> bool:
    return reduction in _PICKS
