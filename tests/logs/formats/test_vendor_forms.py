"""What vendors, servers, databases and R write."""

import gzip
import json
import lzma
import zipfile
from xml.sax.saxutils import quoteattr

import polars as pl
import pytest

from log_forms import CLEAN, EVENTS, HEADER, ROWS, TABLE, TRUTH, as_csv, complaint, read, save
from streammix.logs.formats import streams

RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
LINES = [json.dumps(record, ensure_ascii=False) for record in RECORDS]
BY_ROW = {"session": None, "time": None}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(streams, "_FIRST_READ", 700)
    monkeypatch.setattr(streams, "_READ", 333)


@pytest.mark.parametrize(
    "content",
    [
        "".join(LINES),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2).encode("utf-16"),
        "\n".join(json.dumps(record, indent=1) for record in RECORDS).encode("utf-8-sig"),
        "\n".join(LINES[:30]) + "".join(LINES[30:]),
        gzip.compress(f"[{','.join(LINES[:9])}]\n[{','.join(LINES[9:])}]".encode()),
    ],
    ids=["joined", "array", "indented_array", "indented", "partly_joined", "arrays"],
)
def test_json_in_any_layout(tmp_path, content):
    result = read(save(tmp_path / "log", content))
    assert (result.events, result.set_aside) == (TRUTH, {})


def test_json_documents_that_are_cut_or_broken(tmp_path):
    for content in ("".join(LINES) + '{"id": "x', json.dumps(RECORDS)[:-1]):
        result = read(save(tmp_path / "log", content))
        assert (result.events, result.set_aside) == (TRUTH, {"cut_short": 1})
    result = read(save(tmp_path / "log", "".join([*LINES[:9], '{"id": oops}', *LINES[9:]])))
    assert (result.events, result.lines("malformed")) == (TRUTH, [10])
    broken = f"[{','.join([*LINES[:9], '{oops}', *LINES[9:]])}]"
    assert "item 10 of the array" in complaint(save(tmp_path / "log", broken))


@pytest.mark.parametrize("typed", [True, False])
def test_a_parameter_may_change_its_type_far_down_a_file(tmp_path, typed):
    pages = [*["home"] * 30, None, *[7] * 30, 0.5, *["cart"] * 30]

    def record(page):
        pairs = {"other": "x", "page": page}.items()
        values = ((key, {f"{type(x).__name__}_value": x} if typed else x) for key, x in pairs if x)
        return {"id": 1, "params": [{"key": key, "value": value} for key, value in values]}

    log = save(tmp_path / "log", "\n".join(json.dumps(record(page)) for page in pages))
    states = read(log, state="params.page", time=None).column(1)
    assert states == [str(page or "(missing)") for page in pages]


def test_a_zip_of_compressed_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("1/a.json.gz", gzip.compress("\n".join(LINES[:9]).encode()))
        archive.writestr("1/b.csv.xz", lzma.compress(as_csv([HEADER, *ROWS[9:]]).encode()))
        archive.writestr("manifest.json", '{"files": 2}')
    result = read(tmp_path / "log.zip")
    assert (result.events, "'manifest.json'" in result.warnings) == (TRUTH, True)


@pytest.mark.parametrize("name", ["a.json", "z.json"])
def test_a_shard_may_lack_a_column_that_is_null_throughout(tmp_path, name):
    save(tmp_path / "m.json", "\n".join(LINES))
    save(tmp_path / name, '{"page": "home", "at": "2024-01-01"}\n')
    result = read(tmp_path, exclude={"id": None})
    assert (result.events, result.set_aside, result.warnings) == (TRUTH, {"filtered": 1}, "")
    assert "no column 'di'" in complaint(tmp_path, session="di")


@pytest.mark.parametrize("delimiter", ["\t", " ", ","])
def test_row_names(tmp_path, delimiter):
    rows = [HEADER, *([n, *row] for n, row in enumerate(ROWS, 1))]
    result = read(save(tmp_path / "log", as_csv(rows, delimiter=delimiter, quoting=1)))
    assert (result.events, result.warnings) == (TRUTH, "")


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("closing", [4, 30])
def test_stray_quotes_swallow_no_rows(tmp_path, delimiter, closing):
    notes = {3: '"big tv', closing: '5"'}
    rows = [[str(n), notes.get(n, "x"), *row[1:]] for n, row in enumerate(ROWS)]
    text = "".join(delimiter.join(row) + "\n" for row in [["id", "term", "page", "at"], *rows])
    result = read(save(tmp_path / "log", text))
    assert result.events == [(str(n), *event[1:]) for n, event in enumerate(TRUTH)]
    assert "input.quote" in result.warnings


@pytest.mark.parametrize("cut", ["2024-03-30", "2024-03-30T08:30", "2024-03-30T08:30:00+01"])
def test_a_last_time_that_is_cut_but_readable(tmp_path, cut):
    result = read(save(tmp_path / "log.csv", f"{CLEAN}x,home,{cut}"), batch_rows=20)
    assert (result.events, result.set_aside) == (TRUTH, {"cut_short": 1})


@pytest.mark.parametrize("row", ["Total,,", "Grand Total,40,", ",Summe,", "7 Total,,"])
def test_a_totals_row(tmp_path, row):
    result = read(save(tmp_path / "log.csv", f"{CLEAN}{row}\n"))
    assert (result.events, result.set_aside) == (TRUTH, {"totals": 1})
    assert "totals row" in result.warnings


