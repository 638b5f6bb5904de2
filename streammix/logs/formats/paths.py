"""Tables with a whole path in one cell, such as "home > cart > pay"."""

from dataclasses import replace

import numpy as np
import polars as pl

from streammix.config.input import NUMBERED_SESSION
from streammix.logs.formats.sequences import split_paths
from streammix.logs.rows import RawRows, Request, numbered
from streammix.logs.values import as_name


def lacks_ids(rows: RawRows, request: Request) -> bool:
    return request.settings.session == [NUMBERED_SESSION] and NUMBERED_SESSION in rows.absent


def as_events(rows: RawRows, first_number: int, request: Request) -> RawRows:
    """The other columns go with each of the path's states."""
    settings, columns = request.settings, rows.table.to_dict()
    if lacks_ids(rows, request):
        columns[NUMBERED_SESSION] = pl.Series(numbered(first_number, rows.table.height))
        rows = replace(rows, absent=rows.absent - {NUMBERED_SESSION})
    name = settings.state_columns[0]
    paths = split_paths(as_name(columns[name]), settings.split)
    lengths = paths.list.len().fill_null(0)
    rows.count_out(lengths == 0, "no_events", name, request.account)
    parents = np.repeat(np.arange(len(paths)), lengths.to_numpy())
    columns = {each: column.gather(parents) for each, column in columns.items()}
    columns[name] = paths.explode(empty_as_null=False, keep_nulls=False)
    return replace(rows, table=pl.DataFrame(columns), lines=rows.lines[parents])
