"""Settings for the model and for fitting it."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from streammix.config.values import (
    Count,
    Location,
    Name,
    PositiveSeconds,
    Seconds,
    Section,
    Share,
    as_list,
)

MAX_CLUSTERS = 200
MAX_ORDER = 3
Kind = Literal["continuous", "discrete"]
DwellName = Literal["exponential", "truncated_exponential", "lognormal", "gamma", "histogram"]
Criterion = Literal["bic", "icl", "aic", "heldout", "predictive"]

RECOMMENDED = {
    "criterion": "predictive",
    "dwell": "histogram",
    "order": "auto",
    "shrinkage": "auto",
}

DWELL_NAMES: list[str] = list(get_args(DwellName))
"""Each is a module of `models.dwells`, or a family that has been defined elsewhere."""


def _any_listed_dwell(name: Any, check: ValidatorFunctionWrapHandler) -> Any:
    return name if name in DWELL_NAMES else check(name)


def _whole_number(value: Any) -> Any:
    """An environment variable gives text, and YAML's true would pass for 1."""
    return int(value) if value in ("1", "2", "3") else str(value) if value is True else value


def _cluster_counts(value: Any) -> Any:
    if value == "auto":
        return value
    counts: Any = value
    if isinstance(value, str) and (match := re.fullmatch(r" *(\d+) *(?:[-–] *(\d+))? *", value)):
        counts = range(int(match[1]), int(match[2] or match[1]) + 1)
    elif hasattr(value, "__index__") and not isinstance(value, bool):
        counts = [int(value)]
    if not (isinstance(counts, list | tuple | range) and counts):
        raise ValueError("write auto, a number such as 3, a range such as 2-8, or [2, 4, 8]")
    if not all(type(count) is int and 1 <= count <= MAX_CLUSTERS for count in counts):
        raise ValueError(f"cluster counts are whole numbers from 1 to {MAX_CLUSTERS}")
    return sorted(set(counts))


