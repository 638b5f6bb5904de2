"""What a reader who knows only the export would take the page to say."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streammix
from people import people_log
from report_pages import QUICK, Page, element, table_rows, text_of
from streammix.report.cards import Card, Extent
from streammix.report.labels import Labels
from streammix.report.names import suggested_names
from streammix.report.text import amount, percent, width
from streammix.report.traits import Trait
from support import COLUMNS, run, shop_log, write_config

PAGES = ["www home", "shop home", "shop cart"]
START = 1_700_000_000


def log_of(paths):
    """Each path is a list of states, and their seconds from the session's start."""
    rows = [
        (f"s{number}", state, round((START + 86_400 * number) * 1e6) + round(seconds * 1e6))
        for number, path in enumerate(paths)
        for state, seconds in path
    ]
    log = pl.DataFrame(rows, ["session_id", "state", "timestamp"], orient="row")
    return log.with_columns(pl.col("timestamp").cast(pl.Datetime("us")))


def page_of(folder, log, clusters, **sections):
    model = {"clusters": clusters, **sections.pop("model", {})}
    results = run(folder, log, model=model, fit=QUICK, **sections)
    return Page(results.folder / "report.html"), results


def test_a_card_describes_the_sessions_that_are_listed(tmp_path):
    """Single steps are of either kind, but all go to the larger cluster."""
    random = np.random.default_rng(0)
    paces = [1] * 120 + [100] * 80
    paths = [zip("ababab", random.exponential(pace, 6).cumsum(), strict=True) for pace in paces]
    page, _ = page_of(tmp_path, log_of([*paths, *[[("a", 0)]] * 400]), 2)
    card = page.card(2)
    assert [element(card, kind) for kind in ("share", "visits")] == ["13.3%", "6"]
    assert "an estimated 40% of all sessions" in text_of(element(card, "blurred"))
    assert "are long (6 steps on average" in text_of(card)


def test_a_duration_runs_to_the_last_event(tmp_path):
    path = [("home", 0), *(("product", 5 + 120 * repeat) for repeat in range(6))]
    page, _ = page_of(tmp_path, log_of([path] * 30), 1)
    assert element(page.card(1), "seconds") == "10 min"


@pytest.mark.parametrize("dwell", ["exponential", "gamma", "lognormal", "histogram"])
def test_no_bound_is_shown_as_a_dwell(tmp_path, dwell):
    slow = [[("in", 0), ("on", seconds)] for seconds in np.random.default_rng(0).gamma(2, 15, 150)]
    log = log_of([*slow, *[[("in", 0), ("lost", 1e-6)]] * 50])
    page, _ = page_of(tmp_path, log, 2, model={"dwell": dwell})
    ((_, own, _),) = table_rows(page.card(2), "dwells")
    assert own.endswith(" µs")
    assert float(own.split()[0]) == pytest.approx(1, abs=0.5)
    assert "e-0" not in text_of(element(page.body, "overview") + page.card(2))


def test_typical_sessions_are_of_different_users_and_say_their_part(tmp_path):
    log = people_log(400, users=8, days=300).drop_nulls("user_id")
    page, results = page_of(tmp_path, log, 1, input={"session": "user_id"}, sessions={"gap": "2h"})
    captions = [each["text"] for each in page.marks("sessions-1", "tooltip") if "text" in each]
    assert len({user for user, _ in captions}) == 4
    for user, part in captions:
        number = int(part.split()[1].rstrip(","))
        start = results.assignments.filter(user_id=user, session_part=number)["session_start"]
        assert part.endswith(f"{start.item():%Y-%m-%d %H:%M}")


def test_no_cluster_favours_the_way_in(tmp_path):
    paths = ["hx"] * 100 + ["habababab"] * 100
    log = log_of([zip(path, range(9), strict=False) for path in paths])
    log = log.with_columns(is_long=pl.len().over("session_id") > 2)
    page, results = page_of(
        tmp_path, log, 2, model={"kind": "discrete"}, input={"label": "is_long"}
    )
    assert {row[2] for row in table_rows(page.body, "overview")[:2]} == {"x", "a, b"}
    assert not any(cluster["suggested_name"] for cluster in results.summary["clusters"])


