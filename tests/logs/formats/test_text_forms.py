"""Delimited text, as people and spreadsheets save it."""

import bz2
import gzip
import lzma
import zipfile

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from log_forms import CLEAN, HEADER, ROWS, TRUTH, as_csv, complaint, read, save
from streammix.logs.formats import streams

LINES = CLEAN.splitlines(keepends=True)
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16_without_mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "stray_bytes": "".join(f"\x80{line}" for line in LINES).encode().replace(b"\xc2\x80", b"\xe9,"),
    "nul_padding": as_csv([HEADER, *([a, b + "\0\0", c] for a, b, c in ROWS)]),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no_last_break": CLEAN.rstrip(),
    "tabs": as_csv([HEADER, *ROWS], delimiter="\t"),
    "semicolons": as_csv([HEADER, *ROWS], delimiter=";"),
    "bars": as_csv([HEADER, *ROWS], delimiter="|"),
    "sep_line": "sep=;\n" + as_csv([HEADER, *ROWS], delimiter=";"),
    "all_quoted": as_csv([HEADER, *ROWS], quoting=1),
    "padded": as_csv([HEADER, *ROWS], quoting=1).replace('","', '", "'),
    "titles": "Page views, March\nExported,today,\n\n" + CLEAN,
    "blank_rows": "\n"
    + "".join(line + ("\n", ",,\n", " \n")[n % 3] for n, line in enumerate(LINES)),
    "only_empty_cells": CLEAN + ",,\n",
    "header_case": as_csv([[" ID", "Page ", "AT"], *ROWS]),
    "spaced_states": as_csv([HEADER, *([a, f" {b}\u00a0", f" {c} "] for a, b, c in ROWS)]),
    "line_breaks": as_csv([["a\nnote", *HEADER], *(['x\n\n"y",\r\nz', *row] for row in ROWS)]),
    "inch_marks": "".join(f'5" disk,{line}' for line in LINES),
    "index_column": as_csv([["", *HEADER], *([n, *row] for n, row in enumerate(ROWS))]),
    "trailing_delimiter": LINES[0] + "".join(line[:-1] + ",\n" for line in LINES[1:]),
    "joined_files": "".join([*LINES[:9], "\ufeff" + LINES[0], *LINES[9:]]),
    "gzip": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "zstd": pa.compress(CLEAN.encode("utf-16"), "zstd", asbytes=True),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "_FIRST_READ", 700)
    monkeypatch.setattr(streams, "_READ", 37)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("in_pieces", [False, True])
def test_each_form_equals_the_clean_file(tmp_path, request, form, in_pieces):
    if in_pieces:
        request.getfixturevalue("small_blocks")
    result = read(save(tmp_path / "log.txt", FORMS[form]), batch_rows=7 if in_pieces else 999)
    assert result.events == TRUTH
    assert not result.set_aside
    is_western = form in ("cp1252", "stray_bytes")
    assert ("cp1252" in result.warnings) if is_western else not result.warnings


@settings(max_examples=60)
@given(st.lists(st.tuples(*[st.text('ab,;" \n\\é', max_size=6)] * 2), min_size=1, max_size=9))
def test_any_text_that_a_csv_writer_writes_comes_back(tmp_path_factory, cells):
    rows = [[f"<{key}>", note, "x"] for key, note in cells]
    path = save(tmp_path_factory.mktemp("log") / "log.csv", as_csv([["id", "note", "page"], *rows]))
    assert read(path, time=None).column(0) == [row[0] for row in rows]