def test_w3c_logs_whose_fields_change(tmp_path):
    def entries(events, fields):
        values = (
            {"date": f"{at:%F}", "time": f"{at:%T}", "c-ip": "::1", "cs-uri-stem": page}
            for _, page, at in events
        )
        lines = (" ".join(each.get(name, "-") for name in fields.split()) for each in values)
        return "\n".join(["#Software: a server", f"#Fields: {fields}", *lines, ""])

    text = entries(EVENTS[:9], "date time c-ip cs-uri-stem") + "too few\n"
    text += entries(EVENTS[9:], "c-ip s-port cs-uri-stem date time")
    result = read(
        save(tmp_path / "log", text), session="c-ip", state="cs-uri-stem", time=["date", "time"]
    )
    assert result.events == [("::1", *event[1:]) for event in TRUTH]
    assert result.lines("malformed") == [12]


def as_xes(events):
    def attribute(kind, key, value, inner=""):
        return f'<{kind} key="{key}" value={quoteattr(value)}>{inner}</{kind}>'

    traces = (
        "<trace><event>"
        + attribute("string", "concept:name", page, attribute("string", "concept:name", "inner"))
        + attribute("date", "time:timestamp", at)
        + f"</event>{attribute('string', 'concept:name', key)}</trace>"
        for key, page, at in events
    )
    default = f'<global scope="event">{attribute("string", "concept:name", "none")}</global>'
    return f'<?xml version="1.0"?><log xmlns="x">{default}{"".join(traces)}<trace/></log>'


def test_xes(tmp_path):
    keys = {"session": "case:concept:name", "state": "concept:name", "time": "time:timestamp"}
    log = save(tmp_path / "log.gz", gzip.compress(as_xes(ROWS).encode()))
    result = read(log, **keys)
    assert (result.events, result.set_aside) == (TRUTH, {"no_events": 1})
    assert "Did you mean 'concept:name'" in complaint(log, **keys | {"state": "concept:nam"})
    assert "not whole XML" in complaint(save(log, as_xes(ROWS)[:-9]), **keys)
    entity = as_xes(ROWS).replace("<log", '<!DOCTYPE log [<!ENTITY a "b">]><log')
    assert "entities" in complaint(save(log, entity), **keys)


def test_a_whole_path_in_one_cell(tmp_path):
    save(tmp_path / "a.csv", "path,kind\nhome > my cart>pay,x\n,y\n")
    save(tmp_path / "b.csv", "path,kind\nhome,z\n")
    result = read(tmp_path, state="path", split=">", label="kind", **BY_ROW)
    assert result.events == [
        ("1", "home", "x"),
        ("1", "my cart", "x"),
        ("1", "pay", "x"),
        ("3", "home", "z"),
    ]
    assert result.set_aside == {"no_events": 1}
    assert read(tmp_path, session="kind", state="path", split=">", time=None).column(0) == [*"xxxz"]


def test_dashes_separate_states_but_do_not_cut_names(tmp_path):
    keys = BY_ROW | {"format": "sequences", "state": None}
    assert read(save(tmp_path / "log", "a-b-a\nb-a-b-c\nc-b\n"), **keys).column(1) == [*"abababccb"]
    names = ["on-air", "add-to-cart", "sign-in"]
    assert read(save(tmp_path / "log", "\n".join(names)), **keys).column(1) == names


@pytest.mark.parametrize("form", ["wide", "sequences"])
def test_padding_is_no_state(tmp_path, form):
    text = "t1,t2,t3\n" * (form == "wide") + "a,b,NA\nb,NA,NA\na,b,0\n"
    log, keys = save(tmp_path / "log", text), BY_ROW | {"format": form, "state": None}
    keys |= {"first_period": "t1"} if form == "wide" else {"leading_id": False}
    assert read(log, **keys).column(1).count("NA") == (0 if form == "wide" else 3)
    assert read(log, padding=["NA", 0], **keys).column(1) == [*"abbab"]
    assert read(log, padding=[], **keys).column(1).count("NA") == 3


def test_na_inside_a_row_is_a_missing_state_with_a_warning(tmp_path):
    log = save(tmp_path / "log", "t1,t2,t3\na,NA,b\n")
    result = read(log, format="wide", state=None, first_period="t1", **BY_ROW)
    assert (result.column(1), "input.padding" in result.warnings) == (["a", "(missing)", "b"], True)


@pytest.mark.parametrize("form", ["typed", "text", "spreadsheet"])
def test_a_date_column_with_a_time_column(form):
    at = pl.col("at")
    columns = {
        "typed": (at.dt.date(), at.dt.time()),
        "text": (at.dt.to_string("%m/%d/%Y"), at.dt.to_string("%I:%M:%S %p")),
        "spreadsheet": (at.dt.to_string("%F 00:00:00"), at.dt.to_string("1899-12-31 %T")),
    }[form]
    log = TABLE.select("id", "page", day=columns[0], clock=columns[1])
    assert read(log, time=["day", "clock"]).events == TRUTH


def test_a_state_in_several_columns():
    log = pl.DataFrame({"id": 1, "event": ["view", "view", None], "page": [7, None, None]})
    states = read(log, state=["event", "page"], time=None).column(1)
    assert states == ["view / 7", "view", "(missing)"]


def test_flags_as_databases_write_them():
    log = TABLE[:6].with_columns(bot=pl.Series(["t", "f", "Y", "N", "1.0", "\\N"]))
    assert read(log, exclude={"bot": True}).events == TRUTH[1:6:2]
    assert read(log, include={"bot": [False, None]}).events == TRUTH[1:6:2]


def test_routes_of_a_single_page_app():
    urls = ["https://a.example/#/cart/7?x=1", "/?utm=1#!/home", "/docs/a#top", "/app/#/"]
    result = read(pl.DataFrame({"id": 1, "page": urls}), time=None, states={"depth": 2})
    assert result.column(1) == ["/#/cart", "/#/home", "/docs/a", "/app/#"]
