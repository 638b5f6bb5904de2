"""`profiles` in summary.json. A list by cluster has None for a cluster with no sessions."""

from typing import Literal

from streammix.records import Record

Measure = Literal["rate", "mean", "share"]
Reason = Literal["covariate", "restates_state", "needs_state", "follows_path", "alike_clusters"]


class Estimate(Record):
    estimate: float | None
    lower: float | None
    upper: float | None
    assigned: float | None
    """The plain average over the sessions that the assignments list under the cluster."""


class ProfileRow(Record):
    value: str | None
    """For a share: of which value."""
    overall: float | None
    clusters: list[Estimate]


class AttributeProfile(Record):
    name: str
    measure: Measure
    known: float
    """The share of sessions that have a value. A rate or a mean is over those."""
    method: Literal["corrected", "weighted"]
    reason: Reason | None = None
    """Why sessions are only weighted by their probabilities."""
    state: str | None = None
    """The one that it restates or needs."""
    rows: list[ProfileRow]


class Reach(Record):
    """Shares of sessions, state by state."""

    states: list[str]
    overall: list[float]
    clusters: list[list[float] | None]
    assigned: list[list[float] | None]


class Periods(Record):
    unit: Literal["day", "week"]
    starts: list[str]
    sessions: list[float]
    clusters: list[list[float]]
    """Each cluster's share of each period's sessions."""
    assigned: list[list[float]]


class Profiles(Record):
    attributes: list[AttributeProfile]
    allows_for_fit: bool = False
    """Whether the intervals include the uncertainty of the model's own parameters."""
    reach: Reach
    funnel: Reach | None = None
    periods: Periods | None = None
