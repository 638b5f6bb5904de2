"""Profiles, against queries on the assignments and against the truth of a simulation."""

import numpy as np
import polars as pl
import pytest

from people import people_log
from streammix import MarkovMixture
from streammix.results.profiles import outcomes
from streammix.store import changes
from support import COLUMNS, command, design_log, run

FUNNEL = ["product", "cart", "product"]
ATTRIBUTES = {"device": "first", "revenue": "sum", "bought": "any", "coupon": {"type": "text"}}
ATTRIBUTES |= {"basket": {"column": "revenue", "reduce": "mean"}, "carted": "any", "paid": "any"}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    in_cart = pl.col("state") == "cart"
    log = people_log(1500, days=5).with_columns(
        carted=in_cart, paid=in_cart & (pl.col("coupon") > 0)
    )
    folder, source = tmp_path_factory.mktemp("shop"), {"attributes": ATTRIBUTES}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(changes, "_SMALLEST_CHUNK", 4000)
        patch.setattr(outcomes, "_CELLS_A_SLICE", 4000)
        results = run(
            folder,
            log,
            input=source | {"time_zone": "Asia/Tokyo"},
            model={"clusters": 3},
            fit={"starts": 4},
            profiles={"funnel": FUNNEL},
        )
    assert command("export", folder / "out", "--output", folder, "--verbatim").exit_code == 0
    paths = log.sort("timestamp").group_by("session_id").agg(path="state")
    sessions = results.assignments.join(paths, "session_id")
    return sessions, lambda name: pl.read_csv(folder / f"{name}.csv", try_parse_dates=True)


def posteriors(sessions):
    return sessions["p_1", "p_2", "p_3"].to_numpy()


def weighted(sessions, values):
    return posteriors(sessions).T @ np.asarray(values, float) / posteriors(sessions).sum(axis=0)


def assigned(sessions, values):
    table = sessions.select("cluster", value=pl.Series(values))
    return table.group_by("cluster").mean().sort("cluster")["value"].to_list()


def regressed(sessions, values):
    return np.linalg.lstsq(posteriors(sessions), np.asarray(values, float))[0]


def test_attributes(shop):
    sessions, table = shop
    found = table("profiles").partition_by("attribute", "value", as_dict=True)
    for key, values in {
        ("revenue", None): sessions["revenue"],
        ("bought", None): sessions["bought"],
        ("device", "phone"): sessions["device"].eq_missing("phone"),
        ("device", "(missing)"): sessions["device"].is_null(),
        ("coupon", "(other)"): sessions["coupon"].is_not_null(),
    }.items():
        rows = found[key]
        assert rows["assigned"].to_list() == pytest.approx(assigned(sessions, values))
        assert rows["overall"][0] == pytest.approx(values.mean())
        estimate = regressed if rows["method"][0] == "corrected" else weighted
        assert rows["estimate"].to_numpy() == pytest.approx(estimate(sessions, values), abs=2e-3)
        assert ((rows["lower"] < rows["estimate"]) | (rows["lower"] == 0)).all()
    basket, known = found["basket", None], sessions["basket"].is_not_null()
    expected = regressed(sessions, sessions["basket"].fill_null(0)) / regressed(sessions, known)
    assert basket["estimate"].to_numpy() == pytest.approx(expected)
    assert basket["known"][0] == pytest.approx(known.mean())
    assert {value for name, value in found if name == "coupon"} == {"(other)", "(missing)"}


def test_an_outcome_that_the_path_shows_is_not_corrected(shop):
    sessions, table = shop
    for name, reason in (("carted", "restates_state"), ("paid", "needs_state")):
        rows = table("profiles").filter(attribute=name)
        assert rows["method", "reason", "state"].row(0) == ("weighted", reason, "cart")
        assert rows["estimate"].to_numpy() == pytest.approx(weighted(sessions, sessions[name]))


def test_reach_and_funnel(shop):
    sessions, table = shop
    paths = sessions["path"].to_list()

    def passes(path, steps):
        rest = iter(path)
        return all(step in rest for step in steps)

    cases = [(rows, [rows["state"][0]]) for rows in table("reach").partition_by("state")]
    cases += [(rows, FUNNEL[: rows["step"][0]]) for rows in table("funnel").partition_by("step")]
    assert len(cases) == len({state for path in paths for state in path}) + len(FUNNEL)
    for rows, steps in cases:
        values = [passes(path, steps) for path in paths]
        assert rows["share"].to_numpy() == pytest.approx(weighted(sessions, values))
        assert rows["assigned"].to_list() == pytest.approx(assigned(sessions, values))
        assert rows["overall"][0] == pytest.approx(np.mean(values))


def test_days_are_local(shop):
    sessions, table = shop
    days = sessions["session_start"].dt.convert_time_zone("Asia/Tokyo").dt.date()
    assert table("periods")["start"].n_unique() == days.n_unique() == 6
    for rows in table("periods").partition_by("start"):
        within = days == rows["start"][0]
        shares = regressed(sessions, within) * posteriors(sessions).sum(axis=0) / within.sum()
        assert rows["share"].to_numpy() == pytest.approx(shares)
        plain = np.bincount(sessions["cluster"].filter(within))[1:] / within.sum()
        assert rows["assigned"].to_numpy() == pytest.approx(plain)


def overlapping(sessions):
    """Short sessions of design 2A, of which 10%, 50% and 90% buy, by cluster."""
    log = design_log("2A", sessions, visits=(2, 4)).drop("dwell")
    chance = np.random.default_rng(1).random(sessions)[log["session_id"].rle_id().to_numpy()]
    return log.with_columns(bought=pl.Series(chance) < 0.4 * pl.col("true_cluster") - 0.3)


def test_the_correction_undoes_the_overlap():
    mixture = MarkovMixture(3, starts=8, attributes="bought", **COLUMNS).fit(overlapping(20_000))
    rows, truth = mixture.table("profiles").sort("estimate"), pl.Series([0.1, 0.5, 0.9])
    assert ((rows["estimate"] - truth).abs() < (rows["upper"] - rows["lower"])).all()
    assert (rows["upper"] - rows["lower"]).max() < 0.08
    assert (rows["assigned"] - truth).abs().max() > 0.08


def test_intervals_go_by_user_and_weights_count_as_copies():
    log = overlapping(1000).with_columns(person="session_id", count=4)
    copies = pl.concat(log.with_columns(pl.col("session_id") + str(copy)) for copy in range(4))
    mixture = MarkovMixture(1, attributes="bought", **COLUMNS).fit(log)

    def width(log, **columns):
        rows = mixture.set_params(**{"user": None, "weight": None} | columns).profiles(log)[
            "profiles"
        ]
        return (rows["upper"] - rows["lower"]).item()

    assert width(copies) == pytest.approx(width(log) / 2, rel=0.01)
    assert width(copies) == pytest.approx(width(log, weight="count"))
    assert width(copies, user="person") == pytest.approx(width(log), rel=0.01)
