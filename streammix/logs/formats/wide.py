"""Wide tables: a row a session and a column a period, as TraMineR has them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from streammix.config import InputSettings
from streammix.config.input import NUMBERED_SESSION, USUAL_PADDING
from streammix.errors import LogError
from streammix.logs.formats.headers import requested_rows
from streammix.logs.names import find_name, no_such_column
from streammix.logs.rows import RawRows, Request, numbered
from streammix.logs.values import as_name, only_where
from streammix.wording import quoted

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"


def find_periods(table: pl.DataFrame) -> list[str]:
    """The longest run of columns that are named alike, or else that share their states."""
    states = {
        column.name: set(as_name(column).drop_nulls().unique()) - set(USUAL_PADDING)
        for column in table
        if not column.dtype.is_nested()
    }
    # A column of ids may hold the numbers of the states among its others.
    states = {name: own for name, own in states.items() if not 20 <= len(own) == table.height}
    by_name: list[list[str]] = []
    by_states: list[list[str]] = []
    seen: set[str] = set()
    for name, own in states.items():
        if not (by_name and _pattern(name) == _pattern(by_name[-1][0])):
            by_name.append([])
        if not (by_states and _is_alike(own, seen)):
            by_states.append([])
            seen = set()
        by_name[-1].append(name)
        by_states[-1].append(name)
        seen |= own
    named, sharing = (max(runs, key=len, default=[]) for runs in (by_name, by_states))
    columns_with = Counter(state for name in named for state in states[name])
    common = {state for state, count in columns_with.items() if count > 1}
    shared = sum(_is_alike(states[name], common) for name in named)
    is_named = 2 * shared > len(named) > 1 and 2 * len(named) > len(sharing)
    return named if is_named else sharing


def are_named_alike(names: Sequence[str]) -> bool:
    return len(set(map(_pattern, names))) == 1


def _pattern(name: str) -> str:
    return re.sub(rf"\d+|(?:{_MONTHS})[a-z]*", "#", name.casefold())


def _is_alike(own: set[str], seen: set[str]) -> bool:
    return not own or 8 * len(own & seen) >= max(len(own), 1)


def candidates(names: Sequence[str], request: Request) -> list[str]:
    """The columns that the settings give no other role."""
    taken = {find_name(name, names) for name in request.columns or ()}
    return [name for name in names if name not in taken]


def is_numbered(names: Sequence[str], settings: InputSettings) -> bool:
    return settings.session == [NUMBERED_SESSION] and not find_name(NUMBERED_SESSION, names)


def as_events(
    rows: RawRows, left_out: Sequence[str], first_number: int, request: Request
) -> RawRows:
    """Empty cells before a row's first state and after its last are no events."""
    settings, table = request.settings, rows.table
    if is_numbered(table.columns, settings):
        ids = pl.Series(NUMBERED_SESSION, numbered(first_number, table.height))
        table = pl.DataFrame([ids, *table])
    periods = _periods(table.columns, left_out, request)
    states = pl.concat([as_name(table.get_column(name)).alias("state") for name in periods])
    # A typed table has nulls of its own, so its "NA" is a state.
    padding = USUAL_PADDING * rows.is_text if settings.padding is None else settings.padding
    is_padding = states.is_in(list(padding)).fill_null(False)
    written, states = states, only_where(states, ~is_padding)
    filled = states.is_not_null().to_numpy().reshape(len(periods), -1).T
    inside = np.maximum.accumulate(filled, 1) & np.maximum.accumulate(filled[:, ::-1], 1)[:, ::-1]
    holes = written.filter(is_padding & pl.Series(inside.T.ravel()))
    if len(holes) and settings.padding is None:
        request.account.warn(
            f"{quoted(holes[0])} is taken as padding at a row's ends, and as a missing state in "
            "between. If it is a state, set input.padding: []."
        )
    empty = rows.lines[~inside.any(1)]
    request.account.add("no_events", len(empty), ((line, "") for line in empty))
    parents, period = np.nonzero(inside)
    state = settings.state_columns[0]
    others = request.narrowed([name for name in request.columns or () if name != state])
    beside = requested_rows(replace(rows, table=table), others)
    columns = {state: states.gather(period * table.height + parents)}
    columns |= {column.name: column.gather(parents) for column in beside.table}
    return replace(beside, table=pl.DataFrame(columns), lines=rows.lines[parents], last_column=None)


def _periods(names: list[str], left_out: Sequence[str], request: Request) -> list[str]:
    ends = []
    for end in (request.settings.first_period, request.settings.last_period):
        if end and (found := find_name(end, names)) is None:
            raise no_such_column(end, names)
        ends.append(names.index(found) if end and found else None)
    within = names[ends[0] : None if ends[1] is None else ends[1] + 1]
    periods = [name for name in candidates(within, request) if not find_name(name, left_out)]
    if not periods:
        raise LogError("no column holds states. Check input.first_period and input.last_period.")
    return periods
