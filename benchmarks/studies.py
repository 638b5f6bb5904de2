"""What the model's options are worth: dwell families, forecasts, intervals and anomaly scores."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import stats
from sklearn.metrics import roc_auc_score

from benchmarks import workloads
from benchmarks.designs import design
from benchmarks.measuring import print_table
from benchmarks.paper import fitted, prepared
from benchmarks.quality import public_settings
from streammix import MarkovMixture
from streammix.config import parse_config
from streammix.fitting.intervals import find_intervals
from streammix.fitting.naming import match_clusters
from streammix.models.dwells import family_named
from streammix.models.file import read_model
from streammix.models.model import Model
from streammix.models.terms.exits import Exits
from streammix.pipeline import jobs
from streammix.progress import Progress
from streammix.results.assignments import Scorer
from streammix.results.simulation import Simulation

_SHOP = Path(__file__).parents[1] / "configs" / "demo" / "shop.json"
_BY_DWELL = {"dwell": "dwell"}


def _with_dwells(model: Model, name: str, parameters: dict, longest: float = np.inf) -> Model:
    family = family_named(name)(1e-6, 0, longest)
    return replace(model, dwell=replace(model.dwell, family=family, parameters=parameters))


def dwell_shapes(root: Path) -> None:
    base = design("2A")
    rate = base.dwell.parameters["rate"]
    dwell = {"mu": np.log(10 / rate), "sigma": np.full_like(rate, 1.2)}
    truth = _with_dwells(base, "lognormal", dwell)
    log, rows = Simulation(truth, 20_000).table(), []
    for family in ("exponential", "gamma", "lognormal", "auto"):
        with prepared(log, input=_BY_DWELL, model={"dwell": family, "clusters": "1-8"}) as ready:
            model = fitted(*ready)
        rows.append([family, model.dwell and model.dwell.family.name, model.clusters])
    print_table("Three log-normal clusters", ["model.dwell", "Family", "Chosen of 1-8"], rows)

    def held_out(family: str) -> list[object]:
        settings = public_settings("ga_hits.csv", root)
        settings["model"] |= {"dwell": family, "criterion": "heldout"}
        summary = jobs.fit(parse_config(settings), Progress()).summary.as_dict()
        scores = [f"{each['heldout']['log_likelihood']:.3f}" for each in summary["candidates"]]
        return [family, *scores, summary["chosen"]]

    header = ["Family", *map(str, range(1, 6)), "Chosen"]
    rows = map(held_out, ("exponential", "gamma", "lognormal"))
    print_table("ga_hits: held-out log-likelihood a session, by clusters", header, rows)


def next_click(root: Path) -> None:
    """A session's log-density less its first state's is that of its forecasts, step by step."""
    events = pl.read_parquet(workloads.msnbc(root).logs).sort("position")
    held_out = pl.col("session_id") % 5 == 4
    training, testing = events.filter(~held_out), events.filter(held_out)
    first = testing.unique("session_id", keep="first")

    def row(clusters: int | str, **settings: Any) -> list[object]:
        mixture = MarkovMixture(clusters, session="session_id", state="state", **settings)
        mixture.set_params(settings={"input.order": "position"}).fit(training)
        of_clicks = mixture.score_samples(testing).sum() - mixture.score_samples(first).sum()
        (order,) = mixture.selection_.filter("chosen")["order"]
        name = "Recommended" if "recommended" in settings else "The paper's"
        loss = -of_clicks / (testing.height - first.height)
        return [name, len(mixture.weights_), order, f"{loss:.4f}"]

    def rows() -> Iterator[list[object]]:
        yield from (row(clusters) for clusters in (1, 4, 8))
        yield from (row(clusters, recommended=True) for clusters in (1, "auto", 8))

    header = ["Model", "Clusters", "Order", "Loss"]
    print_table("MSNBC: held-out log-loss of the next click, in nats", header, rows())


def _true_value(truth: Model, cluster: int, parameter: str, state: str, to_state: str) -> float:
    if parameter == "weight":
        return truth.mixing.weight[cluster]
    at = truth.states.index(state)
    if parameter == "jump":
        return truth.jumps.matrix(cluster)[at, truth.states.index(to_state)]
    return next(t.by_state() for t in truth.terms if parameter in t.by_state())[parameter][
        cluster, at
    ]


def _covered(truth: Model, seed: int) -> Iterator[tuple[str, bool]]:
    assert truth.dwell
    model = {"clusters": truth.clusters, "dwell": truth.dwell.family.name, "exit": True}
    model |= {"max_dwell": 20} if truth.dwell.family.name == "truncated_exponential" else {}
    log = Simulation(truth, 1500, seed=seed).table()
    with prepared(log, input=_BY_DWELL, model=model, fit={"starts": 6}) as (config, dataset):
        found = fitted(config, dataset)
        table = find_intervals(found.reordered(match_clusters(found, truth, dataset)[1]), dataset)
    for cluster, parameter, state, to_state, _, _, lower, upper in table.rows():
        true = _true_value(truth, cluster - 1, parameter, state, to_state)
        if parameter not in ("jump", "initial") or true >= 0.05:
            yield parameter, lower is not None and lower <= true <= upper


def coverage(_: Path) -> None:
    """Design 2B, with exits that make sessions short, so that membership is in real doubt."""
    base = design("2B")
    rate, ones = base.dwell.parameters["rate"], np.ones((3, 7))
    dwells = {
        "exponential": {"rate": rate},
        "truncated_exponential": {"rate": rate},
        "lognormal": {"mu": -np.log(rate), "sigma": 1.2 * ones},
        "gamma": {"shape": 0.8 * ones, "rate": rate},
    }

    def rows() -> Iterator[list[object]]:
        for name, dwell in dwells.items():
            truth = _with_dwells(base, name, dwell, 20 if "truncated" in name else np.inf)
            truth = replace(truth, exits=Exits(base.layout, 0.12 * ones, has_choice=True))
            hits = [hit for seed in range(300) for hit in _covered(truth, seed)]
            table = pl.DataFrame(hits, ["kind", "covered"], orient="row")
            shares = dict(table.group_by("kind").mean().rows())
            general = [f"{shares[kind]:.1%}" for kind in ("weight", "initial", "jump", "exit")]
            yield [name, *general, ", ".join(f"{kind} {shares[kind]:.1%}" for kind in dwell)]

    header = ["Family", "Weights", "First states", "Jumps", "Exits", "Dwell parameters"]
    print_table("Coverage of 95% intervals, 300 logs of 1,500 sessions", header, rows())


def bots(_: Path) -> None:
    """A bot is an ordinary session with uniform jumps, or with dwells a fiftieth as long."""

    def rows() -> Iterator[list[object]]:
        shop = read_model(_SHOP)
        shop = replace(shop, exits=None)
        people = shop.reordered(np.arange(shop.clusters - 1))
        models = {
            "2A": design("2A"),
            "The demo's shop": shop,
            "The same, less its scrapers": people,
        }
        for name, truth in models.items():
            for longest in (25, 100):
                yield [name, f"10-{longest}", *_bot_figures(truth, longest)]

    header = ["Model", "Visits", "Random walkers", "Fast clickers"]
    header += ["Rank correlation with length: jumps", "dwells"]
    print_table("AUC of anomaly scores, with 2% bots in the log that is fitted", header, rows())


def _bot_figures(truth: Model, longest: int) -> list[str]:
    own, states = truth.jumps, len(truth.states)
    uniform = replace(own, p=np.full_like(own.p, 1 / (states - 1)))
    uniform = replace(uniform, unlisted=np.full_like(own.unlisted, 1 / (states - 1)))
    kinds = {
        "none": (truth, 20_000, 4),
        "walker": (replace(truth, jumps=uniform), 200, 10),
        "fast": (_with_dwells(truth, "exponential", {"rate": 50 / truth.dwell.mean()}), 200, 10),
    }
    log = pl.concat(
        Simulation(model, sessions, (shortest, longest), seed=seed)
        .table()
        .with_columns(bot=pl.lit(kind))
        for seed, (kind, (model, sessions, shortest)) in enumerate(kinds.items())
    )
    with prepared(log, input=_BY_DWELL, model={"clusters": truth.clusters}) as (config, dataset):
        scorer = Scorer.of(fitted(config, dataset), dataset)
        table = pl.concat(map(scorer.table, dataset.blocks))
    facts = log.group_by("session_id").agg(pl.col("bot").first(), visits=pl.len())
    table, areas, trends = table.join(facts, on="session_id"), [], []
    for bot, column in (("walker", "jump_anomaly"), ("fast", "dwell_anomaly")):
        both, usual = table.filter(pl.col("bot").is_in([bot, "none"])), table.filter(bot="none")
        areas.append(f"{roc_auc_score(both['bot'] == bot, both[column]):.3f}")
        trends.append(f"{stats.spearmanr(usual['visits'], usual[column]).statistic:+.3f}")
    return areas + trends
