"""Logs with a session a row: sequence files and wide tables."""

import polars as pl
import pytest

from log_forms import as_csv, complaint, read, save

SESSIONS = [
    ["news", "on-air", "news"],
    ["tech"],
    ["tech", "news", "tech", "on-air"],
    ["news", "tech"],
]
NAMES = ["news", "tech", "on-air"]
SEQUENCES = {"format": "sequences", "session": None, "state": None, "time": None}
WIDE = SEQUENCES | {"format": "wide"}
PADDED = [[*states, *[""] * (4 - len(states))] for states in SESSIONS]
PERIODS = ["Nov.93", "Dec.93", "Jan.94", "Feb.94"]


def events(prefix=""):
    return [(f"{prefix}{n}", state) for n, states in enumerate(SESSIONS, 1) for state in states]


def lines(delimiter, sessions=SESSIONS):
    return "".join(delimiter.join(states) + "\n" for states in sessions)


@pytest.mark.parametrize(
    "content",
    [
        lines(" "),
        lines("\t").encode("utf-16"),
        lines(", ").replace("\n", "\r\n\r\n"),
        "# Clicks\n" + lines(" > "),
        as_csv(SESSIONS, quoting=1),
        lines(";", PADDED),
        f"% Different categories found in input file:\n\n{' '.join(NAMES)}\n\n% Sequences:\n\n"
        + lines(" ", [[str(NAMES.index(state) + 1) for state in each] for each in SESSIONS]),
    ],
)
def test_sequence_files(tmp_path, content):
    result = read(save(tmp_path / "log", content), **SEQUENCES)
    assert (result.events, result.warnings) == (events(), "")


def test_lines_that_start_with_their_ids(tmp_path):
    log = save(
        tmp_path / "log",
        lines(",", [[f"S{n}", *each] for n, each in enumerate([*SESSIONS, []], 1)]),
    )
    result = read(log, **SEQUENCES)
    assert (result.events, result.set_aside) == (events("S"), {"no_events": 1})
    assert "input.leading_id" in result.warnings
    assert read(log, leading_id=False, **SEQUENCES).events[0] == ("1", "S1")


def test_a_delimiter_that_could_be_either_is_asked_about(tmp_path):
    log = save(tmp_path / "log", "my cart,home\nmy cart\nmy cart\n")
    assert "input.delimiter" in complaint(log, **SEQUENCES)
    assert read(log, delimiter=",", **SEQUENCES).column(1)[:3] == ["my cart", "home", "my cart"]


def test_a_number_without_a_name_is_refused(tmp_path):
    log = save(tmp_path / "log", "% categories\na b\n% sequences\n1 2\n1 3\n")
    assert "line 5" in complaint(log, **SEQUENCES)


@pytest.mark.parametrize("keys", [SEQUENCES, WIDE])
def test_numbering_runs_on_through_files_that_come_later(tmp_path, keys):
    header = [PERIODS] * (keys is WIDE)
    first = read(save(tmp_path / "a", lines(",", header + PADDED[:3])), **keys)
    later = read(
        save(tmp_path / "b", lines(",", header + PADDED[3:])), findings=first.findings, **keys
    )
    assert first.events + later.events == read(tmp_path, **keys).events == events()


@pytest.mark.parametrize("kind", ["csv", "parquet", "memory"])
def test_wide_tables(tmp_path, kind):
    rows = [[f"p{n}", "yes", *states, "x"] for n, states in enumerate([*PADDED, [""] * 4], 1)]
    log = pl.DataFrame(rows, ["id", "male", *PERIODS, "group"], orient="row")
    if kind != "memory":
        getattr(log, f"write_{kind}")(log := tmp_path / "log")
    keys = WIDE | {"session": "id"}
    found = read(log, **keys)
    assert (found.events, found.set_aside) == (events("p"), {"no_events": 1})
    assert "'Nov.93' to 'Feb.94'" in found.warnings
    named = read(log, first_period="nov.93", last_period="Feb.94", label="group", **keys)
    assert (named.events, named.warnings) == ([(*each, "x") for each in events("p")], "")
    assert read(log, **WIDE).events == events()


def test_only_a_hole_inside_a_row_is_a_missing_state():
    log = pl.DataFrame([[None, 1, None, 2.0, None]], list("abcde"), orient="row")
    assert read(log, first_period="a", **WIDE).column(1) == ["1", "(missing)", "2"]
