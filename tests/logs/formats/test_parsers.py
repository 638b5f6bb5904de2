"""Each parser against an independent one, and on mangled input."""

import contextlib
import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta, timezone

import apachelogs
import dateutil.parser
import duckdb
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from log_forms import CLEAN, HEADER, ROWS, as_csv, nanoseconds, read, save
from streammix.errors import InputError
from streammix.logs.formats import streams

QUICK = settings(max_examples=25)
NAMES = st.text('ab,;"{}[]:\\ é🛒', max_size=6).map("<{}>".format)
ZONES = st.integers(-48, 56).map(lambda quarters: timezone(timedelta(minutes=15 * quarters)))
MOMENTS = st.datetimes(datetime(1971, 1, 1), datetime(2068, 1, 1), timezones=ZONES)
SEQUENCES = {"format": "sequences", "session": None, "state": None, "time": None}
ACCESS = {"session": "ip", "state": "path", "time": "time"}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "_FIRST_READ", 400)
        patch.setattr(streams, "_READ", 250)
        yield tmp_path_factory.mktemp("parsers") / "log"


@QUICK
@given(
    st.lists(st.tuples(NAMES, st.text('a,"\n', max_size=5), NAMES), min_size=1),
    st.sampled_from(",;|"),
)
def test_delimited_text_as_duckdb_reads_it(log, rows, delimiter):
    save(log, as_csv([["id", "note", "page"], *rows], delimiter=delimiter))
    options = {"header": True, "delimiter": delimiter, "quotechar": '"', "escapechar": '"'}
    expected = duckdb.read_csv(str(log), all_varchar=True, **options).select("id, page").fetchall()
    assert read(log, time=None).events == expected


EXTRAS = st.recursive(
    NAMES | st.none() | st.integers(),
    lambda x: st.lists(x) | st.dictionaries(NAMES, x),
    max_leaves=4,
)


@QUICK
@given(
    st.lists(st.tuples(NAMES, NAMES, EXTRAS), min_size=1, max_size=12),
    st.sampled_from(["", "\n", " \r\n", ","]),
    st.sampled_from([None, 1]),
)
def test_json_as_python_reads_it(log, rows, between, indent):
    texts = [json.dumps({"x": x, "id": a, "on": {"page": b}}, indent=indent) for a, b, x in rows]
    save(log, f"[{','.join(texts)}]" if between == "," else between.join(texts))
    expected = [(each["id"], each["on"]["page"]) for each in map(json.loads, texts)]
    assert read(log, state="on.page", time=None).events == expected


PATTERNS = [
    *("%Y-%m-%dT%H:%M:%S.%f%z", "%Y-%m-%d %H:%M", "%Y%m%dT%H%M", "%Y%m%dT%H%M%S%z"),
    *("%Y%m%dT%H%M%z", "%m/%d/%Y %I:%M:%S %p", "%a, %d %b %Y %H:%M:%S %z", "%B %d, %Y %H:%M"),
]


@QUICK
@given(st.lists(st.tuples(MOMENTS, st.sampled_from(PATTERNS)), min_size=1, max_size=20))
def test_times_as_dateutil_reads_them(moments):
    texts = [at.strftime(pattern) for at, pattern in moments]
    parsed = (dateutil.parser.parse(text) for text in texts)
    expected = [nanoseconds(at if at.tzinfo else at.replace(tzinfo=UTC)) for at in parsed]
    table = pl.DataFrame({"id": 1, "page": "a", "at": texts})
    assert read(table, date_order="mdy").column(2) == expected


@pytest.mark.parametrize(
    "pattern",
    [
        "%d-%m-%Y:%H.%M",
        "%d.%m.%Y %H.%M.%S",
        "%Y-%m-%d-%H.%M.%S.%f",
        "%d-%b-%y %I.%M.%S.%f %p",
        "%d/%m/%Y %Hh%M",
    ],
)
def test_times_without_colons_as_strptime_reads_them(pattern):
    texts = [
        (datetime(2024, 3, 14) + n * timedelta(hours=7, seconds=61.5)).strftime(pattern)
        for n in range(30)
    ]
    expected = [nanoseconds(datetime.strptime(x, pattern).replace(tzinfo=UTC)) for x in texts]
    assert read(pl.DataFrame({"id": 1, "page": "a", "at": texts})).column(2) == expected


