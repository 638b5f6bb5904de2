"""A cluster's card: its figures, and a sentence made from them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from streammix.report import traits
from streammix.report.evidence import FEW, Evidence, share_of
from streammix.report.findings import Finding, findings
from streammix.report.labels import Labels
from streammix.report.text import duration, percent, rounded, shown
from streammix.report.traits import Trait

_MARKED_RATIO = 1.3  # A smaller difference is listed on the card, but is not put into words.
_MARKED_SHARE = 0.04  # The same, for the difference between two shares.
_MOST_CLAUSES = 4
_BLURRED_RATIO, _BLURRED_CERTAINTY = 1.15, 0.8  # Either way, about one session in six is misplaced.
_LARGEST_PACE = 100


@dataclass(frozen=True)
class Extent:
    """How long the sessions assigned to a cluster are. The quartiles come from the sample."""

    mean_visits: float | None
    visits: list[float] | None
    seconds: list[float] | None
    timed: float
    """The share of sessions that have a duration."""

    @classmethod
    def of(cls, evidence: Evidence, cluster: int | None = None) -> "Extent":
        sample, overall = evidence.sample, float(evidence.visits.sum() / evidence.starts.sum())
        weights = sample.weights(cluster)
        return cls(
            overall if cluster is None else evidence.summary.clusters[cluster].mean_visits,
            sample.quartiles(sample.examples.visits, cluster),
            sample.quartiles(sample.durations, cluster),
            float(share_of(weights[np.isfinite(sample.durations)].sum(), weights.sum())),
        )


@dataclass(frozen=True)
class Card:
    number: int
    name: str | None
    share: float
    """Of the sessions, those assigned to it."""
    estimated_share: float
    """Of the sessions, each by its probability."""
    sessions: int
    mean_probability: float | None
    extent: Extent
    entries: list[Trait]
    favoured: list[Trait]
    jumps: list[Trait]
    dwells: list[Trait]
    relative_dwell: float | None
    findings: list[Finding]
    label: Labels

    @classmethod
    def of(cls, evidence: Evidence, cluster: int) -> "Card":
        scored, name = evidence.summary.clusters[cluster], evidence.model.names[cluster]
        return cls(
            cluster + 1,
            shown(name) if name else None,
            scored.assigned_share or 0,
            float(evidence.starts[cluster].sum() / evidence.starts.sum()),
            scored.sessions or 0,
            scored.mean_probability,
            Extent.of(evidence, cluster),
            traits.entry_states(evidence, cluster),
            traits.favoured_states(evidence, cluster),
            traits.distinctive_jumps(evidence, cluster),
            traits.distinctive_dwells(evidence, cluster),
            traits.relative_dwell(evidence, cluster),
            findings(evidence.summary, cluster) if evidence.model.clusters > 1 else [],
            evidence.label,
        )

    @property
    def is_blurred(self) -> bool:
        """Whether the sessions assigned to it are far from all its sessions, or only its."""
        small, large = sorted((self.share, self.estimated_share))
        return large > _BLURRED_RATIO * small or (self.mean_probability or 1) < _BLURRED_CERTAINTY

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
            yield _clause(
                "most often start in {} ({})", self._state(entry.state), percent(entry.value)
            )
        for state in self.favoured[:1]:
            yield _clause(
                "take {} of their steps in {}", percent(state.value), self._state(state.state)
            )
        if self.extent.mean_visits:
            yield _clause("take {} steps on average", rounded(self.extent.mean_visits))

    def _differences(self, overall: Extent) -> Iterator[Markup]:
        favoured = marked(self.favoured)[:2]
        if favoured:
            yield _clause(
                "favour {} ({} of their steps, against {} overall)",
                Markup(" and ").join(self._state(each.state) for each in favoured),
                percent(sum(each.value for each in favoured)),
                percent(sum(each.overall for each in favoured)),
            )
        yield from self._length(overall)
        yield from self._pace()
        for jump in marked(self.jumps)[:1]:
            if jump.target is None or jump.target == jump.state:
                verb = "stay in {}" if jump.target else "end in {}"
                action = _clause(verb, self._state(jump.state))
            else:
                action = _clause(
                    "go from {} to {}", self._state(jump.state), self._state(jump.target)
                )
            shares = percent(jump.value), percent(jump.overall)
            yield _clause("more often {} ({} against {})", action, *shares)
        for entry in marked(self.entries[:1]):
            if entry.observations >= FEW:
                shares = percent(entry.value), percent(entry.overall)
                yield _clause(
                    "tend to start in {} ({} against {})", self._state(entry.state), *shares
                )

    def _length(self, overall: Extent) -> Iterator[Markup]:
        own, usual = self.extent.mean_visits, overall.mean_visits
        if own and usual and self.sessions >= FEW and _is_marked(own / usual):
            word = "long" if own > usual else "short"
            means = rounded(own), rounded(usual)
            yield _clause("are {} ({} steps on average, against {})", word, *means)

    def _pace(self) -> Iterator[Markup]:
        ratio = self.relative_dwell
        if ratio and _is_marked(ratio):
            pattern = "dwell {} times as long" if ratio > 1 else "move {} times as fast"
            times = max(ratio, 1 / ratio)
            amount = rounded(times) if times <= _LARGEST_PACE else f"over {_LARGEST_PACE}"
            yield _clause(pattern + " as usual", amount)
            return
        for dwell in [each for each in self.dwells if _is_marked(each.ratio)][:1]:
            verb = "linger in" if dwell.ratio > 1 else "hurry through"
            seconds = duration(dwell.value), duration(dwell.overall)
            yield _clause("{} {} ({} against {})", verb, self._state(dwell.state), *seconds)

    def _state(self, name: str) -> Markup:
        return _clause('<bdi class="state" title="{}">{}</bdi>', name, self.label(name, 40))


def marked(shares: list[Trait]) -> list[Trait]:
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
