"""Varied starts, made from sessions and from mixtures already fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from streammix.engines.passes import Data, expect, score
from streammix.errors import ConfigError
from streammix.fitting.em import Ascent, sums_under
from streammix.fitting.naming import pair_up
from streammix.models.family import Family
from streammix.models.groups import Array, Groups
from streammix.models.layout import ROWS, Layout, Statistic
from streammix.models.model import Model
from streammix.store.dataset import Dataset
from streammix.store.row_blocks import MemoryBlock
from streammix.wording import listed

_SEED_SESSIONS = (1, 1, 3, 10)  # One session makes a bold seed, and ten a mild one.
_SEED_BALLAST = (0.5, 2.0, 8.0)  # Average sessions added, so that a seed excludes nothing.
_NEWBORN_SESSIONS = 100  # Enough weight to win its like, and too little to disturb the others.
_BLUR = (0.2, 0.7)  # Less falls back into the same optimum, and more is a fresh start.
_MOVES = ("split", "resplit", "blur", "resplit", "borrow", "blur")  # Splits gain most often.


@dataclass(frozen=True, eq=False)
class Starts:
    family: Family
    sample: MemoryBlock
    data: Data
    """The same sessions, for a pass."""
    labels: int
    """The first so many clusters belong to labels."""

    def seeded(self, clusters: int, random: np.random.Generator) -> Ascent:
        """Each cluster from a few random sessions."""
        pooled, (size, ballast) = self.family.pooled, self._boldness(random)
        seeds = [
            self._seed(pooled, self._pick(None, size, random), ballast) for _ in range(clusters)
        ]
        return Ascent(np.array(seeds) / clusters)

    def from_labels(self, clusters: int, random: np.random.Generator) -> Ascent:
        """Labelled clusters from their own sessions, and any others from random ones."""
        sums = self.seeded(clusters, random).sums
        ballast = random.choice(_SEED_BALLAST)
        for label, own in enumerate(self._labelled):
            sums[label] = self._seed(self.family.pooled, own, ballast) / clusters
        return Ascent(sums)

    def splits(self, parent: Ascent, count: int, random: np.random.Generator) -> list[Ascent]:
        """One cluster more: each of the parent's in turn gives up half to a seed of its own."""
        members, turns = self._members(parent), random.permutation(parent.clusters)
        return [
            Ascent(self._split(parent.sums, turns[turn % turns.size], members, random))
            for turn in range(count)
        ]

    def moves(
        self, ascents: Sequence[Ascent], count: int, random: np.random.Generator
    ) -> list[Ascent]:
        """The first run, rearranged in several ways. The others lend it clusters."""
        best, members, moved = ascents[0].sums, self._members(ascents[0]), []
        for turn in range(count):
            gone, divided = random.permutation(len(best))[:2]
            move = _MOVES[turn % len(_MOVES)]
            if move == "borrow" and len(ascents) > 1:
                sums = self._borrowed(
                    best, ascents[int(random.integers(1, len(ascents)))].sums, random
                )
                sums = _replace(sums, gone)
            elif move == "blur":
                sums = self._blurred(best, random)
            elif move == "resplit":  # Merge two clusters, and split them again in another way.
                merged, joint = best.copy(), members.copy()
                merged[divided] += merged[gone]
                joint[divided] += joint[gone]
                sums = _replace(self._split(merged, divided, joint, random), gone)
            else:
                sums = _replace(self._split(best, divided, members, random), gone)
            moved.append(Ascent(sums))
        return moved

    def swaps(self, ascent: Ascent, count: int, random: np.random.Generator) -> list[Ascent]:
        """Two clusters exchange all that they do in a state, or in two.

        Where sessions keep to a few states, each state's habits are tied only loosely to the
        others', and EM cannot move one across alone.
        """
        layout, swapped = self.family.layout, []
        odds = np.sqrt(layout.visits_by_state(self.family.pooled))
        for _ in range(count):
            states = np.zeros(odds.size, bool)
            states[random.choice(odds.size, random.integers(1, 3), p=odds / odds.sum())] = True
            pair, sums = random.permutation(ascent.clusters)[:2], ascent.sums.copy()
            columns = np.flatnonzero(layout.columns_leaving(states))
            sums[pair[:, None], columns] = sums[pair[::-1, None], columns]
            starts = layout.read(sums, Statistic.FIRST).sum(axis=1)
            sums[:, ROWS] = starts * (sums[:, ROWS].sum() / starts.sum())
            swapped.append(Ascent(sums))
        return swapped

    def _borrowed(self, sums: Array, other: Array, random: np.random.Generator) -> Array:
        """With one more cluster from another fit; the less like its own, the likelier."""
        both = np.vstack([sums, other])
        alone = self.family.estimate(both, Groups(np.ones(len(both), int)))
        weights = alone.weights(self.family.layout)
        fits = np.einsum("if,kf->ik", weights, other)
        novelty = np.maximum(fits[len(sums) :].diagonal() - fits[: len(sums)].max(axis=0), 0) + 1e-9
        return np.vstack([sums, other[random.choice(len(other), p=novelty / novelty.sum())]])

    def newborn(self, parent: Ascent, row: Array) -> Ascent:
        """The parent and a small new cluster around one session."""
        seed = self._seed(self.family.pooled, row, _SEED_BALLAST[1])
        return Ascent(
            np.vstack(
                [
                    parent.sums,
                    seed * (_NEWBORN_SESSIONS / (_NEWBORN_SESSIONS + self._sessions(seed))),
                ]
            )
        )

    def _split(
        self, sums: Array, cluster: int, members: Array, random: np.random.Generator
    ) -> Array:
        size, ballast = self._boldness(random)
        halves = [
            self._seed(sums[cluster], self._pick(members[cluster], size, random), ballast) / 2
            for _ in range(2)
        ]
        sums = np.vstack([sums, halves[1]])
        sums[cluster] = halves[0] if random.random() < 0.5 else sums[cluster] / 2
        return sums

    def _blurred(self, sums: Array, random: np.random.Generator) -> Array:
        """A long session pulls its cluster's parameters to itself, and sticks; this frees it."""
        noise = self.seeded(len(sums), random).sums
        share = random.uniform(*_BLUR)
        return np.asarray((1 - share) * sums + share * noise)

    def _boldness(self, random: np.random.Generator) -> tuple[int, float]:
        size, ballast = random.integers([len(_SEED_SESSIONS), len(_SEED_BALLAST)])
        return _SEED_SESSIONS[size], _SEED_BALLAST[ballast]

    def _pick(self, members: Array | None, count: int, random: np.random.Generator) -> Array:
        """The sums of random sessions; longer ones are likelier, since they say more."""
        odds = self._odds if members is None else (self._appeal * (members + 1e-12)).cumsum()
        return self.sample.total(
            odds.searchsorted(random.random(count) * odds[-1]), self.family.pooled.size
        )

    def _seed(self, population: Array, sessions: Array, ballast: float) -> Array:
        """Some sessions and some average ones of a population, scaled to the population's size."""
        size = self._sessions(population) + 1e-9
        seed = sessions + ballast * population / size
        return np.asarray(seed * size / self._sessions(seed))

    def _sessions(self, sums: Array) -> float:
        return float(sums[ROWS])

    def _members(self, ascent: Ascent) -> Array:
        weights = ascent.model(self.family).weights(self.family.layout)
        return score(self.sample.unweighted(), weights).posterior

    @cached_property
    def _appeal(self) -> Array:
        rows = self.sample.rows()
        return np.asarray(np.diff(rows.offsets) * rows.weights, np.float64)

    @cached_property
    def _odds(self) -> Array:
        return self._appeal.cumsum()

    @cached_property
    def _labelled(self) -> Array:
        return label_sums(self.data, self.family.layout, self.labels)


