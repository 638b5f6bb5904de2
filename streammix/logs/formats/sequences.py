"""Files with a session a line, such as MSNBC's and those of R's clickstream package."""

import csv
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from streammix.errors import LogError
from streammix.logs.formats.streams import TextBlock
from streammix.logs.rows import RawRows, Request, numbered
from streammix.wording import quoted

_DELIMITERS = ("\t", ";", ",", "|", "->", "=>", ">", "→", " - ")
_COMMENT = r"^(%|#(\s|#|$))"  # Not #top, which may be a state.
_NAMES_FOLLOW = r"(?i)^%.*\bcategories\b"


@dataclass(frozen=True)
class Sequences:
    items: pl.Series
    """A list of texts for each line."""
    lines: RawRows
    """The same lines, as they are."""
    names: list[str]
    """What the state numbers stand for, from 1, if the file says so."""


def read_sequences(blocks: Iterator[TextBlock], request: Request) -> Iterator[Sequences]:
    delimiter, names = request.settings.delimiter, None
    for block in blocks:
        text = block.column("text").str.strip_chars()
        rows = RawRows(text.to_frame(), numbered(block.first_line, block.line_count))
        if names is None:
            names, rows = _read_names(rows.filter(text != ""))
        text = rows.table.to_series()
        rows = rows.filter(text.str.contains(r"[^\s,;]") & ~text.str.contains(_COMMENT))
        text = rows.table.to_series()
        if text.len():
            delimiter = delimiter or _find_delimiter(text)
            items = split_states(text, delimiter, request.settings.quote)
            yield Sequences(_unpadded(items, request), rows, names)


def starts_with_ids(items: pl.Series) -> bool:
    """Ids differ from line to line, and are never states."""
    firsts = items.list.first()
    others = items.list.slice(1).explode(empty_as_null=False).drop_nulls()
    distinct = firsts.n_unique() >= 0.9 * len(firsts)
    return distinct and len(others) > 0 and firsts.is_in(others.implode()).sum() < 0.1 * len(firsts)


def as_events(part: Sequences, leading_id: bool, first_number: int, request: Request) -> RawRows:
    settings, items, rows = request.settings, part.items, part.lines
    ids = items.list.first() if leading_id else pl.Series(numbered(first_number, len(items)))
    items = items.list.slice(1) if leading_id else items
    lengths = items.list.len()
    rows.count_out(lengths == 0, "no_events", "text", request.account)
    parents = np.repeat(np.arange(len(items)), lengths.to_numpy())
    states, lines = items.explode(empty_as_null=False, keep_nulls=False), rows.lines[parents]
    if part.names:
        numbers = {str(number): name for number, name in enumerate(part.names, 1)}
        named = states.replace_strict(numbers, default=None, return_dtype=pl.String)
        if named.has_nulls():
            at = named.is_null().arg_true()[0]
            raise LogError(
                f"line {lines[at]} has the state {quoted(states[at])}, and the file's header "
                f"names only 1 to {len(numbers)}. Mend the one or the other."
            )
        states = named
    columns = {settings.session[0]: ids.gather(parents), settings.state_columns[0]: states}
    others = [name for name in request.columns or () if name not in columns]
    if unknown := [name for name in others if not request.is_partition(name)]:
        raise LogError(
            f"a sequence file has only ids and states, and no column {quoted(unknown[0])}. "
            "Labels can come from input.label_file."
        )
    columns |= {name: request.stand_in(name, len(lines)) for name in others}
    return RawRows(pl.DataFrame(columns), lines)


def _read_names(rows: RawRows) -> tuple[list[str], RawRows]:
    """MSNBC lists its categories between two comments."""
    text = rows.table.to_series()
    comments = text.str.contains(_COMMENT).arg_true().to_list()
    for start, end in itertools.pairwise(comments):
        names = " ".join(text[start + 1 : end]).split()
        if text[start : start + 1].str.contains(_NAMES_FOLLOW).any() and names:
            return names, replace(rows, table=rows.table[end:], lines=rows.lines[end:])
    return [], rows


def _find_delimiter(text: pl.Series) -> str | None:
    """None as long as no line has two items."""
    lines = {each: text.str.contains(each, literal=True).sum() for each in _DELIMITERS}
    best, spaced = max(lines, key=lambda each: lines[each]), text.str.contains(r"\s").sum()
    if 2 * lines[best] > spaced:
        return best
    if 20 * lines[best] > spaced:
        raise LogError(
            f"its states may be separated by spaces or by {quoted(best)}. Set input.delimiter."
        )
    return " " if spaced else "-" if are_paths(text, "-") else None


def find_separator(text: pl.Series) -> str | None:
    """What parts the states, if these values are whole paths."""
    return next((each for each in (*_DELIMITERS, "-", " ") if are_paths(text, each)), None)


def split_paths(text: pl.Series, separator: str | None) -> pl.Series:
    """Also lists as JSON, Python and Postgres write them: ["a", "b"], ['a', 'b'] and {a,b}."""
    inside = text.str.extract(r"(?s)^[\[{](.*)[\]}]$")
    if separator != "," or not inside.count():
        return split_states(text, separator, None)
    items = split_states(inside.fill_null(text), separator, None)
    return items.list.eval(pl.element().str.replace(r"""(?s)^["'](.*)["']$""", "$1"))


def are_paths(text: pl.Series, separator: str) -> bool:
    """Paths differ in length, and their items come again in other places. A name's parts do not."""
    paths = split_paths(text.drop_nulls().unique(), separator)
    lengths = paths.list.len()
    if 2 * (lengths > 1).sum() < len(paths) or not (lengths > 2).any():
        return False
    later = paths.list.slice(1).explode(empty_as_null=False, keep_nulls=False)
    ends = paths.list.first(), paths.filter(lengths > 1).list.last()
    middle = paths.list.slice(1).list.reverse().list.slice(1).explode(empty_as_null=False)
    comes_again = any(2 * end.is_in(middle.implode()).sum() > len(end) for end in ends)
    return comes_again and 2 * later.n_unique() <= len(later)


def _unpadded(items: pl.Series, request: Request) -> pl.Series:
    """Lines need no padding, so only what the settings name is taken as that."""
    if not (padding := request.settings.padding):
        return items
    is_state = ~pl.element().is_in([*padding, ""])
    return items.list.eval(pl.element().filter(is_state.cum_sum(reverse=True) > 0))


def split_states(text: pl.Series, delimiter: str | None, quote: str | None) -> pl.Series:
    delimiter = delimiter or " "
    if quote and len(delimiter) == 1 and text.str.contains(quote, literal=True).any():
        options = {"delimiter": delimiter, "quotechar": quote, "skipinitialspace": True}
        cells = [next(csv.reader([line], **options)) for line in text]  # type: ignore[arg-type]
        items = pl.Series(cells, dtype=pl.List(pl.String))
    elif delimiter == " ":
        is_irregular = text.str.contains(r"[^\S ]|  |^ | $|^$").any()
        return text.str.extract_all(r"\S+") if is_irregular else text.str.split(" ")
    else:
        items = text.str.split(delimiter)
    # A spreadsheet fills short lines up with empty items.
    item = pl.element().str.strip_chars()
    items = items.list.eval(item)
    if not (items.explode(empty_as_null=False) == "").any():
        return items
    return items.list.eval(pl.element().filter((pl.element() != "").cum_sum(reverse=True) > 0))