@QUICK
@given(
    st.lists(st.lists(st.sampled_from(["a", "on-air", "é", "7"]), min_size=2), min_size=1),
    st.sampled_from(" ,;\t|>"),
)
def test_sequences_as_the_csv_module_reads_them(log, sessions, delimiter):
    text = save(log, as_csv(sessions, delimiter=delimiter)).read_text()
    lines = enumerate(csv.reader(io.StringIO(text), delimiter=delimiter), 1)
    expected = [(str(number), state) for number, states in lines for state in states]
    assert read(log, leading_id=False, **SEQUENCES).events == expected


def entry(address, at, url, agent):
    agent = re.sub(r'(["\\])', r"\\\1", agent)
    ending = f' "-" "{agent}"' if agent else ""
    return f'{address} - - [{at:%d/%b/%Y:%T %z}] "GET /{url} HTTP/1.1" 200 -{ending}\n'


@QUICK
@given(
    st.lists(
        st.tuples(
            st.ip_addresses(),
            MOMENTS,
            st.text("a/?=%#", max_size=6),
            st.text('a "\\[;', max_size=6),
        ),
        min_size=1,
    )
)
def test_access_logs_as_apachelogs_reads_them(log, requests):
    lines, expected = [entry(*request) for request in requests], []
    for line in lines:
        parsed = apachelogs.parse(
            apachelogs.COMBINED if line.endswith('"\n') else apachelogs.COMMON, line
        )
        path = parsed.request_line.split()[1].partition("?")[0]
        agent = getattr(parsed, "headers_in", {}).get("User-Agent")
        expected.append(
            (
                parsed.remote_host,
                path,
                nanoseconds(parsed.request_time),
                (agent or "").strip() or None,
            )
        )
    assert read(save(log, "".join(lines)), label="user_agent", **ACCESS).events == expected


RECORDS = [json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS[:12]]
WHOLE = {
    "delimited": ("".join(CLEAN.splitlines(keepends=True)[:13]), {}),
    "json_lines": ("\n".join(RECORDS) + "\n", {}),
    "json_joined": ("".join(RECORDS), {}),
    "json_array": (f"[{', '.join(RECORDS)}]", {}),
    "times": (as_csv([HEADER, *([n, "a", f"{13 + n}.3.2024 8:05 pm"] for n in range(12))]), {}),
    "sequences": ("a,b,c\n" * 12, SEQUENCES | {"leading_id": False}),
    "access_log": (
        "".join(entry("::1", datetime.fromisoformat(row[2]), "a", "b") for row in ROWS[:12]),
        ACCESS,
    ),
}
DAMAGE = st.sampled_from([b"", *(bytes([each]) for each in b'\0\n\r",\\{}[]:9 \xff\xc3')])


@pytest.mark.parametrize("form", WHOLE)
@QUICK
@given(st.floats(0, 1), st.integers(0, 3), DAMAGE, st.booleans())
def test_damage_in_one_place_costs_only_the_rows_there(log, form, where, length, damage, is_cut):
    text, keys = WHOLE[form]
    whole, content = read(save(log, text), **keys).events, text.encode()
    at = int(where * len(content))
    save(log, content[:at] if is_cut else content[:at] + damage + content[at + length :])
    with contextlib.suppress(InputError):
        result = read(log, **keys)
        if form == "sequences":  # Its sessions are numbered, so only their states can be compared.
            assert is_cut or result.column(1).count("b") >= 10
            return
        assert len(set(result.events) - set(whole)) <= 2
        assert is_cut or len(set(whole) - set(result.events)) <= 2 + result.set_aside.total()
