"""Covariates as further entries of each row."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from streammix.engines.passes import draws
from streammix.engines.threads import Engine
from streammix.errors import LogError
from streammix.logs.values import as_flags
from streammix.models.covariates import Covariate, Covariates, Patterns
from streammix.store.attribute_survey import Contents, places_among, survey
from streammix.store.attribute_values import AttributeValues, Values
from streammix.store.bundle import Bundle
from streammix.store.row_blocks import ShardBlock
from streammix.store.rows import column_type, unsplit
from streammix.store.shard_rows import read_rows
from streammix.wording import quoted
from streammix_kernels.accelerate import Array

_MOST_LEVELS = 20
_FEWEST_SESSIONS = 2  # So that a column of ids is pooled in a small log too.
_PATTERNS = 500  # Their curvature is then within a tenth of the true one.
_SALT = 2**41  # Any that the search and the held-out splits do not use.


class Entries(NamedTuple):
    """Each is [covariates that have columns, rows]. A reference is a 0 in the first column."""

    columns: Array
    """Among a cluster's coefficients."""
    values: Array
    is_known: Array
    is_new: Array
    """Whether the value has no column, and is not the reference either."""


def find_covariates(
    attributes: AttributeValues, names: Sequence[str], blocks: Sequence[ShardBlock], engine: Engine
) -> Covariates:
    found = survey(attributes, names, blocks, engine)
    return Covariates(
        tuple(
            _number(name, own) if attributes.sources[name].is_numeric else _category(name, own)
            for name, own in found.items()
        )
    )


def _number(name: str, contents: Contents) -> Covariate:
    missing = bool(contents.missing and contents.known)
    if not contents.lowest < contents.highest:
        return Covariate(name, centre=contents.mean, scale=0, missing=missing)
    if contents.is_binary:
        return Covariate(name, missing=missing)
    spread = (contents.squares / contents.known) ** 0.5
    # Rounded, so that the order in which shards were added up changes nothing.
    centre = round(contents.mean / (spread := float(f"{spread:.3g}")), 3) * spread
    return Covariate(name, centre=centre, scale=spread, missing=missing)


def _category(name: str, contents: Contents) -> Covariate:
    """The reference is the commonest level; of yes and no, it is no."""
    levels = contents.commonest(_MOST_LEVELS, _FEWEST_SESSIONS)
    if not levels:
        return Covariate(name, reference="", missing=bool(contents.missing and contents.known))
    flags = as_flags(pl.Series(levels)).to_list()
    reference = levels[1] if flags == [True, False] else levels[0]
    return Covariate(
        name,
        reference=reference,
        levels=tuple(sorted(set(levels) - {reference})),
        other=sum(contents.counts[level] for level in levels) < contents.known * (1 - 1e-9),
        missing=bool(contents.missing),
    )


def entries_of(
    design: Covariates, attributes: AttributeValues, shard: Bundle, rows: Array
) -> Entries:
    used = [pair for pair in zip(design.listed, design.starts, strict=False) if pair[0].labels]
    shape = len(used), rows.size
    entries = Entries(*(np.zeros(shape, dtype) for dtype in (np.int32, np.float32, bool, bool)))
    found = attributes.read(shard, rows, [covariate.name for covariate, _ in used])
    for place, ((covariate, start), (_, values)) in enumerate(zip(used, found, strict=True)):
        for array, own in zip(entries, _coded(covariate, values), strict=True):
            array[place] = own
        entries.columns[place] += start
    return entries


def _coded(covariate: Covariate, values: Values) -> Entries:
    last = len(covariate.labels) - 1
    if covariate.reference is None:
        if values.listed.count() and not (
            values.listed.dtype.is_numeric() or values.listed.dtype == pl.Boolean
        ):
            raise LogError(
                f"The model takes the covariate {quoted(covariate.name)} as a number, and this log "
                f"has values such as {quoted(values.listed.drop_nulls()[0])}. Correct the column."
            )
        numbers = values.numbers()
        known = ~np.isnan(numbers)
        standard = (numbers - covariate.centre) / (covariate.scale or np.inf)
        own = np.where(known, np.clip(standard, -1e30, 1e30), covariate.missing)
        return Entries(last * ~known, own, known, ~known & (not covariate.missing))
    count = len(covariate.levels)
    # By place: the reference, the levels, other values, and none.
    places = places_among(values, [covariate.reference, *covariate.levels])
    columns = np.array([0, *range(count), min(count, last), last])
    counted = np.array([False, *[True] * count, covariate.other, covariate.missing])
    is_new = ~counted[places] & (places > 0) & bool(covariate.reference)
    return Entries(columns[places], counted[places], places < count + 2, is_new)


def with_entries(
    shard: Bundle | dict[str, Array], entries: Entries, width: int
) -> dict[str, Array]:
    """The shard's rows, each with its entries at the end, in columns after the shard's own."""
    own, (added, rows) = shard["column_slot"].size, entries.columns.shape
    old = unsplit(read_rows(shard))
    offsets = old.offsets + added * np.arange(rows + 1)
    places = offsets[1:] + np.arange(-added, 0)[:, None]
    is_old = np.ones(offsets[-1], bool)
    is_old[places] = False
    columns, values = np.empty(is_old.size, column_type(own + width)), np.empty(is_old.size, "f4")
    columns[is_old], values[is_old] = old.columns, old.values
    columns[places], values[places] = own - 1 + entries.columns, entries.values
    return {"offsets": offsets, "columns": columns, "values": values}


def find_patterns(
    design: Covariates, pooled: Array, blocks: Sequence[ShardBlock], engine: Engine
) -> Patterns:
    """A sample that favours rare levels and extreme numbers, which weigh most in the curvature."""
    squares = np.maximum(pooled[: design.width], 1e-300)
    for each, start in zip(design.listed, design.starts, strict=False):
        if each.is_standardised:
            squares[start] = pooled[0]
    added = sum(bool(each.labels) for each in design.listed)
    values, weights = zip(*engine.map(partial(_draw, added, squares), blocks), strict=True)
    distinct, which = np.unique(np.concatenate(values), axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), np.concatenate(weights))
    return Patterns(distinct, totals / totals.sum())


def _draw(added: int, squares: Array, block: ShardBlock) -> tuple[Array, Array]:
    rows, live = unsplit(block.rows()), block.live()
    places = rows.offsets[live + 1] + np.arange(-added, 0)[:, None]
    columns, values = block.column_map[rows.columns[places]], rows.values[places].astype(float)
    weights = block.weights_of(live)
    leverage = 1 / squares[0] + (values**2 / squares[columns]).sum(axis=0) / squares.size
    chance = np.minimum(_PATTERNS / 2 * weights * leverage, 1)
    chosen = np.flatnonzero(draws(block.hashes()[live], [_SALT])[0] < chance)
    dense = np.zeros((chosen.size, squares.size))
    dense[np.arange(chosen.size), columns[:, chosen]], dense[:, 0] = values[:, chosen], 1
    return dense, weights[chosen] / chance[chosen]
