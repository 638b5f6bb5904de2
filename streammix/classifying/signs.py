"""What speaks for each label: where its sessions differ from the other labelled ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from streammix.classifying.examples import Examples
from streammix.classifying.features import Matrix, as_matrix
from streammix.classifying.records import Sign
from streammix.models.classifier import Feature
from streammix.models.covariates import Covariates
from streammix.models.family import Family
from streammix.models.groups import Array
from streammix.models.layout import ROWS

_MOST_OF_A_KIND = {"jump": 4, "first": 1, "last": 1, "state": 2, "attribute": 3}
_MOST_DWELLS = 3
_FEWEST_SESSIONS = 3  # With the sign.
_LEAST_RATIO = 1.2  # With many labels, less can be certain and still say nothing.
_USUAL_LENGTH = 0.75  # A quantile.
_LOG_DWELL_SPREAD = 1.5  # About that of real logs.


def find_signs(
    values: Matrix, names: list[Feature], design: Covariates, examples: Examples, family: Family
) -> list[list[Sign]]:
    """values: [sessions, features], plain."""
    members = sparse.csr_array((examples.weights, (examples.labels, np.arange(examples.count))))
    found = _of_features(values, names, design, members)
    if not family.dwell:
        return list(found)
    dwells = _of_dwells(values, names, examples, family, members)
    return [own + more for own, more in zip(found, dwells, strict=True)]


def _of_features(
    values: Matrix, names: list[Feature], design: Covariates, members: Matrix
) -> Iterator[list[Sign]]:
    kinds = np.array([name[0] for name in names])
    natural = values.astype(float)
    is_attribute = (kinds == "attribute")[natural.indices]
    natural.data = np.where(is_attribute, np.sinh(natural.data), np.expm1(natural.data))
    sizes, numbers = members.sum(axis=1)[:, None], {each.name: each for each in design.listed}
    (own, rest), (mean, others) = _means(members, values), _means(members, natural)
    overall = members.sum(axis=0) / sizes.sum()
    variance = np.maximum(overall @ values**2 - (overall @ values) ** 2, 1e-9)
    standing = (own - rest) / np.sqrt(variance * (1 / sizes + 1 / (sizes.sum() - sizes)))
    is_number = np.array([name[0] == "attribute" and len(name) == 2 for name in names])
    common = ((members != 0).astype(int) @ (values != 0).astype(int)).toarray() >= _FEWEST_SESSIONS
    standing = np.where(
        is_number, np.abs(standing), standing * common * (mean > _LEAST_RATIO * others)
    )
    for label, strengths in enumerate(standing):
        signs = []
        for kind, most in _MOST_OF_A_KIND.items():
            for at in _beyond_chance(
                np.where(kinds == kind, strengths, 0), most, common.any(0).sum()
            ):
                pair = np.array([mean[label, at], others[label, at]])
                if is_number[at]:
                    pair = numbers[names[at][1]].centre + numbers[names[at][1]].scale * pair
                signs.append(_sign(kind, names[at][1:], pair))
        yield signs


def _of_dwells(
    values: Matrix, names: list[Feature], examples: Examples, family: Family, members: Matrix
) -> Iterator[list[Sign]]:
    layout = family.layout
    # A very long session, such as a bot's, must not speak for its whole label.
    visits = examples.facts.visits
    say = sparse.diags_array(np.minimum(np.quantile(visits, _USUAL_LENGTH) / visits, 1))
    sums = (members @ say @ as_matrix(examples.rows, layout.size)).toarray()
    sums[:, ROWS] = members.sum(axis=1)
    number, visited = {name: at for at, name in enumerate(layout.states)}, (values != 0).astype(int)
    places = {at: number[name[1]] for at, name in enumerate(names) if name[0] == "state"}
    visitors = np.zeros((len(sums), len(layout.states)))
    visitors[:, list(places.values())] = (members @ visited[:, list(places)]).toarray()
    for own, own_visitors in zip(sums, visitors, strict=True):
        both = np.array([own, sums.sum(axis=0) - own])
        dwell = family.estimate(both).dwell
        assert dwell
        is_median = dwell.family.usual == "median"
        usual = (
            dwell.family.quantile(dwell.parameters, np.array(0.5)) if is_median else dwell.mean()
        )
        # One session's dwells are alike, so it counts once.
        sessions = [own_visitors, visitors.sum(axis=0) - own_visitors]
        counts = np.minimum(dwell.family.known(layout, both), sessions)
        gap = np.abs(np.log(usual[0] / usual[1]))
        standing = gap / (_LOG_DWELL_SPREAD * np.sqrt((1 / counts.clip(min=1)).sum(axis=0)))
        standing *= (judged := counts.min(axis=0) >= _FEWEST_SESSIONS) & (
            gap > np.log(_LEAST_RATIO)
        )
        chosen = _beyond_chance(standing, _MOST_DWELLS, judged.sum())
        yield [_sign("dwell", (layout.states[at],), usual[:, at]) for at in chosen]


def _means(members: Matrix, values: Matrix) -> tuple[Array, Array]:
    """Each is [labels, features]: in the label's sessions, and in the others."""
    sums, sizes = (members @ values).toarray(), members.sum(axis=1)[:, None]
    return sums / sizes, (sums.sum(axis=0) - sums) / (sizes.sum() - sizes)


def _beyond_chance(standing: Array, most: int, tried: int) -> list[int]:
    """The largest of some standard scores, if the largest of so many chance ones is seldom so."""
    least = np.sqrt(2 * np.log(4 * max(tried, 2)))
    return [at for at in np.argsort(-standing, kind="stable")[:most] if standing[at] >= least]


def _sign(kind: Any, of: tuple[str, ...], pair: Array) -> Sign:
    value, others = (float(f"{each:.5g}") for each in pair)
    return Sign(kind=kind, of=list(of), value=value, others=others)
