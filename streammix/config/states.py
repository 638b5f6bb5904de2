"""Rules and lookup tables that turn a log's values into states."""

import csv
import io
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from pydantic_core import SchemaError, SchemaValidator, core_schema

from streammix.config.text import marked_encoding, western_text
from streammix.config.values import Count, Name, Names, Section
from streammix.wording import listed, quoted

_LARGEST_LOOKUP = 100 * 10**6
_TITLE_LINES = 20
Records = list[tuple[int, list[str]]]
"""Each with its line."""


class StateRule(Section):
    exact: Names | None = None
    """Matches this value, or any of these."""
    prefix: Names | None = None
    """Matches values that start with this text, or with any of these."""
    regex: Name | None = None
    """Matches values in which this regular expression is found."""
    state: Name | None
    r"""The state of the values that match; null means missing. \1 is a regex's first group."""

    @field_validator("regex")
    @classmethod
    def _check_regex(cls, regex: str | None) -> str | None:
        try:
            # Pydantic has the same linear-time engine as Polars, which must not be loaded yet.
            SchemaValidator(core_schema.str_schema(pattern=regex))
        except SchemaError as error:
            cause = str(error).splitlines()[-1].strip().removeprefix("error: ")
            raise ValueError(f"not a regular expression ({cause})") from None
        return regex

    @model_validator(mode="after")
    def _check_one_test(self) -> Self:
        if [self.exact, self.prefix, self.regex].count(None) != 2:
            raise ValueError("give each of states.rules one of exact, prefix and regex")
        return self


def _inline(lookup: Any, info: ValidationInfo) -> Any:
    """A file's pairs take the place of its name, so that a saved model does not need the file."""
    if not isinstance(lookup, str | Path):
        return lookup
    path = Path((info.context or {}).get("folder") or Path.cwd(), Path(lookup).expanduser())
    try:
        return _read_pairs(_read_text(path), (info.data or {}).get("lookup_columns"))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (UnicodeError, csv.Error):
        raise ValueError("save the file as CSV in UTF-8") from None


def _read_text(path: Path) -> str:
    if path.stat().st_size > _LARGEST_LOOKUP:
        raise ValueError(f"the limit for a lookup file is {_LARGEST_LOOKUP // 10**6} MB")
    if (content := path.read_bytes()).startswith((b"PK\x03\x04", b"PAR1", b"\x1f\x8b")):
        raise UnicodeError
    encoding = marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError:
        if encoding or (text := western_text(content)) is None:
            raise
        return text


def _records(text: str, delimiter: str) -> Records:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    records = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [(line, cells) for line, cells in records if any(cells)]


def _named_columns(records: Records, columns: tuple[str, str]) -> Records:
    wanted = [name.casefold() for name in columns]
    for at, (_, header) in enumerate(records[:_TITLE_LINES]):
        if set(wanted) <= set(names := [name.casefold() for name in header]):
            places = [names.index(name) for name in wanted]
            return [
                (line, [cells[place] for place in places if place < len(cells)])
                for line, cells in records[at + 1 :]
            ]
    raise ValueError(f"no header has {listed(columns)}; check states.lookup_columns")


def _read_pairs(text: str, columns: tuple[str, str] | None) -> dict[str, str | None]:
    """A header is read as one more pair, which does no harm, so a file may have one or not."""
    delimiter = max(
        "\t;,|", key=lambda each: sum(len(cells) > 1 for _, cells in _records(text[:50_000], each))
    )
    records = _records(text, delimiter)
    records = _named_columns(records, columns) if columns else records
    paired = [sum(map(bool, cells)) > 1 or len(cells) == 2 for _, cells in records[:_TITLE_LINES]]
    if True not in paired:
        raise ValueError("the file needs two columns: a value, then its state")
    records = records[paired.index(True) :]
    margin = min(at for _, cells in records for at, cell in enumerate([*cells, "end"]) if cell)
    margin = 0 if columns else margin
    pairs: dict[str, str | None] = {}
    for line, cells in records:
        if len(cells) < margin + 2 or any(cells[margin + 2 :]):
            raise ValueError(
                f"line {line} should have two columns, a value and then its state; "
                "if the file has more, name those two in states.lookup_columns"
            )
        value, state = cells[margin], cells[margin + 1] or None
        if value and pairs.setdefault(value, state) != state:
            raise ValueError(f"line {line} gives {quoted(value)} a second state; keep one")
    return pairs


Lookup = Annotated[dict[Name, Name | None], BeforeValidator(_inline, str | dict[Name, Name | None])]


class StateSettings(Section):
    fold_case: bool = False
    """Ignore letter case: values become lower case, and rules match in any case."""
    lookup_columns: tuple[Name, Name] | None = None
    """The lookup file's column of values and its column of states, if it has others too."""
    lookup: Lookup | None = None
    """A two-column file of values and their states, or such pairs. Tried before the rules."""
    rules: list[StateRule] = Field(default_factory=list)
    """The first rule that matches a value gives its state."""
    depth: Count | None = None
    """Cut a value that nothing matched to so many parts: at 1, /shop/hats?p=2 is /shop."""
    separator: Name = "/"
    """What separates the parts that depth counts."""
    unmatched: Literal["keep", "other", "missing"] = "keep"
    """Whether a value that neither lookup nor rules match is a state, is pooled, or is missing."""
    top: Count | None = None
    """Keep this many states, those with the most events, and pool the rest."""
    keep: Annotated[list[Name], Field(min_length=1)] | None = None
    """Keep these states, and pool the rest."""
    other: Name = "(other)"
    """The name of the pooled state."""

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.top and self.keep:
            raise ValueError("give states.top or states.keep, not both")
        if self.unmatched != "keep" and (self.depth or not (self.rules or self.lookup)):
            raise ValueError("states.unmatched needs states.rules or states.lookup, and no depth")
        return self
