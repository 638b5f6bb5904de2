"""XES, the XML format of process mining. A trace's attributes are the columns case:NAME."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from xml.parsers import expat

import numpy as np
import polars as pl

from streammix.errors import LogError
from streammix.logs.formats.headers import requested_rows
from streammix.logs.names import no_such_column
from streammix.logs.rows import RawRows, Request

_START = re.compile(rb"(?s)\s*(<\?xml|<!--|<(\w+:)?log[\s>])")


def is_xes(start: bytes) -> bool:
    return bool(_START.match(start) and re.search(rb"<(\w+:)?log[\s>]", start))


def read_xes(chunks: Iterator[bytes], request: Request) -> Iterator[RawRows]:
    traces, names = _Traces(request), dict[str, None]()
    unseen = [name for name in request.columns or () if not request.can_do_without(name)]
    # Any attribute may be left out of any event, so only the whole file shows what it lacks.
    lenient = replace(request, optional=frozenset(request.columns or ()))
    for chunk in chain(chunks, [b""]):
        events, lines = traces.feed(chunk)
        if not events:
            continue
        names |= dict.fromkeys(chain.from_iterable(events))
        table = pl.DataFrame(
            pl.Series(name, [event.get(name) for event in events], pl.String) for name in names
        )
        rows = requested_rows(RawRows(table, np.array(lines, np.int64)), lenient)
        unseen = [name for name in unseen if name in rows.absent]
        yield rows
    if names and unseen:
        raise no_such_column(unseen[0], list(names))


@dataclass
class _Traces:
    request: Request
    inside: list[str] = field(default_factory=list)
    """The open elements."""
    trace: dict[str, str] = field(default_factory=dict)
    events: list[dict[str, str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    finished: int = 0
    """How many of the events belong to traces that have ended."""

    def __post_init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.EntityDeclHandler = self._refuse_entity

    def feed(self, chunk: bytes) -> tuple[list[dict[str, str]], list[int]]:
        """The events of the traces that end in this chunk. An empty chunk ends the file."""
        try:
            self.parser.Parse(chunk, not chunk)
        except LogError:
            raise
        except (expat.ExpatError, LookupError, ValueError) as error:
            raise LogError(f"not whole XML ({error}). Export the file again, in UTF-8.") from None
        count, self.finished = self.finished, 0
        taken = self.events[:count], self.lines[:count]
        del self.events[:count], self.lines[:count]
        return taken

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        within, name = self.inside[1:], tag.rpartition(":")[2]
        self.inside.append(name)
        if name == "event" and within in ([], ["trace"]):
            if not within:
                raise LogError("its events are in no traces. Export it with a trace for each case.")
            self.events.append({})
            self.lines.append(self.parser.CurrentLineNumber)
        elif attributes.get("key") and "value" in attributes:
            if within == ["trace", "event"]:
                self.events[-1][attributes["key"]] = attributes["value"]
            elif within == ["trace"]:
                self.trace[f"case:{attributes['key']}"] = attributes["value"]

    def _end(self, _tag: str) -> None:
        if self.inside[1:] == ["trace"]:
            if self.finished == len(self.events):
                self.request.account.add("no_events", 1, [(self.parser.CurrentLineNumber, "")])
            for event in self.events[self.finished :]:
                event.update(self.trace)
            self.trace, self.finished = {}, len(self.events)
        self.inside.pop()

    def _refuse_entity(self, *_declaration: object) -> None:
        raise LogError("it declares XML entities, which XES does not use. Remove its DOCTYPE.")
