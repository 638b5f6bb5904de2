"""Settings for reading a log: its columns, its states and its sessions."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streammix.config.values import (
    Count,
    Location,
    Name,
    Names,
    PositiveSeconds,
    Section,
    Share,
    as_list,
)

TimeUnit = Literal["auto", "ns", "us", "ms", "s", "min", "h", "d"]


class InputSettings(Section):
    path: Annotated[list[Location], BeforeValidator(as_list, Location | list[Location])]
    """A file, folder or glob, or a list of them; relative to the config."""
    format: Literal["auto", "parquet", "csv"] = "auto"
    """How the files are written; auto goes by their endings."""
    session: Names
    """The column, or columns, that identify a session."""
    state: Name
    """The column that says where an event happened."""
    time: Name | None = None
    """The column that says when an event happened."""
    dwell: Name | None = None
    """Instead of time: the column that says how long an event lasted."""
    order: Name | None = None
    """A column that breaks ties in time, or stands in for the order of the rows."""
    time_unit: TimeUnit = "auto"
    """The unit of numeric times and dwells; auto takes plausible epochs, and dwells as seconds."""
    resolution: PositiveSeconds | None = None
    """The clock's step; a dwell of zero counts as half of it. Found from the data if not set."""
    label: Name | None = None
    """The column with known clusters; empty means unlabelled."""
    censored: Name | None = None
    """A column that is true where a dwell was still running when it was recorded."""
    window: PositiveSeconds | None = None
    """Use only events this close to the log's last one, such as 30d."""
    max_set_aside: Share = 0.01
    """Stop if a larger share of the rows is unusable."""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if self.time and self.dwell:
            raise ValueError("give input.time or input.dwell, not both")
        if self.censored and not self.dwell:
            raise ValueError("input.censored marks values of a dwell column, so set input.dwell")
        if self.window and not self.time:
            raise ValueError("input.window needs times, so set input.time")
        if len(set(self.session)) < len(self.session):
            raise ValueError("input.session names a column twice")
        return self


class StateSettings(Section):
    top: Count | None = None
    """Keep this many states, those with the most events, and pool the rest."""
    keep: Annotated[list[Name], Field(min_length=1)] | None = None
    """Keep these states, and pool the rest."""
    other: Name = "(other)"
    """The name of the pooled state."""

    @model_validator(mode="after")
    def _check_pooling(self) -> Self:
        if self.top and self.keep:
            raise ValueError("give states.top or states.keep, not both")
        return self


class SessionSettings(Section):
    gap: PositiveSeconds | None = None
    """Split a session where the log is idle for longer, such as 30min."""
    repeats: Literal["merge", "keep"] | None = None
    """Whether consecutive events in one state are one visit; by default only in continuous time."""
    last_visit: Literal["keep", "drop"] = "keep"
    """Whether a session's last visit is used."""
    min_visits: Count = 1
    """Set aside sessions with fewer visits."""
    max_visits: Count | None = None
    """Use only so many visits of a session."""
    missing_state: Literal["keep", "skip_event", "skip_session"] = "keep"
    """What to do with an event that has no state; keep makes it the state "(missing)"."""
    duplicates: Literal["keep", "drop"] = "keep"
    """Whether events that repeat another's session, time, order and state are used."""
    timeout: PositiveSeconds | None = None
    """A session with an event this close to the log's end is still open. By default, the gap."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.max_visits and self.max_visits < self.min_visits:
            raise ValueError("sessions.max_visits is below sessions.min_visits")
        return self