def test_a_zip_is_read_member_by_member(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("part-10.csv", as_csv([HEADER, *ROWS[9:]]))
        archive.writestr("part-2.csv", as_csv([HEADER, *ROWS[:9], ["x", "y", "never"]]))
        archive.writestr("__MACOSX/._part-2.csv", b"\0\5")
    result = read(tmp_path / "log.zip")
    assert result.events == TRUTH
    assert result.examples[0]["file"].endswith("log.zip/part-2.csv")


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (as_csv(ROWS), {"columns": HEADER}),
        (CLEAN, {"columns": HEADER}),
        ("A title\n" + as_csv(ROWS), {"columns": HEADER, "skip_lines": 1}),
        (as_csv([HEADER, *ROWS], delimiter=" "), {"delimiter": "space"}),
        (as_csv([HEADER, *ROWS], quotechar="'"), {"quote": "'"}),
        (as_csv([HEADER, *ROWS], doublequote=False, escapechar="\\"), {"escape": "\\"}),
        ("".join("\t".join(row) + '\t"\n' for row in [HEADER, *ROWS]), {"quote": None}),
        (CLEAN.encode("mac-roman"), {"encoding": "macroman"}),
        (LINES[0][:-1] + ",note\n" + "".join(LINES[1:]), {"short_rows": "fill"}),
    ],
)
def test_forms_that_need_a_setting(tmp_path, content, keys):
    result = read(save(tmp_path / "log.dat", content), **keys)
    assert (result.events, result.set_aside) == (TRUTH, {})


@pytest.mark.parametrize("ending", ["x,ho", 'x,"ho', "x,home,2024-03-0", "x,home,"])
def test_a_last_line_cut_short_is_counted(tmp_path, ending):
    result = read(save(tmp_path / "log.csv", CLEAN + ending))
    assert (result.events, result.set_aside) == (TRUTH, {"cut_short": 1})
    assert "line 42: the last line is cut short" in result.warnings


@pytest.mark.usefixtures("small_blocks")
def test_odd_lines_cost_only_themselves_and_are_named(tmp_path):
    odd = [
        'x,"two\nlines",never\n',
        "\n",
        "too,few\n",
        'x,"open,2024-01-01\n',
        "a,b,c,d\n",
        ",b,c\n",
    ]
    result = read(save(tmp_path / "log.csv", "".join(["Title\n", *LINES[:30], *odd, *LINES[30:]])))
    assert result.events == TRUTH
    assert result.set_aside == {"malformed": 3, "no_time": 1, "no_id": 1}
    assert [result.lines(why) for why in ("no_time", "malformed", "no_id")] == [
        [32],
        [35, 36, 37],
        [38],
    ]


def test_ids_that_a_spreadsheet_rounded_get_a_warning(tmp_path):
    assert "rounded" in read(save(tmp_path / "log", "id,page\n2.24828E+18,a\n"), time=None).warnings


def test_ids_keep_their_spaces_unless_told_otherwise(tmp_path):
    path = save(tmp_path / "log.csv", "id,page\n1,a\n1 ,b\n")
    result = read(path, time=None)
    assert result.column(0) == ["1", "1 "]
    assert "input.trim_ids" in result.warnings
    assert read(path, time=None, trim_ids=True).column(0) == ["1", "1"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,page,at\n1,главная,2024-01-01\n".encode("cp1251"), ["line 2", "input.encoding"]),
        (as_csv(ROWS), ["no column 'id'", "input.columns"]),
        (CLEAN.replace("page", "pages", 1), ["Did you mean 'pages'"]),
        (as_csv([[*HEADER, "id"], *([*row, 1] for row in ROWS)]), ["more than one column"]),
        (gzip.compress(CLEAN.encode())[:-30], ["Cannot read"]),
        (bytes(range(256)) * 9, ["not text"]),
        (gzip.compress(CLEAN.encode() + b"x" * 2**25, 1), ["line 42", "16 MB"]),
    ],
    ids=["cp1251", "no_header", "misnamed", "twice", "cut_gzip", "binary", "long_line"],
)
def test_refusals_name_the_file_and_the_cure(tmp_path, content, words):
    message = complaint(save(tmp_path / "log.csv", content))
    assert all(word in message for word in ["log.csv", *words]), message
