"""Finding a column by its name."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations

from streammix.errors import LogError
from streammix.wording import listed, nearest, quoted


class MissingColumnError(LogError):
    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column


@lru_cache(maxsize=4096)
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


def names_on(paths: Iterable[str]) -> frozenset[str]:
    """Every name that a step along these paths can have: names may hold dots themselves."""
    return frozenset(
        folded(".".join(parts[start:end]))
        for parts in (path.split(".") for path in paths)
        for start, end in combinations(range(len(parts) + 1), 2)
    )


def splits(path: str) -> Iterator[tuple[str, str | None]]:
    """Each way to take a first name off a path, longest first: names may hold dots themselves."""
    yield path, None
    for at in reversed(range(len(path))):
        if path[at] == ".":
            yield path[:at], path[at + 1 :]