def label_sums(data: Data, layout: Layout, labels: int) -> Array:
    """[labels, columns]: the sums of each label's sessions."""
    weights = np.zeros((labels + 1, layout.size))
    weights[-1, ROWS] = 1e4  # The last cluster takes the unlabelled.
    return expect(data, weights, np.array([0, len(weights)])).sums[:-1]


def start_sums(model: Model, dataset: Dataset) -> Array:
    """The data's sums under a saved model's posteriors, with labelled clusters first.

    A label takes the cluster of its name, or else the one that explains its sessions best.
    """
    layout = dataset.layout
    if not set(model.states) & set(layout.states):
        raise ConfigError(
            f"The model of fit.start_from has none of this log's states: it has "
            f"{listed(model.states, 4)}. Remove fit.start_from, or check input.state."
        )
    weights = model.for_layout(layout).weights(layout)
    if labels := list(dataset.labelled):
        fits = np.einsum("if,kf->ik", label_sums(dataset.data, layout, len(labels)), weights)
        _, own = pair_up(fits.max() - fits, labels, model.names)
        weights = np.vstack([weights[own], np.delete(weights, own, axis=0)])
    return sums_under(weights, layout, dataset.data)


def _replace(sums: Array, cluster: int) -> Array:
    """Put the last cluster in the place of another, so that labelled clusters keep theirs."""
    sums[cluster] = sums[-1]
    return sums[:-1]