def test_names_are_suggested(tmp_path):
    results = run(tmp_path, shop_log(3000), model={"clusters": 5, "exit": True}, fit={"starts": 8})
    names = [cluster["suggested_name"] for cluster in results.summary["clusters"]]
    assert names[1].endswith(" reviews and search")
    assert names[2] == "Quick, more cart and checkout"
    assert names[4].startswith("Quick")
    assert names[1] in text_of(Page(results.folder / "report.html").card(2))


def test_long_names_lose_what_they_share():
    pattern = "https://shop.example.com/en/{}/index.html?utm_source=newsletter"
    names = ["(other)", *map(pattern.format, ["shoes", "shirts", "sale/winter"])]
    assert [Labels(names)(name, 16) for name in names[:3]] == ["(other)", "…/shoes…", "…/shirts…"]
    names = [f"{host}.a-long-shop-name.com/{page}" for host, page in map(str.split, PAGES)]
    assert [Labels(names)(name, 40) for name in names] == ["www…/home", "shop…/home", "…/cart"]


@given(st.sets(st.text("ab/商", max_size=4), min_size=2), st.text("ab/.", max_size=40))
def test_labels_fit_and_differ(middles, around):
    names = [around + middle + around[::-1] for middle in middles]
    labels = list(map(Labels(names), names, [20] * len(names)))
    assert max(map(width, labels)) <= 20
    assert len(set(labels)) == len(names)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    log = people_log(1500, days=4).with_columns(
        pl.col("revenue") * pl.col("true_cluster") ** 2,
        kind=pl.format("<u>{}</u>", pl.col("true_cluster").clip(1, 2)),
        carted=pl.col("state") == "cart",
    )
    attributes = {"revenue": "mean", "<i>": {"column": "kind"}, "carted": "any", "device": "first"}
    config = write_config(
        tmp_path_factory.mktemp("shop"),
        log,
        input={"attributes": attributes, "user": "user_id"},
        model={"clusters": 3, "covariates": ["device"]},
        profiles={"funnel": ["product", "cart"]},
        fit={"starts": 4},
    )
    return streammix.run(config)


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
def test_the_profiles_shown_are_those_exported(shop):
    page, table = Page(shop.folder / "report.html"), shop.model.table
    rows = table_rows(page.body, "attributes")
    revenue = table("profiles").filter(attribute="revenue").iter_rows(named=True)
    assert rows[0][1:4] == [
        f"{amount(own['estimate'])} {amount(own['lower'])} to {amount(own['upper'])}"
        for own in revenue
    ]
    assert any("merely restates the state cart" in row[0] for row in rows)
    funnel = table("funnel").filter(step=2)
    assert table_rows(page.body, "funnel")[1][1:4] == list(map(percent, funnel["share"]))
    moves = table("moves").filter(cluster=1)
    assert table_rows(page.body, "moves")[0][1:4] == list(map(percent, moves["share"]))
    assert len(table_rows(page.body, "odds")) == 3
    assert len(page.marks("periods", "tooltip")) == table("periods").height
    assert "<i>: <u>" in text_of(element(page.card(1), "findings"))
    assert "<u>" not in page.body


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
def test_a_notebook_shows_a_run_and_a_model(shop, tmp_path):
    shown = shop._repr_html_()
    assert "3 clusters in 1,500 sessions" in text_of(shown)
    assert "<i>: <u>1</u>" in text_of(shown)
    assert "<u>" not in shown
    shop.model.save(tmp_path / "model.json")
    bare = text_of(streammix.MarkovMixture.load(tmp_path / "model.json")._repr_html_())
    assert f"{shop.model.weights_[0]:.1%}" in bare
    assert "home → category → product" in bare
    assert streammix.MarkovMixture(**COLUMNS)._repr_html_() is None


@pytest.mark.parametrize(("share", "name"), [(0.6, "Mainly cart"), (0.12, "More cart")])
def test_only_most_of_the_steps_are_mainly(share, name):
    extent, cart = Extent(5, None, None, 0), Trait("cart", share, share / 2, 100)
    card = Card(1, None, 0.5, 0.5, 100, 1, extent, [], [cart], [], [], 1, [], Labels(["cart"]))
    assert suggested_names([card, replace(card, sessions=3)], extent, card.label) == [name, None]
