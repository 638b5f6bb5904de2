"""The page's numbers, against plain sums over the log's events and the assignments."""

import math
import re
from collections import Counter

import polars as pl
import pytest

from report_pages import QUICK, Page, element, table_rows, text_of
from streammix.report.labels import Labels
from streammix.report.text import duration, percent, rounded, shown
from support import run, shop_log

CLUSTERS = (1, 2, 3)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    log = shop_log(900)
    model = {"clusters": "2-3", "exit": True}
    fit = QUICK | {"tolerance": 1e-7}
    results = run(tmp_path_factory.mktemp("shop"), log, model=model, fit=fit)
    gap = pl.col("timestamp").diff().shift(-1).dt.total_microseconds() / 1e6
    visits = log.with_columns(
        step=pl.int_range(pl.len()).over("session_id"),
        next=pl.col("state").shift(-1).over("session_id").fill_null("(end)"),
        dwell=gap.over("session_id"),
        all=1.0,
    ).join(results.assignments, on="session_id", maintain_order="left")
    return Page(results.folder / "report.html"), visits, results


def share(visits, weight, part, whole):
    return visits.filter(part & whole)[weight].sum() / visits.filter(whole)[weight].sum()


def mean_dwell(visits, weight, state):
    own = visits.filter(state=state).drop_nulls("dwell")
    return (own["dwell"] * own[weight]).sum() / own[weight].sum()


def number(text):
    """A shown share or duration, and the error that its rounding allows."""
    digits, unit = re.fullmatch(r"[<>]?([\d,.]+) ?(%|min|ms|s|)", text).groups()
    size = {"%": 0.01, "min": 60, "ms": 1e-3, "s": 1, "": 1}[unit]
    step = 10 ** -len(digits.partition(".")[2]) * (1 if text[0] in "<>" else 0.51)
    return pytest.approx(float(digits.replace(",", "")) * size, abs=step * size)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_cards_share_and_medians(shop, cluster):
    page, visits, results = shop
    card, listed = page.card(cluster), results.assignments.filter(cluster=cluster)
    assert listed.height / results.assignments.height == number(element(card, "share"))
    assert element(card, "sessions") == f"{listed.height} assigned"
    own = visits.filter(cluster=cluster).group_by("session_id").agg(pl.len(), pl.sum("dwell"))
    assert own["len"].quantile(0.5, "lower") == number(element(card, "visits"))
    assert own["dwell"].quantile(0.5, "lower") == number(element(card, "seconds"))


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_a_cards_traits(shop, cluster):
    page, visits, _ = shop
    card, weights = page.card(cluster), (f"p_{cluster}", "all")
    for state, *values in table_rows(card, "entries"):
        for weight, value in zip(weights, values, strict=True):
            first = pl.col("step") == 0
            assert share(visits, weight, pl.col("state") == state, first) == number(value)
    for jump, *values in table_rows(card, "jumps"):
        source, target = jump.split(" → ")
        found = [
            share(visits, weight, pl.col("next") == target, pl.col("state") == source)
            for weight in weights
        ]
        assert found == [number(value) for value in values]
        assert found[0] > found[1]
    for state, *values in table_rows(card, "dwells"):
        assert [mean_dwell(visits, each, state) for each in weights] == list(map(number, values))


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_the_sentence_is_true(shop, cluster):
    page, visits, _ = shop
    sentence = text_of(element(page.card(cluster), "sentence"))
    claim = re.search(r"favour (.*?) \((\S+) of their steps, against (\S+) overall", sentence)
    favoured = pl.col("state").is_in(claim[1].split(" and "))
    assert share(visits, f"p_{cluster}", favoured, pl.lit(True)) == number(claim[2])
    assert share(visits, "all", favoured, pl.lit(True)) == number(claim[3])


