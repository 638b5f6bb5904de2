"""Cross-tabulating two ways of grouping the same sessions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from streammix.errors import InputError
from streammix.logs.files import find_files, natural_order
from streammix.models.layout import Array
from streammix.wording import counted, listed, quoted

_MOST_GROUPS = 1000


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

    where: str
    table: pl.LazyFrame
    names: list[str]
    column: str

    def keyed(self, keys: Sequence[str], group: str) -> pl.LazyFrame:
        """Ids are compared as text, since one side may be CSV. An empty group is none."""
        for key in keys:
            if key not in self.names:
                raise InputError(f"{self.where} has no column {quoted(key)}. Check --on.")
        named = {f"key_{index}": key for index, key in enumerate(keys)} | {group: self.column}
        texts = {new: pl.nth(self.names.index(old)).cast(pl.String) for new, old in named.items()}
        found = self.table.select(**texts).filter(pl.col(group).str.strip_chars() != "").unique()
        ids = pl.struct(pl.exclude(group))
        if found.select(ids.is_duplicated().any()).collect().item():
            raise InputError(
                f"{self.where} gives one session several values of {quoted(self.column)}. "
                "Name all the columns that identify a session with --on."
            )
        return found


def read_grouping(argument: str) -> Grouping:
    path, column = _locate(argument)
    table, where = _scan(path), str(path)
    names = table.collect_schema().names()
    column = column or next((name for name in ("cluster", "label") if name in names), None)
    column = column or (names[1] if len(names) == 2 else None)
    if column is None or column not in names:
        raise InputError(
            f"Which column of {where} holds the groups? It has {listed(names)}. "
            f"Write {where}:COLUMN."
        )
    return Grouping(where, table, names, column)


def _locate(argument: str) -> tuple[Path, str | None]:
    """PATH or PATH:COLUMN. An output folder or a run stands for its assignments."""
    cuts = [len(argument), *(at for at, char in enumerate(argument) if char == ":")]
    for cut in cuts:
        if (path := Path(argument[:cut])).exists():
            inside = (path / "latest" / "assignments", path / "assignments")
            return next((each for each in inside if each.is_dir()), path), argument[
                cut + 1 :
            ] or None
    raise InputError(f"There is no {argument}. Give an output folder, or a table as PATH:COLUMN.")


def _scan(path: Path) -> pl.LazyFrame:
    scans = [
        pl.scan_csv(file.path, glob=False, infer_schema=False)
        if file.path.endswith(".csv")
        else pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
        for file in find_files([str(path)])
    ]
    return pl.concat(scans, how="diagonal_relaxed")


def compare(first: Grouping, second: Grouping, on: Sequence[str] = ()) -> Comparison:
    keys = list(on) or _shared_ids(first, second)
    pairs = first.keyed(keys, "first").join(
        second.keyed(keys, "second"), on=[f"key_{index}" for index in range(len(keys))], how="full"
    )
    cells = pairs.group_by("first", "second").agg(sessions=pl.len().cast(pl.Int64)).collect()
    matched = cells.drop_nulls()
    if matched.is_empty():
        raise InputError(
            f"{first.where} and {second.where} have no {listed(keys)} in common. Check --on."
        )
    rows, columns = (sorted(set(matched[side]), key=natural_order) for side in ("first", "second"))
    if (most := max(len(rows), len(columns))) > _MOST_GROUPS:
        raise InputError(f"One side has {counted(most, 'group')}. Is its column an id?")
    counts = np.zeros((len(rows), len(columns)), np.int64)
    for row, column, sessions in matched.iter_rows():
        counts[rows.index(row), columns.index(column)] = sessions
    alone = (cells.filter(cells[side].is_null())["sessions"].sum() for side in ("second", "first"))
    return Comparison(rows, columns, counts, *map(int, alone))


def _shared_ids(first: Grouping, second: Grouping) -> list[str]:
    """In assignments, the ids are the columns before `cluster`."""
    shared = [name for name in first.names if name in second.names]
    for side in (first, second):
        if "cluster" in side.names and "probability" in side.names:
            shared = [name for name in shared if name in side.names[: side.names.index("cluster")]]
    keys = [name for name in shared if name not in (first.column, second.column, "session_start")]
    if not keys:
        raise InputError(f"{first.where} and {second.where} share no id column. Name it with --on.")
    return keys
