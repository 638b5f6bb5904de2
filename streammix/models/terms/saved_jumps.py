"""Jumps in the model file: a matrix for the states, and a row for each longer context."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streammix.config.model import MAX_ORDER
from streammix.models.contexts import Contexts, key_of, steps_of
from streammix.models.document import (
    Document,
    SparseRow,
    require,
    require_at_most_ones,
    require_ones,
)
from streammix.models.groups import Array
from streammix.models.layout import Layout

MOST_DENSE_STATES = 256  # Beyond this, a full matrix is mostly floor, and megabytes long.


def header(layout: Layout) -> dict[str, Any]:
    if layout.contexts.order == 1:
        return {}
    rows = zip(
        layout.contexts.longer, _rows(layout, layout.targets)[len(layout.states) :], strict=True
    )
    contexts = [{"after": steps_of(int(key)), "to": to.tolist()} for key, to in rows]
    return {"order": layout.contexts.order, "contexts": contexts}


def sparse_rows(layout: Layout, p: Array, unlisted: Array) -> list[dict[str, Any]]:
    rows = zip(_rows(layout, layout.targets), _rows(layout, p), unlisted.tolist(), strict=False)
    return [
        {"to": to[own != rest].tolist(), "p": own[own != rest].tolist(), "rest": rest}
        for to, own, rest in rows
    ]


def longer_rows(layout: Layout, p: Array) -> dict[str, Any]:
    if layout.contexts.order == 1:
        return {}
    return {"context_jumps": [row.tolist() for row in _rows(layout, p)[len(layout.states) :]]}


def load(document: Document) -> tuple[Layout, Array, Array, bool]:
    """The layout, the pairs' and the unlisted probabilities, and whether states repeat."""
    states = len(document.states)
    contexts, numbers = _contexts(document)
    unlisted = np.zeros((len(document.clusters), states))
    longer = [
        number * states + _checked(each.to, len(each.to), states)
        for number, each in zip(numbers, document.contexts, strict=True)
    ]
    listed = []
    for cluster, rests in zip(document.clusters, unlisted, strict=True):
        first, values = _first_order(cluster.jumps, rests)
        matching = [len(row) for row in cluster.context_jumps] == [each.size for each in longer]
        require(matching, "context_jumps needs a row for each context, as long as its `to`")
        values += [value for row in cluster.context_jumps for value in row]
        listed.append((np.concatenate(first + longer), values))
    pairs = np.unique(np.concatenate([own for own, _ in listed]))
    layout = Layout.of_pairs(tuple(document.states), (), contexts, pairs)
    implied = np.setdiff1d(layout.pairs, pairs, assume_unique=True)
    require(bool((implied < states**2).all()), "a context leads where its shorter one does not")
    p = unlisted[:, layout.sources]
    for row, (own, values) in zip(p, listed, strict=True):
        row[layout.pairs.searchsorted(own)] = values
    rule = document.rules.get("sessions", {}).get("repeats")
    repeats = document.kind == "discrete" and rule != "merge"
    loops = layout.sources == layout.targets
    require(repeats or not loops.any(), "repeats are merged, yet a state jumps to itself")
    totals, targets = layout.by_context.total(p), states - (not repeats)
    if targets:
        others = targets - layout.by_context.sizes[:states]
        require_ones(totals[:, :states] + unlisted * others, "each row of jumps")
    require_at_most_ones(totals[:, states:], "a row of context_jumps")
    return layout, p, unlisted, repeats


def context_numbers(document: Document, contexts: Contexts) -> Array:
    """Where each of the file's contexts lies among the model's."""
    keys = np.array([key_of(each.after) for each in document.contexts], np.int64)
    return np.asarray(contexts.keys.searchsorted(keys))


def _contexts(document: Document) -> tuple[Contexts, Array]:
    states = len(document.states)
    for each in document.contexts:
        steps = each.after[1:] if each.after[:1] == [None] else each.after
        valid = all(step is not None and 0 <= step < states for step in steps)
        require(valid and 2 <= len(each.after) <= MAX_ORDER, "a context has a wrong `after`")
    keys = np.array([key_of(each.after) for each in document.contexts], np.int64)
    contexts = Contexts.of(states, keys)
    require(
        np.array_equal(contexts.longer, np.sort(keys)),
        "each context must be listed once, and also without its first step and without its last",
    )
    return contexts, context_numbers(document, contexts)


def _first_order(
    rows: Sequence[list[float] | SparseRow], rests: Array
) -> tuple[list[Array], list[float]]:
    """The pairs of each row, and all their probabilities. The rows' rests are filled in."""
    states, pairs, values = rests.size, [], []
    require(len(rows) == states, "jumps needs one row for each state")
    for source, row in enumerate(rows):
        if isinstance(row, SparseRow):
            to, p, rests[source] = _checked(row.to, len(row.p), states), row.p, row.rest
        else:
            require(len(row) == states, "a row of jumps needs one value for each state")
            to, p = np.flatnonzero(row), [value for value in row if value]
        pairs.append(source * states + to)
        values += p
    return pairs, values


def _checked(to: list[int], count: int, states: int) -> Array:
    valid = len(to) == count == len(set(to)) and all(0 <= each < states for each in to)
    require(valid, "a row of jumps has a wrong `to`")
    return np.array(to, np.int64)


def _rows(layout: Layout, by_pair: Array) -> list[Array]:
    return np.split(by_pair, layout.by_context.bounds[1:-1])
