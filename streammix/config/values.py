"""The kinds of value that settings take."""

import re
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from streammix.remote import ADDRESS
from streammix.wording import redacted

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_LONG_UNITS = {"µs": "us", "sec": "s", "second": "s", "minute": "min", "hour": "h", "day": "d"}
_BYTES_IN = {
    f"{prefix}{infix}b": base ** (power + 1)
    for power, prefix in enumerate("kmgt")
    for infix, base in (("", 1000), ("i", 1024))
}
_AMOUNT = re.compile(r"\s*(\d+(?:\.\d+)?(?:e[+-]?\d+)?)\s*([^\d\s]*)\s*")


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _empty_means_defaults(cls, settings: Any) -> Any:
        return {} if settings is None else settings


class PaddedNumber(int):
    """Such as 007: a number where a setting takes one, and text where it takes a name."""

    spelling: str


def _with_unit_up_to(largest: int) -> BeforeValidator:
    """A bare number is seconds, but `gap: 30` was surely meant as minutes."""

    def check(value: Any) -> Any:
        if re.fullmatch(r"\d{1,3}", str(value)) and 0 < int(value) <= largest:
            raise ValueError(f"give its unit, as in {value}s, {value}min or {value}d")
        return value

    return BeforeValidator(check, float | str)


def _seconds(value: Any) -> Any:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        return _not_boolean(value)
    if match := _AMOUNT.fullmatch(value.lower()):
        unit = match[2] or "s"
        unit = _LONG_UNITS.get(unit) or _LONG_UNITS.get(unit.removesuffix("s"), unit)
        if unit in SECONDS_IN:
            return float(match[1]) * SECONDS_IN[unit]
    raise ValueError("write a length of time such as 500ms, 90s, 30min, 2h or 7d")


def _bytes(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = _AMOUNT.fullmatch(value.lower())
    if match and (factor := _BYTES_IN.get(match[2]) or _BYTES_IN.get(match[2] + "b")):
        return int(float(match[1]) * factor)
    raise ValueError("write a size such as 500MB or 2GB")


def _share(value: Any) -> Any:
    if isinstance(value, str) and value.endswith("%"):
        return float(value[:-1]) / 100
    return _not_boolean(value)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def _number_as_text(value: Any) -> Any:
    if isinstance(value, PaddedNumber):
        return value.spelling
    return str(value) if type(value) is int else value


def as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _path_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Path) else _number_as_text(value)


def _without_secrets(address: str) -> str:
    if redacted(address) != address:
        raise ValueError("credentials belong in the environment, not in an address")
    return address


def _beside_config(location: str, info: ValidationInfo) -> str:
    if "://" in location:
        if not ADDRESS.fullmatch(_without_secrets(location)):
            raise ValueError(
                "write a path, or an address such as s3://bucket/prefix, gs:// or abfs://"
            )
        return location.rstrip("/")
    folder = (info.context or {}).get("folder") or Path.cwd()
    path = Path(folder, Path(location).expanduser()).absolute()
    # A store knows files by their paths, so these must not depend on where a command is given.
    steps = max((at + 1 for at, step in enumerate(path.parts) if step == ".."), default=1)
    return str(Path(Path(*path.parts[:steps]).resolve(), *path.parts[steps:]))


Name = Annotated[str, Field(min_length=1), BeforeValidator(_number_as_text)]
Names = Annotated[list[Name], Field(min_length=1), BeforeValidator(as_list, Name | list[Name])]
Location = Annotated[
    str, Field(min_length=1), BeforeValidator(_path_as_text), AfterValidator(_beside_config)
]
Address = Annotated[str, Field(min_length=1), AfterValidator(_without_secrets)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Seconds = Annotated[float, Field(ge=0), BeforeValidator(_seconds, float | str)]
PositiveSeconds = Annotated[float, Field(gt=0), BeforeValidator(_seconds, float | str)]
Pause = Annotated[PositiveSeconds, _with_unit_up_to(120)]
Period = Annotated[PositiveSeconds, _with_unit_up_to(366)]
Bytes = Annotated[int, BeforeValidator(_bytes, int | str)]
Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_share, float | str)]


def date_as_text(value: Any) -> Any:
    """YAML makes dates of what looks like them."""
    return str(value) if isinstance(value, date) else value


def _filter_values(values: Any) -> Any:
    return [date_as_text(value) for value in as_list(values)]


Value = bool | int | float | str | None
Values = Annotated[
    list[Value], Field(min_length=1), BeforeValidator(_filter_values, Value | list[Value])
]
