"""What the caller passes as a log, in the form that the stages read."""

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import polars as pl
import pyarrow as pa

from streammix.api.lists import COLUMNS, frame_of_lists
from streammix.api.settings import Settings
from streammix.config import InputSettings
from streammix.errors import ConfigError, LogError
from streammix.logs.events import LogFrame
from streammix.logs.formats.column_types import from_arrow


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Location: TypeAlias = str | os.PathLike[str]
Log: TypeAlias = Location | pl.DataFrame | pl.LazyFrame | ArrowTable | Iterable[Any]
Dwells: TypeAlias = Iterable[Iterable[float | None]] | None
Labels: TypeAlias = Iterable[Any] | None

_SMALL_ROWS = 2_000_000  # Their store takes about 60 MB.
_NO_PATH = "(in memory)"


@dataclass(frozen=True)
class GivenLog:
    settings: Settings
    """The `input` section that reads it."""
    frame: LogFrame | None = None
    """None for files."""
    listed: int | None = None
    """For lists, the number of sessions; their ids are their places."""
    is_small: bool = False
    """Whether its store can lie in memory."""

    @property
    def timed(self) -> bool:
        return bool(self.settings.get("time") or self.settings.get("dwell"))


def as_given_log(
    log: Log, labels: Labels, dwells: Dwells, settings: Settings, needs_dwells: bool = False
) -> GivenLog:
    """settings: the `input` section. needs_dwells: lists without dwells get unknown ones."""
    frame = _as_frame(log)
    items = [] if frame is not None else _as_items(log)
    if frame is None and not _are_paths(items):
        events = frame_of_lists(items, labels, dwells, needs_dwells)
        columns = {name: name for name in COLUMNS if name in events.columns}
        # Settings for reading files do not apply, but a mistyped key must still be refused.
        known = InputSettings.model_fields.keys() - {"resolution", "unlabelled"}
        kept = {key: settings[key] for key in settings.keys() - known} | {"path": _NO_PATH}
        return GivenLog(
            columns | kept,
            LogFrame(events.lazy(), "the lists"),
            len(items),
            events.height <= _SMALL_ROWS,
        )
    if labels is not None or dwells is not None:
        raise ConfigError(
            "`y` and `dwells` go with lists of states. For a table or a file, name its columns "
            "in `label` and `dwell_column`."
        )
    implied = settings.get("format") in ("sequences", "wide") or settings.get("split")
    named = implied or (settings.get("session") and settings.get("state"))
    if frame is not None and not named:
        raise ConfigError(
            'Name the table\'s columns, as in MarkovMixture(session="id", state="page", '
            'time="timestamp"), or with set_params.'
        )
    if frame is not None:
        is_query = isinstance(log, pl.LazyFrame)
        is_small = not is_query and frame.select(pl.len()).collect().item() <= _SMALL_ROWS
        return GivenLog(settings | {"path": _NO_PATH}, LogFrame(frame), is_small=is_small)
    if not named and not isinstance(log, str | os.PathLike):
        raise LogError(
            'A list of texts is taken as paths. For one session, write [["home", "cart"]]; '
            "for files, name their columns in `session` and `state`."
        )
    return GivenLog(settings | {"path": [os.fspath(item) for item in items]})


def listed_sessions(log: Log) -> list[Any] | None:
    """None for a table, or for files."""
    if not isinstance(log, list) and _is_table(log):
        return None
    return None if _are_paths(items := _as_items(log)) else items


def _are_paths(items: list[Any]) -> bool:
    return all(isinstance(item, str | os.PathLike) for item in items)


def _as_items(log: Any) -> list[Any]:
    if isinstance(log, str | os.PathLike):
        return [log]
    if isinstance(log, Mapping | bytes) or not isinstance(log, Iterable):
        raise LogError(
            f"Cannot read a {type(log).__name__} as a log. Give a path, a Polars, pandas or "
            "Arrow table, or a list of sessions that are lists of states."
        )
    if items := list(log):
        return items
    raise LogError("The list is empty. Give at least one session.")


def _is_table(log: Any) -> bool:
    # If the caller has one of these tables, its library is loaded already.
    pandas = sys.modules.get("pandas")
    if isinstance(log, pl.LazyFrame) or (pandas and isinstance(log, pandas.DataFrame)):
        return True
    columns = (
        pl.Series,
        *([pandas.Series] if pandas else ()),
        pa.ChunkedArray,
    )
    return hasattr(log, "__arrow_c_stream__") and not isinstance(log, columns)


def _as_frame(log: Any) -> pl.LazyFrame | None:
    if not _is_table(log):
        return None
    if isinstance(log, pl.DataFrame | pl.LazyFrame):
        return log.lazy()
    is_pandas = (pandas := sys.modules.get("pandas")) and isinstance(log, pandas.DataFrame)
    return (_from_pandas(log) if is_pandas else from_arrow(pa.table(log))).lazy()


def _from_pandas(table: Any) -> pl.DataFrame:
    """Named levels of the index count as columns. One of mixed types is read as text."""
    levels = [name for name in table.index.names if name is not None and name not in table]
    columns: dict[str, Any] = {}
    for name, column in (table.reset_index(levels) if levels else table).items():
        if str(name) in columns:
            raise LogError(f"The table has two columns called {name!r}. Rename one.")
        try:
            columns[str(name)] = from_arrow(pa.table([pa.array(column)], ["values"])).to_series()
        except (
            TypeError,
            ValueError,
            OverflowError,
            NotImplementedError,
            pl.exceptions.PolarsError,
            pa.ArrowException,
        ):
            columns[str(name)] = pl.from_pandas(column.astype("string"))
    return pl.DataFrame(columns)
