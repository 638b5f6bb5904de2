"""The page for every kind of model and log."""

import html
import re

import numpy as np
import polars as pl
import pytest
import vl_convert

from report_pages import QUICK, Page, element, table_rows, text_of
from streammix.report import library
from support import command, run, shop_log, succeed, write_config


def page_of(folder, log, **sections):
    return Page(run(folder, log, fit=QUICK, **sections).folder / "report.html")


def random_log(sessions, states, visits=6, dwell=None):
    random, events = np.random.default_rng(0), sessions * visits
    return pl.DataFrame(
        {
            "session_id": np.arange(events) // visits,
            "state": [f"s{number}" for number in random.integers(0, states, events)],
            "dwell": dwell(random, events) if dwell else random.exponential(10, events),
        }
    )


BY_DWELL = {"time": None, "dwell": "dwell"}


@pytest.mark.parametrize(
    "model",
    [
        {"dwell": "lognormal"},
        {"dwell": "gamma", "exit": True},
        {"dwell": "truncated_exponential", "min_dwell": 1, "max_dwell": 60},
        {"dwell": "auto", "criterion": "heldout"},
    ],
    ids=lambda model: model["dwell"],
)
def test_every_dwell_family(tmp_path, model):
    page = page_of(tmp_path, shop_log(), model={"clusters": "1-2", **model})
    assert {"dwell", "dwell-fit", "criteria", "gain", "jumps-2", "flow-2"} <= set(page.figures)
    assert page.body.count('class="chosen"') == 1


def test_lognormal_dwells_are_compared_by_their_medians(tmp_path):
    """One very short dwell makes the fitted mean far longer than any dwell."""
    dwells = {"quick": [1e-6, *[8] * 9] * 10, "slow": [30, 40] * 50}
    log = pl.DataFrame(
        [
            (f"{label}{at}", "a", dwell, label)
            for label in dwells
            for at, dwell in enumerate(dwells[label])
        ],
        {"session_id": str, "state": str, "dwell": float, "label": str},
        orient="row",
    )
    model = {"clusters": 2, "dwell": "lognormal"}
    page = page_of(tmp_path, log, input=BY_DWELL | {"label": "label"}, model=model)
    quick, both = (
        np.exp(np.log(dwells["quick"]).mean()),
        np.exp(np.log(log["dwell"].to_numpy()).mean()),
    )
    card = next(page.card(number) for number in (1, 2) if "quick" in page.card(number))
    assert table_rows(card, "dwells") == [["a", f"{quick:.1f} s", f"{both:.1f} s"]]
    assert f"move {both / quick:.1f} times as fast" in card


def test_a_discrete_model_shows_no_dwell_fit(tmp_path):
    page = page_of(tmp_path, shop_log(), model={"kind": "discrete"}, input={"time": None})
    assert set(page.figures) == {"visits", "sessions-1", "jumps-1", "flow-1"}
    assert 'id="dwells"' not in page.body
    assert "duration" not in page.body


@pytest.mark.parametrize(
    ("dwell", "poor"),
    [
        (lambda random, size: random.lognormal(2, 2, size), True),
        (lambda random, size: random.exponential(5, size), False),
        (lambda random, size: random.exponential(2, size).round(), False),
    ],
    ids=["heavy tail", "exponential", "coarse clock"],
)
def test_a_poor_dwell_fit_is_called_out(tmp_path, dwell, poor):
    log = random_log(400, 3, dwell=dwell)
    log = log.with_columns(state=pl.int_range(pl.len()) % 3)  # Merged repeats would add dwells up.
    assert ("fits poorly" in page_of(tmp_path, log, input=BY_DWELL).body) == poor


def test_chance_differences_are_not_called_distinctive(tmp_path):
    log = random_log(300, 5).with_columns(label=pl.col("session_id") % 2)
    page = page_of(tmp_path, log, input=BY_DWELL | {"label": "label"}, model={"clusters": 2})
    for cluster in (1, 2):
        assert "no single trait stands out" in element(page.card(cluster), "sentence")


@pytest.mark.parametrize(
    ("sessions", "states", "visits", "clusters"), [(1, 1, 1, 1), (30, 3, 1, 2), (3, 2, 4, 3)]
)
@pytest.mark.parametrize("exit", [False, True])
def test_logs_with_next_to_nothing(tmp_path, sessions, states, visits, clusters, exit):
    log = random_log(sessions, states, visits).with_columns(
        timestamp=pl.int_range(pl.len()) + 1_700_000_000
    )
    page = page_of(tmp_path, log, model={"clusters": clusters, "exit": exit})
    assert page.body.count("<article") == clusters
    assert not {"nan", "inf", "None"} & set(text_of(page.body).replace("%", " ").split())


def test_a_log_whose_sample_is_empty(tmp_path, monkeypatch):
    """As for a few huge sessions, none of which is drawn."""
    monkeypatch.setattr("streammix.store.prepare._EXAMPLE_EVENTS", 0)
    page = page_of(tmp_path, shop_log(), model={"clusters": 2})
    assert "No session of the sample" in page.card(1)
    assert {name.rstrip("-12") for name in page.figures} == {
        *("visits", "jumps", "dwell", "convergence", "certainty")
    }


