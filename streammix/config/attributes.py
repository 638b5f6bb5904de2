"""Settings for what is known of sessions besides their visits, and for profiles of clusters."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from streammix.config.values import Location, Name, Names, Section, Values, as_list

Reduction = Literal["first", "last", "sum", "mean", "min", "max", "any"]

OWN_COLUMNS = (
    r"session_part|session_start|cluster|cluster_name|probability|p_\d+"
    r"|log_likelihood|jump_anomaly|dwell_anomaly"
)
"""Those of the assignments that no id or attribute may be named as."""


def is_taken(name: str) -> bool:
    return bool(re.fullmatch(OWN_COLUMNS, name))


class AttributeSettings(Section):
    column: Name | None = None
    """The column to read, if it is not the attribute's own name."""
    reduce: Reduction = "first"
    """How a session's values become one."""
    equals: Values | None = None
    """Make a flag of whether any of a session's values is one of these."""
    type: Literal["auto", "text"] = "auto"
    """text makes categories of values that look like numbers."""

    @property
    def picks(self) -> bool:
        """Whether a session's value is one of its events', of any type; or else is computed."""
        return self.reduce in ("first", "last")

    @model_validator(mode="before")
    @classmethod
    def _from_reduction(cls, settings: Any) -> Any:
        if isinstance(settings, Mapping) and settings.get("equals") is not None:
            return {"reduce": "any", **settings}
        return {"reduce": settings} if isinstance(settings, str) else settings

    @model_validator(mode="after")
    def _check_type(self) -> Self:
        if self.equals and self.reduce != "any":
            raise ValueError("equals gives a flag, so its reduction is any; remove reduce")
        if self.type == "text" and not self.picks:
            raise ValueError(f"{self.reduce} does not give text; use first or last")
        return self


def _by_name(value: Any) -> Any:
    """A list may mix bare names with {name: reduction}."""
    if value is None or isinstance(value, Mapping):
        return value or {}
    named: dict[Any, Any] = {}
    for item in as_list(value):
        if not isinstance(item, Mapping | str | int):
            raise ValueError("write names such as [device, country], or {revenue: sum}")
        for name, own in item.items() if isinstance(item, Mapping) else [(item, "first")]:
            if name in named:
                raise ValueError(f"{name} is named twice")
            named[name] = own
    return named


Attributes = Annotated[
    dict[Name, AttributeSettings],
    BeforeValidator(_by_name, Name | list[Name] | dict[Name, Reduction | AttributeSettings] | None),
]


class AttributeTable(Section):
    path: Location
    """A file, folder or glob; relative to the config."""
    attributes: Annotated[Attributes, Field(min_length=1)]
    """As input.attributes. They are reduced over a key's rows, in the order of the files."""
    by: Literal["auto", "session", "user"] = "auto"
    """Whose ids the table has; auto takes the session's columns if they are there."""


AttributeTables = Annotated[
    list[AttributeTable], BeforeValidator(as_list, AttributeTable | list[AttributeTable])
]


class ProfileSettings(Section):
    funnel: Names | None = None
    """States that sessions pass through in this order, with any others between."""
    period: Literal["auto", "day", "week"] = "auto"
    """What clusters' shares are followed by; auto is days for up to two months, and else weeks."""
