"""Files for other programs, each written whole or not at all."""

import codecs
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from streammix.disk import PARTIAL_SUFFIX
from streammix.errors import ModelError, OutputError
from streammix.latest import run_in
from streammix.logs.formats.column_types import from_arrow
from streammix.remote import require_local
from streammix.storage import Storage

INTERVALS = "intervals.parquet"

# An apostrophe is guarded too, so that taking one off always gives the value back.
_LIKE_A_FORMULA = r"^(\s*[=+\-@＝＋－＠]|['\t\r\n])"


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    require_local(path)
    draft = path.parent / f".{secrets.token_hex(8)}{PARTIAL_SUFFIX}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise OutputError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Choose a place that can be written to, and has room."
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def find_run(folder: Path) -> Path:
    """The run in a folder: the folder itself, or the latest run of an output folder."""
    if not (run := run_in(folder)):
        raise ModelError(f"{folder} holds no run yet. Use `streammix run` first.")
    return run.resolve()


def assignment_files(run: Path, folder: str = "assignments") -> list[Path]:
    if files := sorted((run / folder).glob("*.parquet")):
        return files
    if folder == "users":
        raise ModelError(f"{run} has no users. Set input.user, and use `streammix run`.")
    raise ModelError(f"{run} has no assignments. Use `streammix score` first.")


def read_assignments(run: Path, folder: str = "assignments") -> Iterator[pl.DataFrame]:
    for path in assignment_files(run, folder):
        try:
            yield read_table(path.read_bytes())
        except (pl.exceptions.PolarsError, OSError):
            raise ModelError(f"Cannot read {path}. Use `streammix score` again.") from None


def read_table(content: bytes) -> pl.DataFrame:
    table = pl.read_parquet(content)
    if pl.Binary not in table.dtypes:
        return table
    import pyarrow.parquet  # Perhaps they are UUIDs, which only Arrow can tell.

    return from_arrow(pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content)).read())


def read_intervals(run: Storage) -> pl.DataFrame | None:
    try:
        return pl.read_parquet(run.read(INTERVALS))
    except FileNotFoundError:
        return None
    except pl.exceptions.PolarsError:
        raise ModelError(f"Cannot read {run.where(INTERVALS)}. Use `streammix run`.") from None


def write_csv(parts: Iterable[pl.DataFrame], path: Path, verbatim: bool = False) -> None:
    """Unless verbatim, for spreadsheets: marked as UTF-8, and with no text that would be run."""
    with replacing(path) as file:
        file.write(b"" if verbatim else codecs.BOM_UTF8)
        for number, part in enumerate(parts):
            if number == 0:
                header = pl.DataFrame([part.columns], orient="row")
                _as_cells(header, verbatim).write_csv(file, include_header=False)
            _as_cells(part, verbatim).write_csv(file, include_header=False)


def _as_cells(table: pl.DataFrame, verbatim: bool) -> pl.DataFrame:
    columns = []
    for number, column in enumerate(table):
        column = column.alias(str(number))  # Polars takes some names as patterns.
        if column.dtype == pl.Binary:
            column = column.bin.encode("hex")
        elif column.dtype == pl.String and not verbatim:
            column = column.str.replace(_LIKE_A_FORMULA, "'${1}")
        columns.append(column)
    return pl.DataFrame(columns)
