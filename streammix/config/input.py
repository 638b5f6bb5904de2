"""Settings for reading a log's files and columns."""

import codecs
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    TypeAdapter,
    WrapValidator,
    model_validator,
)

from streammix.config.attributes import Attributes, AttributeSettings, AttributeTables
from streammix.config.values import (
    Location,
    Name,
    Names,
    Period,
    PositiveSeconds,
    Section,
    Share,
    Values,
    as_list,
    date_as_text,
)

TimeUnit = Literal["auto", "ns", "us", "ms", "s", "min", "h", "d"]
Format = Literal[
    "auto", "parquet", "arrow", "csv", "jsonl", "xlsx", "access_log", "xes", "sequences", "wide"
]

NUMBERED_SESSION = "session"
"""The id column of a log with a session a row, unless the settings name another."""
USUAL_PADDING = ("NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "\\N", "%", "*")
"""How R, pandas, databases and TraMineR write a period that has no state."""


def _known_zone(name: str) -> str:
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        raise ValueError("write a zone's name, such as UTC or Europe/Paris") from None


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("write an encoding's name, such as utf-8, cp1252 or shift_jis") from None
    return codecs.lookup(name).name


def _iso_moment(text: str) -> str:
    try:
        return datetime.fromisoformat(text).isoformat()
    except ValueError:
        raise ValueError("write a date or time such as 2024-03-01 or 2024-03-01T06:00") from None


def _named_delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _listed(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


def _as_columns(value: Any, _: Any) -> str | list[str]:
    """One column stays a plain name, as stores and programs know it."""
    names = _NAMES.validate_python(value)
    return names[0] if len(names) == 1 else names


_NAMES: TypeAdapter[list[str]] = TypeAdapter(Names)
Columns = Annotated[Name | list[Name], WrapValidator(_as_columns)]
Moment = Annotated[str, BeforeValidator(date_as_text), AfterValidator(_iso_moment)]
Character = Annotated[str, Field(pattern=r"^[!-~]$")]


class InputSettings(Section):
    path: Annotated[list[Location], BeforeValidator(as_list, Location | list[Location])]
    """A file, folder or glob, or a list of them; relative to the config."""
    format: Format = "auto"
    """How the files are written; auto goes by their content. Name sequences and wide yourself."""
    session: Names
    """The column, or columns, that identify a session. Optional for sequences and wide tables."""
    state: Columns
    """The column, or columns, that say where an event happened. Optional for sequences and wide."""
    time: Columns | None = None
    """The column that says when an event happened; or a date column and a time column."""
    dwell: Name | None = None
    """Instead of time: the column that says how long an event lasted."""
    order: Columns | None = None
    """Columns that break ties in time, or stand in for the order of the rows; first one first."""
    label: Name | None = None
    """The column with known clusters, in the log or in label_file; empty means unlabelled."""
    label_file: Location | None = None
    """A table with the session columns and the label column."""
    unlabelled: Names | None = None
    """Labels that mean no label, such as NA."""
    censored: Name | None = None
    """A column that is true where a dwell was still running when it was recorded."""
    user: Names | None = None
    """The column, or columns, that say whose session it is. With sessions.gap, the id if unset."""
    attributes: Attributes = Field(default_factory=dict)
    """Columns to carry to the results: [device, country], or {device: first, revenue: sum}."""
    attribute_tables: AttributeTables = Field(default_factory=list)
    """Tables with further attributes, keyed by session or by user."""
    weight: Name | None = None
    """The column that says how many sessions this one stands for."""
    trim_ids: bool = False
    """Remove spaces around ids. Otherwise ids are taken exactly as they are."""

    time_unit: TimeUnit = "auto"
    """The unit of numeric times and dwells; auto takes plausible epochs, and dwells as seconds."""
    time_format: Name | None = None
    """A strftime pattern, for times in a form that is not recognised."""
    date_order: Literal["auto", "dmy", "mdy", "ymd"] = "auto"
    """How to read 03/04/2024; auto decides from the whole column, and asks if it cannot."""
    time_zone: Annotated[str, AfterValidator(_known_zone)] | None = None
    """The zone of times that carry no offset, such as Europe/Paris. UTC if not set."""
    repeated_hour: Literal["error", "first", "second", "skip"] = "error"
    """What to do with a local time that happens twice, when the clocks go back."""
    resolution: PositiveSeconds | None = None
    """The clock's step; a dwell of zero counts as half of it. Found from the data if not set."""

    include: dict[Name, Values] = Field(default_factory=dict)
    """Use only rows in which each of these columns has one of its listed values."""
    exclude: dict[Name, Values] = Field(default_factory=dict)
    """Leave out rows in which any of these columns has one of its listed values."""
    since: Moment | None = None
    """Use only events at or after this date or time, in time_zone."""
    before: Moment | None = None
    """Use only events before this date or time, in time_zone."""
    window: Period | None = None
    """Use only events this close to the log's last one, such as 30d."""
    max_set_aside: Share = 0.01
    """Stop if a larger share of the rows is unusable."""

    columns: Names | None = None
    """The names of all columns, in order, for files with no header."""
    skip_lines: Annotated[int, Field(ge=0)] = 0
    """Lines to pass over at the top of each file. Titles above a header need no setting."""
    delimiter: Annotated[Name, AfterValidator(_named_delimiter)] | None = None
    """What separates values in text, such as ";" or tab. Found from each file if not set."""
    quote: Character | None = '"'
    """What encloses a value that holds a delimiter; null if quotes are ordinary text."""
    escape: Character | None = None
    """What marks a quote inside quotes, if it is not doubled; Spark writes a backslash."""
    decimal: Literal["auto", ".", ","] = "auto"
    """The decimal mark of numbers in text; auto decides from the column, and asks if it cannot."""
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    """The encoding of text with no byte-order mark. If not set: UTF-8, UTF-16 or cp1252."""
    short_rows: Literal["skip", "fill"] = "skip"
    """Whether a row with too few values is set aside, or filled up with empty ones."""
    sheet: Name | None = None
    """The sheet of a workbook; by default the one that has the columns."""
    leading_id: bool | None = None
    """For sequences: whether a line starts with its session's id. Found if not set."""
    first_period: Name | None = None
    """For wide tables: the first column of states. Found if neither end is set."""
    last_period: Name | None = None
    """For wide tables: the last column of states."""
    padding: Annotated[list[Name], BeforeValidator(as_list, Name | list[Name])] | None = None
    """For wide tables and sequences: what fills up short rows. In wide text, NA by default."""
    split: Annotated[Name, AfterValidator(_named_delimiter)] | None = None
    """What separates the states, if each cell of the state column holds a whole path."""

    @property
    def state_columns(self) -> list[str]:
        return _listed(self.state)

    @property
    def time_columns(self) -> list[str]:
        return _listed(self.time)

    @property
    def order_columns(self) -> list[str]:
        return _listed(self.order)

    @property
    def has_own_user(self) -> bool:
        """Whether users have other ids than sessions."""
        return bool(self.user) and self.user != self.session

    @property
    def all_attributes(self) -> dict[str, AttributeSettings]:
        """The log's, and then the tables'."""
        tables = (table.attributes.items() for table in self.attribute_tables)
        return self.attributes | {name: each for own in tables for name, each in own}

    def with_columns(self, names: list[str] | None) -> Self:
        return self.model_copy(update={"columns": names})

    def instant(self, moment: str) -> datetime:
        """`since` or `before`, in UTC."""
        time = datetime.fromisoformat(moment)
        zone = time.tzinfo or ZoneInfo(self.time_zone or "UTC")
        return time.replace(tzinfo=zone).astimezone(UTC)

    @model_validator(mode="before")
    @classmethod
    def _name_implied_columns(cls, settings: Any) -> Any:
        if isinstance(settings, Mapping) and settings.get("format") in ("sequences", "wide"):
            implied = {"session": NUMBERED_SESSION, "state": "state"}
            unnamed = {key: name for key, name in implied.items() if settings.get(key) is None}
            return {**settings, **unnamed}
        if isinstance(settings, Mapping) and settings.get("split") and not settings.get("session"):
            return {**settings, "session": NUMBERED_SESSION}
        return settings

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if self.time and self.dwell:
            raise ValueError("give input.time or input.dwell, not both")
        if self.censored and not self.dwell:
            raise ValueError("input.censored marks values of a dwell column, so set input.dwell")
        for key in ("window", "since", "before"):
            if getattr(self, key) and not self.time:
                raise ValueError(f"input.{key} needs times, so set input.time")
        if self.since and self.before and self.instant(self.since) >= self.instant(self.before):
            raise ValueError("input.since must be earlier than input.before")
        if len(self.time_columns) > 2:
            raise ValueError("input.time is one column, or a date column and then a time column")
        for key in ("session", "user", "state", "time", "order", "columns"):
            if len(set(names := _listed(getattr(self, key)))) < len(names):
                raise ValueError(f"input.{key} names a column twice")
        if "%Z" in (self.time_format or ""):
            raise ValueError(
                "%Z in input.time_format would ignore the zone; write %z for an offset, "
                "or the zone's name as it stands and set input.time_zone"
            )
        if self.label_file and not self.label:
            raise ValueError("set input.label to the column of labels in input.label_file")
        return self

    @model_validator(mode="after")
    def _check_attributes(self) -> Self:
        names = [*self.attributes, *(n for each in self.attribute_tables for n in each.attributes)]
        taken = {*self.session, *(self.user or ()), self.weight}
        for name, each in self.all_attributes.items():
            is_another = (each.column or name) != name or not each.picks
            if names.count(name) > 1 or (name in taken and is_another):
                raise ValueError(
                    f"two columns would be called {name}; rename the attribute, as in "
                    f"my_{name}: {{column: {each.column or name}, reduce: {each.reduce}}}"
                )
        return self

    @model_validator(mode="after")
    def _check_format(self) -> Self:
        if self.format in ("sequences", "wide") and (self.time or self.dwell or self.order):
            raise ValueError(
                f"input.format: {self.format} has no times; remove input.time, input.dwell and "
                "input.order"
            )
        by_row = self.format in ("sequences", "wide")
        if self.split and (by_row or self.time or self.dwell or self.order):
            raise ValueError(
                "input.split takes paths without times from a table; remove input.time, "
                "input.dwell, input.order and input.format"
            )
        if (by_row or self.split) and len(self.state_columns) > 1:
            raise ValueError("input.state is one column where a row is a whole session")
        if self.padding is not None and not by_row:
            raise ValueError("input.padding needs input.format: wide or sequences")
        if (self.first_period or self.last_period) and self.format != "wide":
            raise ValueError("input.first_period and input.last_period need input.format: wide")
        if self.format != "sequences" and len((self.delimiter or "").encode()) > 1:
            raise ValueError("input.delimiter is one ASCII character, or the word tab")
        if self.delimiter and self.delimiter in ("\n", "\r", self.quote, self.escape):
            raise ValueError("input.delimiter cannot be a line break, the quote or the escape")
        return self
