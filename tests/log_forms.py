"""A small log whose events are known, and reading any form of it back."""

import csv
import io
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from streammix.config import load_config, parse_config
from streammix.errors import InputError
from streammix.logs.events import LogFrame, LogReader
from streammix.logs.files import find_files
from streammix.pipeline.workspace import open_workspace
from streammix.progress import Progress
from support import write_config

HEADER = ["id", "page", "at"]
START = datetime(2024, 3, 9, 8, 30, tzinfo=UTC)
IDS = ["007", "7", "NA", "null", "a,b", 'say "hi"', "é"]
PAGES = ["home", "café", "cafè", "NA", "a;b"]
EVENTS = [
    (IDS[n % len(IDS)], PAGES[n % len(PAGES)], START + timedelta(hours=7 * n, seconds=n))
    for n in range(40)
]
ROWS = [[key, page, at.isoformat()] for key, page, at in EVENTS]
TABLE = pl.DataFrame(EVENTS, HEADER, orient="row")


def nanoseconds(at):
    return (at - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1) * 1000


TRUTH = [(key, page, nanoseconds(at)) for key, page, at in EVENTS]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


CLEAN = as_csv([HEADER, *ROWS])


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@dataclass
class Read:
    events: list = field(default_factory=list)
    set_aside: Counter = field(default_factory=Counter)
    examples: list = field(default_factory=list)
    warnings: str = ""
    findings: dict = field(default_factory=dict)
    id_types: dict = field(default_factory=dict)

    def column(self, at):
        return [event[at] for event in self.events]

    def lines(self, reason):
        return [each["line"] for each in self.examples if each["reason"] == reason][:3]


def read(
    log, *, batch_rows=10_000, findings=None, states=None, sessions=None, kind="discrete", **keys
):
    """Each event as (key, state, ...). A key given as None is left out."""
    in_memory = isinstance(log, pl.DataFrame)
    named = {"path": "." if in_memory else log, "session": "id", "state": "page", "time": "at"}
    source = {key: value for key, value in (named | keys).items() if value is not None}
    source |= {"quote": None} if keys.get("quote", "") is None else {}
    config = parse_config(
        {"input": source, "states": states, "sessions": sessions, "model": {"kind": kind}}
    )
    sources = [LogFrame(log.lazy())] if in_memory else find_files(config.input.path)
    reader = LogReader.survey(config, sources, findings or {})
    result = Read(findings=reader.findings)
    for source in sources:
        for batch in reader.read(source, batch_rows):
            result.set_aside.update(batch.set_aside)
            result.examples += batch.examples
            result.warnings += "\n".join(batch.warnings)
            if batch.events.height:
                names = batch.state_names(batch.events["state"].fill_null("").to_list())
                result.events += batch.events.with_columns(state=pl.Series(names)).rows()
                result.id_types = batch.id_types
    return result


def clicks(sessions=30, first=1, start=START):
    """Sessions of five events, ten minutes apart, in the order of their times."""
    pages = ["home", "search", "item", "cart"]
    rows = [
        (key, pages[(key * step) % 4], start + timedelta(minutes=10 * key, seconds=20 * step))
        for key in range(first, first + sessions)
        for step in range(5)
    ]
    return pl.DataFrame(rows, HEADER, orient="row")


def events_of(table):
    """As `read` gives them."""
    return [(str(key), page, nanoseconds(at)) for key, page, at in table[HEADER].rows()]


def prepare(folder, log, **sections):
    """The data set and the warnings of a store that is made, or brought up to date."""
    source = {"session": "id", "state": "page", "time": "at"} | sections.pop("input", {})
    config = load_config(write_config(folder, log, input=source, **sections))
    with open_workspace(config, progress := Progress()) as workspace:
        return workspace.prepare(), "\n".join(progress.warnings)


def complaint(log, **keys):
    with pytest.raises(InputError) as caught:
        read(log, **keys)
    return str(caught.value)
