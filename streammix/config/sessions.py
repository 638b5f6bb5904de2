"""Settings for cutting events into sessions and visits."""

from typing import Literal, Self

from pydantic import model_validator

from streammix.config.values import Count, Pause, Section


class SessionSettings(Section):
    gap: Pause | None = None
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
    simultaneous: Literal["keep", "join", "first", "last"] = "keep"
    """Make one event of those that share a time: with all their states joined, or with one's."""
    timeout: Pause | None = None
    """A session with an event this close to the log's end is still open. By default, the gap."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.max_visits and self.max_visits < self.min_visits:
            raise ValueError("sessions.max_visits is below sessions.min_visits")
        return self