def test_the_overview(shop):
    page, visits, results = shop
    timed = visits.drop_nulls("dwell").with_columns(usual=pl.mean("dwell").over("state"))
    for cluster, row in zip(CLUSTERS, table_rows(page.body, "overview"), strict=False):
        weight, own = f"p_{cluster}", results.assignments.filter(cluster=cluster)
        assert own["events"].mean() == number(row[3])
        ratio = timed[weight].dot(timed["dwell"]) / timed[weight].dot(timed["usual"])
        assert ratio == number(row[5].removeprefix("×"))
        assert own["probability"].mean() == number(row[6])


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_the_jump_map(shop, cluster):
    page, visits, _ = shop
    figure, weight = f"jumps-{cluster}", f"p_{cluster}"
    names, departures = (signal["value"] for signal in page.figures[figure].spec["signals"])
    assert names[:-1] == [state for state, _ in Counter(visits["state"]).most_common()]
    cells = {(names[each["i"]], names[each["j"]]): each for each in page.marks(figure, "p")}
    totals = dict(visits.group_by("state").agg(pl.sum(weight)).rows())
    for source, target, count in visits.group_by("state", "next").agg(pl.sum(weight)).rows():
        if count > 1:
            assert cells[source, target]["p"] == pytest.approx(count / totals[source], abs=2e-4)
            assert cells[source, target]["n"] == pytest.approx(count, abs=0.51)
    assert departures == pytest.approx([totals[name] for name in names[:-1]], abs=0.51)
    cell = page.marks(figure, "y")[1]["y"]
    struck = {names[mark["y"] // cell] for mark in page.marks(figure, "path") if mark["x"] == 0}
    assert struck == {state for state, total in totals.items() if total < 20}


def test_the_dwell_map_gives_rates_on_hover(shop):
    page, visits, _ = shop
    pattern = r"(?:Cluster (\d)|All sessions), (\w+)\nmean (.*), from .*\nrate (\S+) a second"
    cells = [re.match(pattern, cell["tooltip"]) for cell in page.marks("dwell", "tooltip")]
    assert len(cells) > 30
    for cluster, state, mean, rate in (cell.groups() for cell in cells):
        expected = mean_dwell(visits, f"p_{cluster}" if cluster else "all", state)
        assert expected == number(mean)
        assert float(rate) == pytest.approx(1 / expected, rel=0.006)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_the_flow_diagram(shop, cluster):
    page, visits, results = shop
    weight, checked = f"p_{cluster}", 0
    for link in page.marks(f"flow-{cluster}", "path"):
        source, target, value = re.match(r"(.+) → (.+)\n(\S+)", link["tooltip"]).groups()
        if "(the rest)" not in (source, target):
            taken = visits.filter(step=link["x"] // 104, state=source, next=target)
            assert taken[weight].sum() / results.assignments[weight].sum() == number(value)
            checked += 1
    assert checked > 10


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_strips_are_real_sessions_of_the_cluster(shop, cluster):
    page, visits, _ = shop
    strips = []
    for mark in page.marks(f"sessions-{cluster}", "tooltip"):
        lines = mark["tooltip"].split("\n")
        strips[-1][1].append(lines) if "width" in mark else strips.append((lines[0], []))
    assert len(strips) == 4
    for session, blocks in strips:
        real = visits.filter(session_id=session)
        assert real["cluster"][0] == cluster
        assert blocks
        for (state, *seconds), visit in zip(blocks, real.iter_rows(named=True), strict=False):
            assert state == visit["state"]
            assert seconds == ([] if visit["dwell"] is None else [duration(visit["dwell"])])


def test_observed_and_fitted_dwells(shop):
    page, visits, results = shop
    state = page.marks("dwell-fit", "text")[0]["text"]
    own, at = visits.filter(state=state).drop_nulls("dwell"), results.model["states"].index(state)
    rates = [cluster["dwell"]["rate"][at] for cluster in results.model["clusters"]]
    for point in page.figures["dwell-fit"].spec["marks"][0]["data"][0]["values"]:
        fitted = sum(
            own[f"p_{cluster}"].mean() * (1 - math.exp(-rate * point["x"]))
            for cluster, rate in zip(CLUSTERS, rates, strict=True)
        )
        assert point["y"] == pytest.approx((own["dwell"] <= point["x"]).mean(), abs=1e-3)
        assert point["y2"] == pytest.approx(fitted, abs=1e-3)


def test_certainty_and_selection(shop):
    page, _, results = shop
    bands = [mark["tooltip"] for mark in page.marks("certainty", "tooltip")]
    certain = results.assignments.filter(pl.col("probability") >= 0.95)["cluster"].to_list()
    expected = [f"{certain.count(cluster)} sessions\n95% or more likely" for cluster in CLUSTERS]
    assert [band for band in bands if "or more" in band] == expected
    chosen = table_rows(page.body, "candidates")[1]
    assert chosen[:2] == ["3 (chosen)", f"{results.assignments['log_likelihood'].sum():,.1f}"]


@pytest.mark.parametrize(
    ("function", "value", "expected"),
    [
        (percent, 0.0004, "<0.1%"),
        (percent, 0.0996, "10%"),
        (percent, 0.996, "99.6%"),
        (percent, 1, "100%"),
        (rounded, 9.96, "10"),
        (rounded, 1234.5, "1,234"),
        (duration, 0, "0 s"),
        (duration, 0.25, "250 ms"),
        (duration, 60, "1 min"),
        (duration, 75, "75 s"),
        (duration, 7200, "2 h"),
        (duration, 269 * 86400, "269 d"),
    ],
)
def test_numbers_as_text(function, value, expected):
    assert function(value) == expected


def test_long_names_keep_what_tells_them_apart():
    names = ["/shop/clothes/men/shirts", "/shop/clothes/women/shirts", "Accessories and more"]
    assert [Labels(names)(name, 15) for name in names] == [
        *("…/men/shirts", "…/women/shirts", "Accessories an…")
    ]
    assert shown("/shop/clothes/men/shirts", 12) == "/shop/…hirts"
    assert shown("商品の一覧とカテゴリー", 12) == "商品の…リー"
    assert shown("می\u200cخواهم\x00") == "می\u200cخواهم\\x00"
