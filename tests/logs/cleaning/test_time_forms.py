"""Times, dwells, orders and flags, against Python's own calendar."""

import math
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from log_forms import EVENTS, TRUTH, as_csv, complaint, nanoseconds, read, save

PARIS = ZoneInfo("Europe/Paris")
TIMES = [at for _, _, at in EVENTS]
TICKS = [ticks for _, _, ticks in TRUTH]


def log_of(values, **others):
    return pl.DataFrame({"id": "1", "page": "a", "at": values, **others})


def shifted(at):
    return at.astimezone(timezone(timedelta(minutes=30 * (at.second - 20))))


FORMS = {
    "naive": "%Y-%m-%dT%H:%M:%S",
    "zulu": "%Y-%m-%dT%H:%M:%S.%fZ",
    "utc_suffix": "%Y-%m-%d %H:%M:%S UTC",
    "postgres": "%Y-%m-%d %H:%M:%S+00",
    "basic": "%Y%m%dT%H%M%SZ",
    "slashes": "%Y/%m/%d %H:%M:%S",
    "day_first": "%d/%m/%Y %H:%M:%S",
    "dots": "%d.%m.%Y, %H:%M:%S,000",
    "month_first": "%m/%d/%Y %I:%M:%S %p",
    "short_year": "%m-%d-%y %H:%M:%S",
    "month_name": "%B %d, %Y at %I:%M:%S%p",
    "oracle": "%d-%b-%y %H:%M:%S",
    "email": "%a, %d %b %Y %H:%M:%S GMT",
    "asctime": "%a %b %d %H:%M:%S %Y",
    "mixed_offsets": lambda at: shifted(at).isoformat(),
    "compact_offsets": lambda at: shifted(at).strftime("%Y-%m-%dT%H:%M:%S.%f%z"),
    "hour_offsets": lambda at: str(at.astimezone(timezone(timedelta(hours=-5))))[:-3],
    "apache": lambda at: shifted(at).strftime("%d/%b/%Y:%H:%M:%S %z"),
    "javascript": lambda at: shifted(at).strftime("%a %b %d %Y %H:%M:%S GMT%z (Local Time)"),
    "seconds": lambda at: int(at.timestamp()),
    "float_seconds": lambda at: at.timestamp(),
    "text_ms": lambda at: str(nanoseconds(at) // 10**6),
    "us": lambda at: nanoseconds(at) // 1000,
    "ns": nanoseconds,
    "any_epoch": lambda at: nanoseconds(at) // 1000 ** (at.second % 4),
    "any_form": lambda at: [at.isoformat(), f"{at:%d %b %Y %X}", f"{at.timestamp()}"][
        at.second % 3
    ],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("batch_rows", [7, 99])
def test_each_form_gives_the_same_instants(form, batch_rows):
    write = FORMS[form] if callable(FORMS[form]) else lambda at: at.strftime(FORMS[form])
    assert read(log_of([write(at) for at in TIMES]), batch_rows=batch_rows).column(2) == TICKS


def test_any_precision_and_both_twelves():
    fractions = [":00.123456789123", ":00.1", "", ":00.123456789"]
    texts = [f"2024-01-01T00:00{each}" for each in fractions] + ["2024-01-01"]
    texts += ["Jan 1st 2024 12:00 AM", "1 January 2024 12 pm"]
    start = nanoseconds(datetime(2024, 1, 1, tzinfo=UTC))
    for step in (1, -1):
        found = [ticks - start for ticks in read(log_of(texts[::step])).column(2)[::step]]
        assert found == [123456789, 10**8, 0, 123456789, 0, 0, 43200 * 10**9]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "soon",
        "2024-02-30 10:00:00",
        "2024-01-01 25:00:00",
        "0001-01-01T00:00:00",
        "12",
        "9999-12-31 23:59:59",
        "2024-01-01 13:00 PM",
        "10:15:00",
        "2024-01-01 ١٠:٠٠:٠٠",
        "2024-01-01 10:00 or so",
    ],
)
def test_what_is_no_time_is_set_aside(text):
    result = read(log_of([f"{TIMES[0]:%F %T}", text, TIMES[1].isoformat()]))
    assert (result.column(2), result.lines("no_time")) == (TICKS[:2], [2])


def test_one_late_date_in_another_file_settles_the_order(tmp_path):
    head = [["id", "page", "at"], *[[1, "a", "03/04/2024"]] * 1500]
    save(tmp_path / "a.csv", as_csv(head))
    assert "input.date_order" in complaint(tmp_path)
    march, april = (nanoseconds(datetime(2024, *day, tzinfo=UTC)) for day in [(3, 4), (4, 3)])
    assert read(tmp_path, date_order="dmy").column(2)[0] == april
    save(tmp_path / "b.csv", as_csv([*head, [1, "a", "04/13/2024"]]))
    result = read(tmp_path)
    assert result.column(2)[:-1] == [march] * 3000
    assert read(tmp_path / "a.csv", findings=result.findings).column(2)[0] == march
    save(tmp_path / "c.csv", as_csv([head[0], [1, "a", "13/04/2024"]]))
    assert all(word in complaint(tmp_path) for word in ("b.csv", "04/13/2024", "date_order"))


