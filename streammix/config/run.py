"""A whole run's settings, and the checks that span sections."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from streammix.config.attributes import AttributeSettings, ProfileSettings
from streammix.config.input import InputSettings
from streammix.config.model import DriftSettings, FitSettings, ModelSettings
from streammix.config.sessions import SessionSettings
from streammix.config.states import StateSettings
from streammix.config.values import Address, Bytes, Count, Location, Section

_SMALLEST_MEMORY = 10**6


class Resources(Section):
    threads: Literal["auto"] | Count = "auto"
    """auto respects CPU affinity and container limits."""
    memory: Bytes = 2 * 10**9
    """The working memory to stay under, such as 2GB. Memory-mapped files do not count."""
    cache: Bytes = 10 * 10**9
    """For an output in a bucket: the disk that each process may fill with copies of the store."""
    scheduler: Address | None = None
    """A Dask scheduler's address, such as tcp://scheduler:8786."""

    @field_validator("memory", "cache")
    @classmethod
    def _check_memory(cls, memory: int) -> int:
        if memory < _SMALLEST_MEMORY:
            raise ValueError("write a size such as 500MB or 2GB")
        return memory


class Places(Section):
    output: Location = Field(default="out", validate_default=True)
    """The folder for results, relative to the config; or an address in object storage."""
    work_folder: Location = Field(default="streammix-work", validate_default=True)
    """For an output in a bucket: this machine's folder for downloads and cached copies."""


class Config(Places):
    input: InputSettings
    states: StateSettings = StateSettings()
    sessions: SessionSettings = SessionSettings()
    model: ModelSettings = ModelSettings()
    fit: FitSettings = FitSettings()
    profiles: ProfileSettings = ProfileSettings()
    drift: DriftSettings = DriftSettings()
    resources: Resources = Resources()
    keep_runs: Count = 3
    """How many runs stay in the output folder."""

    @property
    def merges_repeats(self) -> bool:
        return self.model.kind == "continuous" or self.sessions.repeats == "merge"

    @property
    def spares_exits(self) -> bool:
        """Whether the rules hide some exits, or the jumps that stood in their place."""
        rules = self.sessions
        hiding = rules.min_visits > 1 or rules.max_visits or rules.timeout or rules.gap
        return self.model.exit and bool(hiding)

    @property
    def user_columns(self) -> list[str]:
        """None if users are not known."""
        return self.input.user or (self.input.session if self.sessions.gap else [])

    @property
    def evidence(self) -> list[str]:
        """The attributes that a classifier may use. One that carries the label never is."""
        source, wanted = self.input, self.model.evidence
        return [
            name
            for name, each in source.all_attributes.items()
            if source.label not in (name, each.column) and (wanted is None or name in wanted)
        ]

    def shown(self) -> dict[str, Any]:
        """The settings as results record them."""
        return self.model_dump(mode="json")

    @model_validator(mode="before")
    @classmethod
    def _imply_discrete(cls, settings: Any) -> Any:
        """Sequences, wide tables and whole paths cannot hold times."""
        source = settings.get("input") if isinstance(settings, Mapping) else None
        if isinstance(source, Mapping) and (
            source.get("format") in ("sequences", "wide") or source.get("split")
        ):
            model = settings.get("model") or {}
            if isinstance(model, Mapping):
                return {**settings, "model": {"kind": "discrete", **model}}
        return settings

    @model_validator(mode="after")
    def _carry_covariates(self) -> Self:
        source, names = self.input, self.model.covariates
        if added := {
            name: AttributeSettings() for name in names if name not in source.all_attributes
        }:
            source = source.model_copy(update={"attributes": source.attributes | added})
            object.__setattr__(self, "input", source)  # Frozen, but no one has seen it yet.
        return self

    @model_validator(mode="after")
    def _check_across_sections(self) -> Self:
        source, sessions, model = self.input, self.sessions, self.model
        if model.kind == "continuous" and not (source.time or source.dwell):
            raise ValueError(
                "a continuous model needs input.time or input.dwell; "
                "for a log with neither, set model.kind: discrete"
            )
        if model.kind == "continuous" and sessions.repeats == "keep":
            raise ValueError(
                "continuous time always merges repeats; "
                "remove sessions.repeats, or set model.kind: discrete"
            )
        if (sessions.gap or sessions.timeout) and not source.time:
            raise ValueError("sessions.gap and sessions.timeout need times, so set input.time")
        if sessions.simultaneous != "keep" and not source.time:
            raise ValueError("sessions.simultaneous needs times, so set input.time")
        if sessions.duplicates == "drop" and not (source.time or source.order):
            raise ValueError(
                "sessions.duplicates: drop needs input.time or input.order, "
                "to tell a duplicate from a return"
            )
        if source.censored and (model.kind, model.dwell) != ("continuous", "exponential"):
            raise ValueError("input.censored works only with model.dwell: exponential")
        if model.exit and sessions.last_visit == "drop":
            raise ValueError("model.exit needs the visit that was left; set last_visit: keep")
        if model.blocks and self.merges_repeats:
            raise ValueError(
                "model.blocks needs model.kind: discrete with sessions.repeats: keep, "
                "since states that cannot follow themselves cannot have equal jump probabilities"
            )
        if model.classify and not source.label:
            raise ValueError("model.classify needs labels; name their column in input.label")
        for name in (name for name in model.evidence or () if name not in self.evidence):
            raise ValueError(
                f"model.evidence has {name!r}; list only input.attributes, and not the label"
            )
        if model.per == "user" and not self.user_columns:
            raise ValueError("model.per: user needs input.user, or sessions.gap to split an id")
        if not self.user_columns and any(each.by == "user" for each in source.attribute_tables):
            raise ValueError("a table of attributes by user needs input.user")
        if self.drift.limits and not self.fit.start_from:
            raise ValueError("drift is measured from an earlier model; set fit.start_from: latest")
        if "://" in self.work_folder:
            raise ValueError("work_folder holds memory-mapped files, so it must be on a disk")
        return self
