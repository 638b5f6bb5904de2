"""A cluster's card: its figures, and a sentence made from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from streammix.report import traits
from streammix.report.evidence import FEW, Evidence, share_of
from streammix.report.text import duration, percent, rounded, shown
from streammix.report.traits import Trait

_MARKED_RATIO = 1.3  # A smaller difference is listed on the card, but is not put into words.
_MARKED_SHARE = 0.04  # The same, for the difference between two shares.
_MOST_CLAUSES = 4


@dataclass(frozen=True)
class Extent:
    """How long sessions are. The quartiles come from the sample."""

    mean_visits: float | None
    visits: list[float] | None
    seconds: list[float] | None
    timed: float
    """The share of sessions with a known dwell, and so with a duration."""

    @classmethod
    def of(cls, evidence: Evidence, cluster: int | None = None) -> "Extent":
        sample, own = evidence.sample, slice(None) if cluster is None else cluster
        sessions, weights = evidence.starts[own].sum(), sample.weights(cluster)
        return cls(
            float(evidence.visits[own].sum() / sessions) if sessions >= 0.5 else None,
            sample.quartiles(sample.examples.visits, cluster),
            sample.quartiles(sample.durations, cluster),
            float(share_of(weights[np.isfinite(sample.durations)].sum(), weights.sum())),
        )


@dataclass(frozen=True)
class Card:
    number: int
    name: str | None
    share: float
    sessions: int
    mean_probability: float | None
    extent: Extent
    entries: list[Trait]
    favoured: list[Trait]
    jumps: list[Trait]
    dwells: list[Trait]
    relative_dwell: float | None

    @classmethod
    def of(cls, evidence: Evidence, cluster: int) -> "Card":
        scored, name = evidence.summary.clusters[cluster], evidence.model.names[cluster]
        return cls(
            cluster + 1,
            shown(name) if name else None,
            float(evidence.model.mixing.weight[cluster]),
            scored.sessions or 0,
            scored.mean_probability,
            Extent.of(evidence, cluster),
            traits.entry_states(evidence, cluster),
            traits.favoured_states(evidence, cluster),
            traits.distinctive_jumps(evidence, cluster),
            traits.distinctive_dwells(evidence, cluster),
            traits.relative_dwell(evidence, cluster),
        )

    def sentence(self, overall: Extent, alone: bool) -> Markup:
        found = self._habits() if alone else self._differences(overall)
        clauses = list(found)[:_MOST_CLAUSES]
        if not clauses and self.sessions < FEW:
            return Markup("There are too few sessions here to say what sets them apart.")
        if not clauses:
            return Markup("These sessions are close to the average: no single trait stands out.")
        if len(clauses) > 1:
            clauses[-1] = "and " + clauses[-1]
        return Markup("These sessions {}.").format(
            Markup(", " if len(clauses) > 2 else " ").join(clauses)
        )

    def _habits(self) -> Iterator[Markup]:
        for entry in self.entries[:1]:
            yield _clause("most often start in {} ({})", _state(entry.state), percent(entry.value))
        for state in self.favoured[:1]:
            yield _clause("pay {} of their visits to {}", percent(state.value), _state(state.state))
        if self.extent.mean_visits:
            yield _clause("make {} visits on average", rounded(self.extent.mean_visits))

    def _differences(self, overall: Extent) -> Iterator[Markup]:
        favoured = _marked(self.favoured)[:2]
        if favoured:
            yield _clause(
                "favour {} ({} of their visits, against {} overall)",
                Markup(" and ").join(_state(each.state) for each in favoured),
                percent(sum(each.value for each in favoured)),
                percent(sum(each.overall for each in favoured)),
            )
        yield from self._length(overall)
        yield from self._pace()
        for jump in _marked(self.jumps)[:1]:
            if jump.target is None or jump.target == jump.state:
                verb = "stay in {}" if jump.target else "end in {}"
                action = _clause(verb, _state(jump.state))
            else:
                action = _clause("go from {} to {}", _state(jump.state), _state(jump.target))
            shares = percent(jump.value), percent(jump.overall)
            yield _clause("more often {} ({} against {})", action, *shares)
        for entry in _marked(self.entries[:1]):
            if entry.observations >= FEW:
                shares = percent(entry.value), percent(entry.overall)
                yield _clause("tend to start in {} ({} against {})", _state(entry.state), *shares)

    def _length(self, overall: Extent) -> Iterator[Markup]:
        own, usual = self.extent.mean_visits, overall.mean_visits
        if own and usual and self.sessions >= FEW and _is_marked(own / usual):
            word = "long" if own > usual else "short"
            means = rounded(own), rounded(usual)
            yield _clause("are {} ({} visits on average, against {})", word, *means)

    def _pace(self) -> Iterator[Markup]:
        ratio = self.relative_dwell
        if ratio and _is_marked(ratio):
            pattern = "dwell {} times as long" if ratio > 1 else "move {} times as fast"
            yield _clause(pattern + " as usual", rounded(max(ratio, 1 / ratio)))
            return
        for dwell in [each for each in self.dwells if _is_marked(each.ratio)][:1]:
            verb = "linger in" if dwell.ratio > 1 else "hurry through"
            times = duration(dwell.value), duration(dwell.overall)
            yield _clause("{} {} ({} against {})", verb, _state(dwell.state), *times)


def _marked(shares: list[Trait]) -> list[Trait]:
    return [
        each
        for each in shares
        if each.ratio >= _MARKED_RATIO and each.value - each.overall >= _MARKED_SHARE
    ]


def _is_marked(ratio: float) -> bool:
    return max(ratio, 1 / ratio) >= _MARKED_RATIO


def _clause(pattern: str, *values: str) -> Markup:
    """The values are escaped, unless they are markup already."""
    return Markup(pattern).format(*values)


def _state(name: str) -> Markup:
    return _clause('<bdi class="state">{}</bdi>', shown(name, 60))