def test_two_digit_years():
    log = log_of([f"{at:%y/%m/%d %T}" for at in TIMES])
    assert "ymd" in read(log).warnings
    assert read(log, date_order="ymd").column(2) == TICKS


@pytest.mark.parametrize("write", [str, lambda at: f"{at:%d.%m.%Y %H:%M}", lambda at: at])
def test_local_times_across_the_change_to_summer_time(write):
    instants = [datetime(2024, 3, 31, 0, 30, tzinfo=UTC) + timedelta(hours=n) for n in range(3)]
    local = [at.astimezone(PARIS).replace(tzinfo=None) for at in instants]
    log = log_of([write(at) for at in [*local, datetime(2024, 3, 31, 2, 30)]])
    result = read(log, time_zone="Europe/Paris")
    assert (result.column(2), result.set_aside) == (
        list(map(nanoseconds, instants)),
        {"no_time": 1},
    )


def test_the_repeated_hour_is_asked_about():
    log, zone = (
        log_of(["2024-10-27 02:30:00", "2024-10-27 02:30:00Z"]),
        {"time_zone": "Europe/Paris"},
    )
    assert "input.repeated_hour" in complaint(log, **zone)
    first, second, zulu = (nanoseconds(datetime(2024, 10, 27, h, 30, tzinfo=UTC)) for h in range(3))
    for rule, expected in {"first": [first], "second": [second], "skip": []}.items():
        assert read(log, repeated_hour=rule, **zone).column(2) == [*expected, zulu]


def test_a_zone_s_short_name_needs_the_zone():
    log = log_of([f"{at.astimezone(ZoneInfo('America/Chicago')):%F %T %Z}" for at in TIMES])
    assert "input.time_zone" in complaint(log)
    assert read(log, time_zone="America/Chicago").column(2) == TICKS


def test_small_numbers_need_their_unit():
    assert "input.time_unit" in complaint(log_of([0, 1500, 90000]))
    assert read(log_of(["0", "1500"]), time_unit="ms").column(2) == [0, 15 * 10**8]
    assert read(log_of([0.25e-12, 1.5e-6]), time_unit="s").column(2) == [0.25e-12, 1.5e-6]


def test_a_format_of_the_user_s_own():
    log = log_of([int(f"{at:%Y%m%d%H%M%S}") for at in TIMES])
    assert "input.time_format" in complaint(log)
    assert read(log, time_format="%Y%m%d%H%M%S").column(2) == TICKS


def dwells(folder, texts, delimiter, **keys):
    rows = [["id", "page", "s"], *([1, "a", text] for text in texts)]
    log = save(folder / "log.csv", as_csv(rows, delimiter=delimiter))
    return read(log, time=None, dwell="s", batch_rows=1, **keys).column(2)


@pytest.mark.parametrize(
    ("texts", "delimiter", "expected"),
    [
        (["1,234", "2,5", "3"], ";", [1.234, 2.5, 3]),
        (["1,234"], ";", [1.234]),
        (["1.234", "1.234,5"], ";", [1234, 1234.5]),
        (["1.234", "2.5"], ";", [1.234, 2.5]),
        (["1,234", "1,234.5", "1 234"], ",", [1234, 1234.5, 1234]),
        (["1,234", "0,125"], "\t", [1.234, 0.125]),
        (["1.234", "1e-3", "0:01:30.5", "1 days 00:00:01"], ",", [1.234, 0.001, 90.5, 86401]),
    ],
)
def test_the_decimal_mark_comes_from_the_whole_column(tmp_path, texts, delimiter, expected):
    assert dwells(tmp_path, texts, delimiter) == expected


@pytest.mark.parametrize(("text", "delimiter", "mark"), [("1,234", ",", "."), ("1.234", ";", ",")])
def test_a_mark_that_could_be_either_is_asked_about(tmp_path, text, delimiter, mark):
    with pytest.raises(ValueError, match=r"input\.decimal"):
        dwells(tmp_path, [text, "7"], delimiter)
    assert dwells(tmp_path, [text, "7"], delimiter, decimal=mark) == [1234, 7]


def test_dwells_and_censoring():
    log = log_of(["2", "", "NA", "-1", "long", "3"], open=["Yes", "0", None, "no", "no", "maybe"])
    result = read(log, time=None, dwell="at", time_unit="min")
    assert [math.isnan(each) or each for each in result.column(2)] == [120, True, True, 180]
    assert result.lines("bad_dwell") == [4, 5]
    flagged = read(log, time=None, dwell="at", censored="open", kind="continuous")
    assert (flagged.column(3), flagged.lines("bad_censored")) == ([True, False, False], [6])


@pytest.mark.parametrize("write", [lambda at: at, str, lambda at: f"{at:%m/%d/%Y %T}", nanoseconds])
def test_an_order_may_be_a_timestamp(write):
    assert read(log_of([write(at) for at in TIMES]), time=None, order="at").column(2) == TICKS


def test_an_empty_order_is_lost_only_without_a_time():
    log = log_of(TIMES[:3], n=["2", "", "x"])
    result = read(log, order="n")
    assert (result.column(3), result.set_aside) == ([2, 2**63 - 1], {"no_order": 1})
    assert read(log, time=None, order="n").set_aside == {"no_order": 2}
