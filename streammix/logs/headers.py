"""Finding a table's header, and columns by their names."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

from streammix.errors import LogError
from streammix.logs.rows import Request
from streammix.wording import listed, nearest, quoted

TITLE_ROWS = 100
"""How far down a header is looked for."""

Records = Sequence[Sequence[str]]


class MissingColumnError(LogError):
    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


def folded(name: str) -> str:
    """A name without the differences that editing by hand brings."""
    return " ".join(unicodedata.normalize("NFKC", name).lstrip("\ufeff").casefold().split())


def find_name(wanted: str, names: Iterable[str]) -> str | None:
    """The name itself, or else the one that differs only in letter case or spaces."""
    names, plain = list(names), folded(wanted)
    found = [name for name in names if name == wanted]
    found = found or [name for name in names if folded(name) == plain]
    if len(found) > 1:
        raise LogError(f"more than one column is named {quoted(wanted)}. Rename all but one.")
    return found[0] if found else None


def no_such_column(wanted: str, names: Sequence[str], hint: str = "") -> LogError:
    guess = nearest(wanted, names)
    cure = f"Did you mean {quoted(guess)}?" if guess else f"It has {listed(names)}.{hint}"
    return MissingColumnError(f"there is no column {quoted(wanted)}. {cure}", wanted)


def positions(header: Sequence[str], request: Request) -> dict[str, int | None]:
    """Where each requested column is; None where the request must stand in for it."""
    if request.columns is None:
        names = [name.strip() for name in header]
        if repeated := [name for name, count in Counter(names).items() if name and count > 1]:
            request.ledger.warn(f"Only the first column named {quoted(repeated[0])} is read.")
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
