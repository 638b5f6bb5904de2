"""Cross-tabulating two ways of grouping the same sessions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from streammix.config import InputSettings
from streammix.errors import InputError, LogError
from streammix.latest import run_in
from streammix.logs import ids
from streammix.logs.files import find_files, natural_order
from streammix.logs.formats.sources import naming, read_rows
from streammix.logs.names import find_name
from streammix.logs.rows import RawRows, Request, RowAccount
from streammix.logs.values import as_text, tidy_names
from streammix.models.groups import Array
from streammix.results.export import assignment_files, find_run
from streammix.wording import counted, listed, quoted

_MOST_GROUPS = 1000
_BATCH_ROWS = 2**19


@dataclass(frozen=True)
class Comparison:
    rows: list[str]
    columns: list[str]
    counts: Array
    only_first: int
    only_second: int

    @property
    def ari(self) -> float:
        return adjusted_rand_index(self.counts)


def adjusted_rand_index(counts: Array) -> float:
    """Of a contingency table (Hubert and Arabie, 1985): 1 for agreement, and 0 for chance."""

    def pairs(sizes: Array) -> int:
        return sum(size * (size - 1) // 2 for size in np.ravel(sizes).tolist())

    both, total = pairs(counts), pairs(counts.sum())
    first, second = pairs(counts.sum(axis=1)), pairs(counts.sum(axis=0))
    room = (first + second) * total - 2 * first * second
    return 2 * (both * total - first * second) / room if room else 1.0


@dataclass(frozen=True)
class Grouping:
    """A table with a column that gives each session a group."""

    path: Path
    names: list[str]
    column: str

    @classmethod
    def pair(cls, first: str, second: str) -> tuple["Grouping", "Grouping"]:
        """Each is PATH or PATH:COLUMN. An output folder or a run stands for its assignments."""
        (path, column), (other_path, other_column) = _locate(first), _locate(second)
        names, other_names = _column_names(path), _column_names(other_path)
        return (
            cls(path, names, _group_column(path, column, names, other_names)),
            cls(
                other_path, other_names, _group_column(other_path, other_column, other_names, names)
            ),
        )

    def keyed(self, keys: Sequence[str], side: str) -> pl.DataFrame:
        """Each session's key and group. An empty group is none."""
        parts = []
        for rows in _read(self.path, list(dict.fromkeys([*keys, self.column]))):
            key = ids.encode([rows.table.get_column(name) for name in keys])
            group = tidy_names(as_text(rows.table.get_column(self.column)))
            parts.append(pl.DataFrame({"key": key, side: group}).drop_nulls().unique())
        found = pl.concat(parts).unique()
        if found["key"].is_duplicated().any():
            raise InputError(
                f"{self.path} gives one session several values of {quoted(self.column)}. "
                "Name all the columns that identify a session with --on."
            )
        return found


def compare(first: Grouping, second: Grouping, on: Sequence[str] = ()) -> Comparison:
    keys = list(on) or _shared_ids(first, second)
    pairs = first.keyed(keys, "first").join(second.keyed(keys, "second"), on="key", how="full")
    cells = pairs.group_by("first", "second").agg(sessions=pl.len().cast(pl.Int64))
    matched = cells.drop_nulls()
    if matched.is_empty():
        raise InputError(
            f"{first.path} and {second.path} have no {listed(keys)} in common. Check --on."
        )
    rows, columns = (sorted(set(matched[side]), key=natural_order) for side in ("first", "second"))
    if (most := max(len(rows), len(columns))) > _MOST_GROUPS:
        raise InputError(f"One side has {counted(most, 'group')}. Is its column an id?")
    counts = np.zeros((len(rows), len(columns)), np.int64)
    for row, column, sessions in matched.iter_rows():
        counts[rows.index(row), columns.index(column)] = sessions
    alone = (cells.filter(cells[side].is_null())["sessions"].sum() for side in ("second", "first"))
    return Comparison(rows, columns, counts, *map(int, alone))


def _locate(argument: str) -> tuple[Path, str | None]:
    for cut in [len(argument), *(at for at, char in enumerate(argument) if char == ":")]:
        if (path := Path(argument[:cut])).exists():
            if run_in(path):
                path = assignment_files(find_run(path))[0].parent
            return path, argument[cut + 1 :] or None
    raise InputError(f"There is no {argument}. Give an output folder, or a table as PATH:COLUMN.")


def _column_names(path: Path) -> list[str]:
    for rows in _read(path, None):
        return rows.table.columns
    raise InputError(f"{path} has no rows. Give a table of sessions and their groups.")


def _group_column(path: Path, named: str | None, names: list[str], others: list[str]) -> str:
    if named:  # If it is not found, it may be a folder's name, or a path into nested data.
        return find_name(named, names) or named
    own = [name for name in names if not find_name(name, others)]
    for wanted in ("cluster", "label", *own * (len(own) == 1)):
        if found := find_name(wanted, names):
            return found
    raise InputError(
        f"Which column of {path} holds the groups? It has {listed(names)}. Write {path}:COLUMN."
    )


def _read(path: Path, columns: list[str] | None) -> Iterator[RawRows]:
    """In any format that a log can have."""
    settings = InputSettings.model_validate(
        dict.fromkeys(("path", "session", "state"), path.name or ".")
    )
    for file in find_files([str(path)]):
        request = Request(settings, columns, _BATCH_ROWS, RowAccount(file.path))
        with naming(request):
            yield from read_rows(file, request, {})
            for example in request.account.examples:
                raise LogError(f"line {example['line']} does not fit the header. Mend it.")


def _shared_ids(first: Grouping, second: Grouping) -> list[str]:
    """In assignments, the ids are the columns before `cluster`."""
    shared = [name for name in first.names if find_name(name, second.names)]
    for side in (first, second):
        if "cluster" in side.names and "probability" in side.names:
            own = side.names[: side.names.index("cluster")]
            shared = [name for name in own if find_name(name, shared)]
    keys = [name for name in shared if name not in (first.column, second.column, "session_start")]
    if not keys:
        raise InputError(f"{first.path} and {second.path} share no id column. Name it with --on.")
    return keys
