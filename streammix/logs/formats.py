"""A file's rows, in batches of bounded size."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from streammix.config import InputSettings
from streammix.errors import LogError
from streammix.logs.files import LogFile
from streammix.wording import listed, nearest, quoted

_FORMAT_OF_ENDING = {".parquet": "parquet", ".pq": "parquet", ".csv": "csv"}


def read_rows(
    file: LogFile, settings: InputSettings, columns: Sequence[str], batch_rows: int
) -> Iterator[pl.DataFrame]:
    if not file.size:
        return
    try:
        if _format_of(file, settings) == "parquet":
            scan = pl.scan_parquet(file.path, glob=False, hive_partitioning=False)
            rows = scan.select(pl.len()).collect().item()
            scan = select_columns(scan, columns, file.path, file.partitions)
            # Slices, because a streaming scan reads ahead as far as it likes.
            for first in range(0, rows, batch_rows):
                yield scan.slice(first, batch_rows).collect()
        else:
            scan = pl.scan_csv(file.path, glob=False, infer_schema=False)
            scan = select_columns(scan, columns, file.path, file.partitions)
            yield from scan.collect_batches(chunk_size=batch_rows)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = str(error).strip().splitlines()[0]
        raise LogError(f"Cannot read {file.path}: {reason}. Replace or remove the file.") from None


def select_columns(
    scan: pl.LazyFrame, columns: Sequence[str], where: str, partitions: dict[str, str | None]
) -> pl.LazyFrame:
    names = scan.collect_schema().names()
    for column in columns:
        if column not in names and column not in partitions:
            guess = nearest(column, names)
            raise LogError(
                f"{where} has no column {quoted(column)}. "
                + (f"Did you mean {quoted(guess)}?" if guess else f"It has {listed(names)}.")
            )
    # By position, because Polars takes some names as patterns.
    return scan.select(
        pl.nth(names.index(column))
        if column in names
        else pl.repeat(partitions[column], pl.len(), dtype=pl.String).alias(column)
        for column in columns
    )


def _format_of(file: LogFile, settings: InputSettings) -> str:
    if settings.format != "auto":
        return settings.format
    if (ending := Path(file.path).suffix.lower()) in _FORMAT_OF_ENDING:
        return _FORMAT_OF_ENDING[ending]
    raise LogError(f"Cannot tell the format of {file.path} from its name. Set input.format.")
