"""Finding a table's header, and the requested columns in it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import polars as pl

from streammix.logs.formats.nested import follow_into_json
from streammix.logs.names import find_name, folded, no_such_column, splits
from streammix.logs.rows import RawRows, Request
from streammix.wording import quoted

TITLE_ROWS = 200
"""How far down a header is looked for."""

Records = Sequence[Sequence[str]]


def positions(header: Sequence[str], request: Request) -> dict[str, int | None]:
    """Where each requested column is; None where the request must stand in for it."""
    if request.columns is None:
        names = [name.strip() for name in header]
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            request.account.warn(f"Only the first column named {quoted(repeated[0])} is read.")
        return {name: names.index(name) for name in names if name}
    found: dict[str, int | None] = {}
    for column in request.columns:
        name = _holder(column, header)[0]
        if name is None and not request.can_do_without(column):
            hint = (
                " If the file has no header, name its columns in input.columns; if that is below "
                f"the limit of {TITLE_ROWS} lines, set input.skip_lines."
            )
            raise no_such_column(column, header, "" if request.settings.columns else hint)
        found[column] = None if name is None else header.index(name)
    return found


def _holder(column: str, header: Sequence[str]) -> tuple[str | None, str | None]:
    """The column's name in the header; and the rest of its path, if that leads into JSON text."""
    named = ((find_name(head, header), rest) for head, rest in splits(column))
    return next(((name, rest) for name, rest in named if name is not None), (None, None))


def at_positions(
    rows: RawRows, header: Sequence[str], found: Mapping[str, int | None], request: Request
) -> RawRows:
    """The requested columns, of rows whose own are named by their positions in the header."""
    table = pl.DataFrame(
        {
            name: request.stand_in(name, len(rows.lines)) if at is None else rows.table[str(at)]
            for name, at in found.items()
        }
    )
    absent = {name for name, at in found.items() if at is None and not request.is_partition(name)}
    rests = {name: rest for name in request.columns or () if (rest := _holder(name, header)[1])}
    return follow_into_json(replace(rows, table=table, absent=frozenset(absent)), rests, request)


def requested_rows(rows: RawRows, request: Request) -> RawRows:
    """The requested columns, of rows that have all of theirs."""
    header = rows.table.columns
    found = positions(header, replace(request, settings=request.settings.with_columns(header)))
    table = pl.DataFrame({str(at): column for at, column in enumerate(rows.table)})
    return at_positions(replace(rows, table=table), header, found, request)


def has_row_names(header: Sequence[str], below: Records) -> bool:
    """R's write.table starts each row with a name of its own, and leaves that out of the header."""
    rows = [cells for cells in below if any(cells)]
    longer = [cells for cells in rows if len(cells) == len(header) + 1]
    is_filled = any(cells[-1].strip() for cells in longer)  # And so no trailing delimiter.
    return is_filled and len({cells[0] for cells in longer}) == len(longer) > 0.9 * len(rows)


def names_found(cells: Sequence[str], request: Request) -> int:
    plain = set(map(folded, cells))
    return sum(not plain.isdisjoint(_holder_names(name)) for name in request.columns or ())


@lru_cache(maxsize=1024)
def _holder_names(column: str) -> frozenset[str]:
    return frozenset(folded(head) for head, _ in splits(column))


def find_header(records: Records, request: Request) -> int:
    """The first record with most of the requested names, or else the first full one."""
    found = [names_found(cells, request) for cells in records]
    if max(found) > 1:
        return found.index(max(found))
    width = usual_width(records)
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in records]
    most = max(count for count, cells in zip(filled, records, strict=True) if len(cells) == width)
    # pandas and R leave the first column without a name.
    at = next(
        at
        for at, cells in enumerate(records)
        if filled[at] >= most or (filled[at] == most - 1 > 1 and not cells[0].strip())
    )
    is_numbered = at > 0 and records[at][:1] and records[at][0].isdigit() and filled[at - 1] > 1
    return at - 1 if is_numbered and has_row_names(records[at - 1], records[at:]) else at


def usual_width(records: Records) -> int:
    widths = Counter(len(cells) for cells in records if any(cells))
    return max(widths, key=lambda width: (widths[width], width), default=len(records[0]))
