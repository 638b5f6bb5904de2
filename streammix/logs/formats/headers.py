"""Finding a table's header, and the requested columns in it."""

from collections import Counter
from collections.abc import Sequence

from streammix.logs.names import find_name, folded, no_such_column
from streammix.logs.rows import Request
from streammix.wording import quoted

TITLE_ROWS = 100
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
        name = find_name(column, header)
        if name is None and not request.can_do_without(column):
            hint = " If the file has no header, name its columns in input.columns."
            raise no_such_column(column, header, "" if request.settings.columns else hint)
        found[column] = None if name is None else header.index(name)
    return found


def names_found(cells: Sequence[str], request: Request) -> int:
    return len({folded(name) for name in request.columns or ()} & set(map(folded, cells)))


def find_header(records: Records, request: Request) -> int:
    """The first record with most of the requested names, or else the first full one."""
    found = [names_found(cells, request) for cells in records]
    if max(found) > 1:
        return found.index(max(found))
    width = usual_width(records)
    filled = [sum(bool(cell.strip()) for cell in cells) for cells in records]
    most = max(count for count, cells in zip(filled, records, strict=True) if len(cells) == width)
    # pandas and R leave the first column without a name.
    return next(
        at
        for at, cells in enumerate(records)
        if filled[at] >= most or (filled[at] == most - 1 > 1 and not cells[0].strip())
    )


def usual_width(records: Records) -> int:
    widths = Counter(len(cells) for cells in records if any(cells))
    return max(widths, key=lambda width: (widths[width], width), default=len(records[0]))