class ModelSettings(Section):
    kind: Kind = "continuous"
    """Continuous time models dwells as well as jumps; discrete time only jumps."""
    dwell: Annotated[
        DwellName | Literal["auto"], WrapValidator(_any_listed_dwell), PlainSerializer(str)
    ] = "exponential"
    """The family of dwell distributions. histogram fits any shape; auto tries the others."""
    min_dwell: Seconds = 0
    """The lower bound of truncated_exponential."""
    max_dwell: PositiveSeconds | None = None
    """The upper bound of truncated_exponential."""
    exit: bool = False
    """Model the end of a session as a jump."""
    order: Annotated[Literal[1, 2, 3, "auto"], BeforeValidator(_whole_number, int | str)] = 1
    """How many of the latest visits the next depends on; auto chooses by held-out sessions."""
    shrinkage: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        default=0, validate_default=True
    )
    """Pull each cluster toward the pooled chain, by so many observations for each state."""
    per: Literal["session", "user"] = "session"
    """What belongs to one cluster: a session, or all of a user's."""
    covariates: Annotated[list[Name], BeforeValidator(as_list, Name | list[Name])] = Field(
        default_factory=list
    )
    """Attributes that the clusters' weights depend on. Other columns become attributes."""
    classify: bool = False
    """Also fit a classifier, which predicts input.label as well as the labels allow."""
    evidence: Annotated[list[Name], BeforeValidator(as_list, Name | list[Name])] | None = None
    """For classify: the attributes that it may use; all, unless some or none are listed."""
    blocks: Literal["forward", "backward"] | None = None
    """Search for blocks of states that share their jump probabilities, by splitting or merging."""
    intervals: bool = False
    """Write standard errors and 95% intervals for the parameters."""
    clusters: Annotated[
        Literal["auto"] | list[int], BeforeValidator(_cluster_counts, int | str | list[int])
    ] = "auto"
    """The counts to try: 3, 2-8 or [2, 4, 8]. auto is 1-5, or for predictive as many as earn it."""
    max_clusters: Annotated[Count, Field(le=MAX_CLUSTERS)] = 12
    """For predictive: where clusters: auto stops, even if more would earn their place."""
    criterion: Criterion = "bic"
    """What chooses among the counts. predictive is recommended, and brings its own defaults."""
    min_gain: Annotated[float, Field(ge=0)] = 0.001
    """For heldout and predictive: a smaller gain in log-likelihood per visit earns nothing."""
    stability: bool = False
    """Refit on two halves of the ids, to say how stable each cluster is. predictive always does."""
    names: dict[Count, Name] = Field(default_factory=dict)
    """Names for clusters, by number."""

    @property
    def truncated(self) -> bool:
        return bool(self.min_dwell or self.max_dwell)

    @property
    def stored_order(self) -> int:
        """What the store remembers. The predictive criterion's rival has all there is."""
        return MAX_ORDER if self.order == "auto" or self.criterion == "predictive" else self.order

    @property
    def chosen_by_halves(self) -> bool:
        return "auto" in (self.order, self.shrinkage) or self.criterion == "predictive"

    def without_halves(self) -> "ModelSettings":
        """The nearest settings that hold no sessions out."""
        plain = {
            "order": 1 if self.order == "auto" else self.order,
            "shrinkage": 1.0 if self.shrinkage == "auto" else self.shrinkage,
            "criterion": "bic" if self.criterion in ("predictive", "heldout") else self.criterion,
        }
        return self.model_copy(update=plain | {"stability": False})

    @model_validator(mode="before")
    @classmethod
    def _recommend(cls, settings: Any) -> Any:
        """The predictive criterion is only as good as the one kind of visitor that it must beat."""
        if not (isinstance(settings, Mapping) and settings.get("criterion") == "predictive"):
            return settings
        recommended = dict(RECOMMENDED)
        if any(map(settings.get, ("min_dwell", "max_dwell"))) or settings.get("kind") == "discrete":
            del recommended["dwell"]
        if settings.get("blocks"):
            del recommended["order"]
        return {**recommended, **settings}

    @model_validator(mode="after")
    def _check_dwell(self) -> Self:
        if self.kind == "discrete" and (
            self.dwell not in ("exponential", "histogram") or self.truncated
        ):
            raise ValueError("a discrete model has no dwells; remove the dwell settings")
        if self.dwell == "truncated_exponential" and not self.truncated:
            raise ValueError("truncated_exponential needs model.max_dwell or model.min_dwell")
        if self.truncated and self.dwell not in ("truncated_exponential", "auto"):
            raise ValueError("bounds on dwells need model.dwell: truncated_exponential, or auto")
        if self.max_dwell and self.max_dwell <= self.min_dwell:
            raise ValueError("model.max_dwell must be above model.min_dwell")
        if self.blocks and self.order != 1:
            raise ValueError("model.blocks needs model.order: 1")
        if len(set(self.covariates)) < len(self.covariates):
            raise ValueError("model.covariates names an attribute twice")
        if len(set(self.names.values())) < len(self.names):
            raise ValueError("model.names gives two clusters one name")
        return self


class FitSettings(Section):
    search: Literal["auto", "emem"] = "auto"
    """auto races varied starts and improves the winner; emem is the paper's procedure."""
    starts: Count = 50
    """How many starts each cluster count gets."""
    short_iterations: Count = 5
    """For emem: the iterations that each start gets before the best is taken."""
    tolerance: Literal["auto"] | Annotated[float, Field(gt=0)] = "auto"
    """Aitken's epsilon, in log-likelihood; auto depends on the number of sessions."""
    max_iterations: Count = 1000
    """The most iterations that one run of EM may take."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    """Fixes all random choices."""
    start_from: Annotated[
        Literal["latest"] | Location | None, Field(union_mode="left_to_right")
    ] = None
    """A model to start from, or latest for this output's; clusters keep their numbers and names."""


class DriftSettings(Section):
    """Limits on the change from the model of fit.start_from. Beyond one, the exit status is 3."""

    max_share_change: Share | None = None
    """On the change in any cluster's share of the sessions."""
    max_jumps_change: Share | None = None
    """On the share of any cluster's jumps and exits that would go elsewhere (total variation)."""
    max_dwell_change: Annotated[float, Field(ge=0)] | None = None
    """On any cluster's average |log(new mean dwell / old mean dwell)|; 0.1 is about 10%."""
    max_log_likelihood_change: Annotated[float, Field(ge=0)] | None = None
    """On the change in the earlier model's log-likelihood per session, from its log to this one."""

    @property
    def limits(self) -> dict[str, float]:
        given = self.model_dump(exclude_none=True)
        return {
            key.removeprefix("max_").removesuffix("_change"): limit for key, limit in given.items()
        }
