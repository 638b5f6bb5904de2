"""Rules and lookup tables that turn a log's values into states."""

import csv
import io
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationInfo, field_validator, model_validator
from pydantic_core import SchemaError, SchemaValidator, core_schema

from streammix.config.text import marked_encoding, western_text
from streammix.config.values import Name, Names, Section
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
