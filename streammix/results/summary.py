"""summary.json, as a typed record."""

import json
from pathlib import Path
from typing import Any

from streammix.classifying.records import Classification
from streammix.errors import ModelError
from streammix.fitting.drift import Drift
from streammix.fitting.heldout import HeldOut
from streammix.fitting.validation import HeldOutGain
from streammix.records import Record
from streammix.results.profiles.records import Profiles
from streammix.storage import Folder, Storage


class DwellCounts(Record):
    resolution: float
    zero: int
    outside_bounds: int


class CandidateSummary(Record):
    clusters: int
    dwell: str | None
    log_likelihood: float
    parameters: int
    bic: float
    icl: float
    aic: float
    gain_per_session: float | None
    iterations: int
    converged: bool
    starts: int
    starts_at_best: int
    blocks: tuple[tuple[str, ...], ...] | None = None
    trace: list[float]
    heldout: HeldOut | None = None
    order: int = 1
    shrinkage: float | dict[str, float] = 0
    validation: HeldOutGain | None = None
    stability: list[float] = []
    differences: list[dict[str, float]] = []
    """These two have an entry for each cluster."""


class ClusterSummary(Record):
    cluster: int
    name: str | None
    weight: float
    stability: float | None = None
    difference: dict[str, float] | None = None
    sessions: int | None = None
    """From here on, only once the log has been scored."""
    mean_probability: float | None = None
    certainty: list[int] = []
    assigned_share: float | None = None
    mean_visits: float | None = None
    suggested_name: str | None = None
    """From the report."""


class CovariateEffect(Record):
    cluster: int
    covariate: str | None
    """None for the intercept."""
    value: str | None
    """None for a number, whose effect is that of one unit more."""
    against: str | None
    coefficient: float
    standard_error: float | None
    odds_ratio: float
    lower: float | None
    upper: float | None
    separates: bool


class CovariateSummary(Record):
    reference: int
    """The cluster that the odds are against."""
    allows_for_chains: bool
    effects: list[CovariateEffect]


class UserSummary(Record):
    users: int
    returning: int
    """Those with several sessions."""
    returning_in_one_cluster: int
    sessions_without_user: int
    by_cluster: list[int]
    """Users, by the cluster that has their largest share."""
    moves: list[list[float]]
    """From the cluster of a session to that of its user's next."""


class Summary(Record):
    """Each stage sets its own fields. docs/outputs.md describes them."""

    fingerprint: str | None = None
    predictions: dict[str, Any] | None = None

    # The fit.
    chosen: int = 0
    clusters: list[ClusterSummary] = []
    blocks: tuple[tuple[str, ...], ...] | None = None
    criterion: str | None = None
    candidates: list[CandidateSummary] = []
    other_candidates: list[CandidateSummary] = []
    drift: Drift | None = None
    covariates: CovariateSummary | None = None
    store_reads: int | None = None
    trust: str | None = None
    classification: Classification | None = None

    # The scores.
    log_likelihood: float | None = None
    new_states: dict[str, int] = {}
    sessions_with_new_states: int = 0
    profiles: Profiles | None = None
    users: UserSummary | None = None

    # The log.
    files: int = 0
    events: int = 0
    sessions: int = 0
    total_weight: float | None = None
    visits: int = 0
    states: list[str] = []
    labelled: dict[str, int] = {}
    set_aside: dict[str, int] = {}
    set_aside_examples: list[dict[str, Any]] = []
    dwells: DwellCounts | None = None

    # The run.
    seconds: dict[str, float] = {}
    warnings: list[str] = []
    version: str | None = None
    settings: dict[str, Any] = {}


def write_summary(folder: Storage, summary: Summary) -> None:
    text = json.dumps(summary.as_dict(), indent=2, ensure_ascii=False, allow_nan=False)
    folder.write("summary.json", f"{text}\n".encode())


def read_summary(run: Storage | Path) -> Summary:
    folder = Folder(run) if isinstance(run, Path) else run
    try:
        return Summary.model_validate(json.loads(folder.read("summary.json")))
    except (OSError, ValueError):
        path = folder.where("summary.json")
        raise ModelError(f"Cannot read {path}. Use `streammix run`.") from None
