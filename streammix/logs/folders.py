"""The log files at a local path: in folders, under patterns, and in tables."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from streammix.errors import LogError
from streammix.logs import side_files
from streammix.logs.lakes import delta, iceberg
from streammix.logs.lakes.members import TableMember

Found = Path | TableMember


@dataclass
class FolderSearch:
    leave_out: Sequence[Path]
    passed_over: list[str]
    _kinds: dict[Path, str | None] = field(default_factory=dict)
    _members: dict[Path, dict[Path, TableMember]] = field(default_factory=dict)
    _streamed: dict[Path, set[str]] = field(default_factory=dict)

    def find(self, location: str) -> list[Found]:
        path = Path(location)
        if path.is_file() and iceberg.METADATA.fullmatch(path.name):
            return list(iceberg.members(path.parent.parent, path))
        if path.is_file() or path.is_dir():
            return self._committed(self._under(path))
        # The config's own folder may have brackets in its name; what exists is no pattern.
        root = next(parent for parent in path.parents if parent.is_dir())
        pattern = path.relative_to(root)
        found: list[Found] = []
        for match in glob.glob(str(pattern), root_dir=root, recursive=True):  # noqa: PTH207
            each, steps = root / match, Path(match).parts
            if any(each.is_relative_to(own) for own in self.leave_out):
                continue
            is_hidden = any(side_files.is_marker(x) and x not in pattern.parts for x in steps)
            is_beside = each.is_file() and not side_files.is_side_file(pattern.name)
            if is_hidden or (is_beside and side_files.is_side_file(each.name)):
                self._pass_over(each)
            else:
                found += self._under(each)
        return self._committed(iter(found))

    def _under(self, path: Path) -> Iterator[Found]:
        if not path.is_dir():
            yield path
            return
        if self._kind(path) in ("delta", "iceberg"):
            yield from self._table(path).values()
            return
        inside = {each.name: each for each in path.iterdir()}
        left = side_files.left_by_databricks(path, inside.keys())
        for name, each in inside.items():
            if each in self.leave_out or _is_output(each):
                continue
            is_beside = (
                side_files.is_spare(name) if each.is_dir() else side_files.is_side_file(name)
            )
            if is_beside or side_files.is_marker(name) or name in left:
                self._pass_over(each)
            else:
                yield from self._under(each)

    def _committed(self, found: Iterator[Found]) -> list[Found]:
        """A path may lead into a table, whose log still decides which of its files count."""
        kept: list[Found] = []
        chosen: dict[Path, set[Path]] = {}
        outdated = None
        for each in found:
            root = next(filter(self._kind, each.parents), None) if isinstance(each, Path) else None
            if root is None or not isinstance(each, Path):
                kept.append(each)
            elif self._kind(root) == "spark":
                if root not in self._streamed:
                    self._streamed[root] = side_files.streamed_by_spark(root)
                if each.name in self._streamed[root]:
                    kept.append(each)
                else:
                    self._pass_over(each)
            elif each in self._table(root):
                chosen.setdefault(root, set()).add(each)
            elif each.parent != root / "metadata":
                self._pass_over(each)
                outdated = root
        if outdated and not (kept or chosen):
            raise LogError(
                f"The files of input.path lie in the table {outdated}, but are no part of its "
                "current version. Give input.path the table, or copy the files out of it."
            )
        for root, paths in chosen.items():
            kept += [member for path, member in self._table(root).items() if path in paths]
        return kept

    def _kind(self, folder: Path) -> str | None:
        if folder not in self._kinds:
            self._kinds[folder] = _kind_of_table(folder)
        return self._kinds[folder]

    def _table(self, root: Path) -> dict[Path, TableMember]:
        if root not in self._members:
            found = (delta if self._kind(root) == "delta" else iceberg).members(root)
            if not found:
                raise LogError(f"The table {root} has no rows now. Check input.path.")
            self._members[root] = {member.path: member for member in found}
        return self._members[root]

    def _pass_over(self, path: Path) -> None:
        if side_files.is_worth_telling(path.name) and path.name != side_files.SPARK_LOG:
            self.passed_over.append(str(path))


def _kind_of_table(folder: Path) -> str | None:
    try:
        if (folder / "_delta_log").is_dir():
            return "delta"
        names = (each.name for each in (folder / "metadata").glob("*.metadata.json*"))
        if any(map(iceberg.METADATA.fullmatch, names)):
            return "iceberg"
        for kind, mark in (("Hudi", ".hoodie"), ("Paimon", "snapshot/LATEST")):
            if (folder / mark).exists():
                raise LogError(
                    f"{folder} is a {kind} table, whose files hold old versions of its rows too. "
                    "Export it as Parquet files, and give input.path those."
                )
        return "spark" if (folder / side_files.SPARK_LOG).is_dir() else None
    except PermissionError:  # A folder above the log need not be open to this user.
        return None


def _is_output(folder: Path) -> bool:
    """Of any streammix command, finished or not."""
    return (folder / "store").is_dir() and any(
        (folder / name).exists() for name in (".lock", "latest.json")
    )