def test_a_session_too_long_for_the_sample_keeps_its_length(tmp_path):
    log = pl.DataFrame({"session_id": 1, "state": ["a", "b"] * 1000, "dwell": 3.0})
    page = page_of(tmp_path, log, input=BY_DWELL)
    assert (element(page.card(1), "visits"), element(page.card(1), "seconds")) == ("2,000", "1.7 h")
    drawn = len(page.marks("sessions-1", "width"))
    assert page.marks("sessions-1", "text")[-1]["text"] == f"+{2000 - drawn:,} more"


def test_the_sample_follows_a_log_that_grows(tmp_path):
    log, late = shop_log(200), pl.int_range(pl.len()) % 5 == 0
    (tmp_path / "logs").mkdir()
    log.filter(~late).write_parquet(tmp_path / "logs" / "first.parquet")
    page_of(tmp_path, "logs")
    log.head(200).filter(late).write_parquet(tmp_path / "logs" / "second.parquet")
    grown, fresh = page_of(tmp_path, "logs"), page_of(tmp_path / "fresh", tmp_path / "logs")
    assert text_of(grown.card(1)) == text_of(fresh.card(1))
    for name in ("sessions-1", "flow-1"):
        assert grown.marks(name, "tooltip") == fresh.marks(name, "tooltip")


def test_many_states_are_cut_to_the_most_visited(tmp_path):
    page = page_of(tmp_path, random_log(1500, 2000), input=BY_DWELL, model={"clusters": 2})
    assert "the 24 most visited of 1,9" in text_of(page.body)
    names = page.figures["jumps-1"].spec["signals"][0]["value"]
    assert len(names) == 25
    assert names[-1].endswith("others)")
    first_row = {each["j"]: each["p"] for each in page.marks("jumps-1", "p") if each["i"] == 0}
    assert sum(first_row.values()) == pytest.approx(1, abs=0.002)


def test_the_size_does_not_grow_with_the_log(tmp_path):
    small, large = (page_of(tmp_path / str(size), shop_log(size)) for size in (1000, 30_000))
    assert abs(len(large.source) - len(small.source)) < 3000
    assert "a random sample of 10,000 sessions" in text_of(large.body)


def test_rows_set_aside_and_warnings(tmp_path):
    log = shop_log().with_columns(pl.col("timestamp").cast(pl.String).str.head(26))
    log[4, "timestamp"] = "<b>soon</b>"
    page = page_of(tmp_path, log)
    ((reason, rows),) = table_rows(page.body, "set-aside")
    assert rows == "1"
    assert reason.startswith("no_time")
    assert reason.endswith(": <b>soon</b>")
    assert "1 row set aside" in text_of(page.body)
    assert ["Events", f"{log.height - 1:,}"] in table_rows(page.body, "read")


def test_the_settings_shown_repeat_the_run(tmp_path):
    model = {"clusters": 2, "names": {1: "no: 1e-6", 2: "$${HOME}"}}
    first = run(tmp_path, shop_log(), model=model, fit=QUICK | {"seed": 5, "tolerance": 1e-5})
    shown = re.search('id="settings">(.*?)</pre>', Page(first.folder / "report.html").body, re.S)
    (tmp_path / "again.yaml").write_text(html.unescape(re.sub("</?span>", "", shown[1])))
    again = succeed("run", tmp_path / "again.yaml", "--force", output=tmp_path / "out")
    assert again.folder != first.folder
    assert again.model == first.model


def test_a_report_after_the_log_has_changed(tmp_path):
    log = shop_log()
    config = write_config(tmp_path, log, model={"clusters": 2}, fit=QUICK)
    assert command("fit", config).exit_code == 0
    log.with_columns(pl.col("state").replace("home", "brand new")).write_parquet(
        tmp_path / "log.parquet"
    )
    results = succeed("report", config, output=tmp_path / "out")
    page = Page(results.folder / "report.html")
    assert "brand new" not in page.figures["jumps-1"].spec["signals"][0]["value"]
    assert "brand new" not in element(page.card(1), "entries")
    assert ["States that the model has never seen", "1"] in table_rows(page.body, "read")


def test_the_script_is_cached_where_it_can_be(tmp_path, monkeypatch):
    bundled = []
    monkeypatch.setattr(
        vl_convert, "javascript_bundle", lambda _: bundled.append(1) or "a = '</SCRIPT>'"
    )
    load, expected = library.vega_script.__wrapped__, "a = '\\x3c/SCRIPT>'"
    monkeypatch.setattr(library.platformdirs, "user_cache_dir", lambda _: tmp_path / "cache")
    assert (load(), load(), len(bundled)) == (expected, expected, 1)
    (copy,) = (tmp_path / "cache").iterdir()
    copy.write_bytes(copy.read_bytes()[:-3])
    assert (load(), len(bundled)) == (expected, 2)
    monkeypatch.setattr(library.platformdirs, "user_cache_dir", lambda _: copy / "unwritable")
    assert (load(), len(bundled)) == (expected, 3)
