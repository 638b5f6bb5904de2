"""What the profiles say of each cluster: the strongest differences, and the main outcomes."""

from collections.abc import Iterator
from typing import NamedTuple

from streammix.report.text import amount, percent
from streammix.results.profiles.outcomes import MISSING, OTHER
from streammix.results.profiles.records import AttributeProfile, Estimate, ProfileRow
from streammix.results.summary import Summary

_MARKED_RATIO = 1.15  # As for a distinctive state.
_MOST_FINDINGS, _MOST_HEADLINES = 4, 3


class Finding(NamedTuple):
    profile: AttributeProfile
    row: ProfileRow
    own: Estimate

    @property
    def strength(self) -> float:
        """Its distance from all sessions, in widths of its interval; 0 if that could be chance."""
        own, overall = self.own, self.row.overall
        if own.estimate is None or own.lower is None or own.upper is None or overall is None:
            return 0
        small, large = sorted(map(abs, (own.estimate, overall)))
        is_marked = large >= _MARKED_RATIO * small or own.estimate * overall < 0
        if own.lower <= overall <= own.upper or not is_marked:
            return 0
        return abs(own.estimate - overall) / max(own.upper - own.lower, 1e-3 * large)

    @property
    def is_higher(self) -> bool:
        return (self.own.estimate or 0) > (self.row.overall or 0)


def figure_of(profile: AttributeProfile, value: float | None) -> str:
    if value is None:
        return "–"
    return amount(value) if profile.measure == "mean" else percent(value)


def findings(summary: Summary, cluster: int) -> list[Finding]:
    """One for each attribute at most, strongest first. Those that restate a state come last."""
    best = [
        max(own, key=lambda each: each.strength)
        for profile in _profiles(summary)
        if (own := list(_marked(profile, cluster)))
    ]
    best.sort(key=lambda each: (each.profile.reason == "restates_state", -each.strength))
    return best[:_MOST_FINDINGS]


def headlines(summary: Summary) -> list[AttributeProfile]:
    """The rates and means for the overview, in the order of the settings."""
    found = [each for each in _profiles(summary) if each.measure != "share" and each.known]
    return found[:_MOST_HEADLINES]


def _profiles(summary: Summary) -> list[AttributeProfile]:
    return summary.profiles.attributes if summary.profiles else []


def _marked(profile: AttributeProfile, cluster: int) -> Iterator[Finding]:
    """Of a distribution, only what a cluster has more of."""
    for row in profile.rows:
        finding = Finding(profile, row, row.clusters[cluster])
        is_telling = profile.measure != "share" or finding.is_higher
        if finding.strength and is_telling and row.value not in (OTHER, MISSING):
            yield finding
